# Each mistake has a comment on its line: the text at which it is reported, and words of its message.
x-sm: &sm [{address-family: ipv4, sm: {}}]
interfaces:
  interface:
    - {name: eth1, type: ethernet, ipv4: {}} # ethernet => did you mean ethernetCsmacd?
    - {name: eth2, type: ethernetCsmacd}
    - {name: lo, type: loopback, ipv4: } # loopback => did you mean softwareLoopback? # } => to turn it on write {}
acls:
  acl:
    - name: tv
      type: ipv4 # ipv4 => ipv4-acl-type?
      aces:
        ace:
          - {name: a, matches: {ipv4: {destination-ipv4-network: 239.1.0.0/16}}, actions: {forwarding: permit}} # permit => did you mean accept?
routing:
  control-plane-protocols:
    pim:
      address-family:
        - address-family: ipv4
          rp:
            static-rp:
              ipv4-rp:
                - {rp-address: 10.255.0.1, policy-name: tv} # policy-name => did you mean sm/policy-name or
                - {rp-address: 239.0.0.1, sm: {}} # {rp-address => not an ipv4 unicast
                - {rp-address: 10.0.0.3, sm: {policy-name: radio}} # policy-name => "radio" is not in /acls/acl
      interfaces:
        interface:
          - {name: eth1, address-family: *sm}
          - {name: eth3, address-family: [{address-family: ipv4, sm: true, hello-interval: 10, hello-holdtime: 5}]} # name: eth3 => is not in /interfaces # true => write {} # hello-holdtime => must be above
          - {name: eth2, address-family: [{address-family: ipv4, sm: {}, hello-interval: 5s, hello-holdtime: 20, jp-multiplier: 0}]} # 5s => whole number # jp-multiplier => give 1 or more
    control-plane-protocol:
      - type: msdp
        name: main
        msdp:
          global: {originating-rp: lo, password: hun,ter2} # lo, => write {address: ...} or {interface: ...} # password => there is no "password"
          peers:
            peer:
              - address: 10.255.0.2
                tcp-connection-source: 10.255.0.1 # tcp-connection-source => for an address, use source-address
                sa-filter: tv # tv => write {in: ...} or {out: ...}
                authentication: {key: hun,ter,zwo, crypto-algorithm: md5} # ter, => after key here (it has no value
              - {address: 10.0.0.3, timer: {holdtime-interval: 30}, peer-as: 0, mesh-group: ""} # timer => must be below # peer-as => AS 0 # mesh-group => must not be empty
              - {adress: 10.0.0.4, sa-limit: many} # adress => did you mean address? # many => whole number
              - {address: 224.0.0.4, sa-filter: {in: nope}} # address => unicast # in: => "nope" is not in
      - type: igmp
        name: main
        igmp:
          interfaces:
            interface:
              - {interface-name: eth1, version: v3, explicit-tracking: [null]} # v3 => from 1 to 3
              - {interface-name: eth2, query-interval: 5, group-policy: gone} # {interface-name => must not be above # interface-name => has no ipv4 # group-policy => "gone" is not in
              - lo # lo => write an entry as
