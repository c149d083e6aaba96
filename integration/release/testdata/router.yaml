# A configuration with something of everything that the first release has.
interfaces:
  interface:
    - name: lo
      type: softwareLoopback
      description: the loopback
      ipv4: {address: [{ip: 192.0.2.1, prefix-length: 32}]}
      ipv6: {address: [{ip: "2001:db8:aaaa::1", prefix-length: 128}]}
    - {name: net1, type: ethernetCsmacd, ipv4: {}, ipv6: {}}
    - {name: later, type: ethernetCsmacd, description: "naïve \"quotes\"", enabled: false, ipv4: {mtu: 1400}, ipv6: {forwarding: true}}
acls:
  acl:
    - name: v4
      type: ipv4-acl-type
      aces:
        ace:
          - {name: z-first, matches: {ipv4: {destination-ipv4-network: 239.2.0.0/16}}, actions: {forwarding: drop}}
          - {name: a-second, matches: {ipv4: {destination-ipv4-network: 239.0.0.0/8}}, actions: {forwarding: accept}}
    - name: v6
      type: ipv6-acl-type
      aces: {ace: [{name: site, matches: {ipv6: {destination-ipv6-network: "ff05::/16"}}, actions: {forwarding: accept}}]}
key-chains:
  key-chain:
    - name: chain
      accept-tolerance: {duration: 30}
      key:
        - key-id: 1
          crypto-algorithm: md5
          key-string: {keystring: the-chain's-key}
          lifetime: {send-accept-lifetime: {start-date-time: "2020-01-01T00:00:00Z", no-end-time: [null]}}
    - name: hex
      key: [{key-id: 18446744073709551615, crypto-algorithm: md5, key-string: {hexadecimal-string: "68:65:78"}}]
routing:
  router-id: 192.0.2.1
  control-plane-protocols:
    control-plane-protocol:
      - type: msdp
        name: main
        msdp:
          bmp: {port: 11020, sender: [{address: 127.0.0.1}]}
          global:
            sa-limit: 5000
            originating-rp: {interface: lo}
            sa-filter: {in: v4}
            default-peer: [{peer-addr: 192.0.2.9, prefix-policy: v4}]
          peers:
            peer:
              - {address: 192.0.2.9, mesh-group: core, peer-as: 64500, ttl-threshold: 4, timer: {holdtime-interval: 30, keepalive-interval: 10}}
              - {address: 10.0.1.2, tcp-connection-source: net1, timer: {connect-retry-interval: 1}, authentication: {key: the-peer's-key, crypto-algorithm: md5}}
              - {address: 10.0.1.3, tcp-connection-source: net1, timer: {connect-retry-interval: 1}, authentication: {key-chain: chain}}
              - {address: 10.0.1.4, tcp-connection-source: net1, timer: {connect-retry-interval: 1}, authentication: {key-chain: hex}}
      - type: igmp
        name: main
        igmp:
          global: {max-groups: 1000}
          interfaces:
            version: 3
            interface:
              - interface-name: later
                explicit-tracking: [null]
                group-policy: v4
                join-group: [239.3.3.3, 239.3.3.4]
                ssm-map: [{ssm-map-source-addr: 192.0.2.7, ssm-map-group-policy: v4}]
                static-group: [{group-addr: 239.4.4.4, source-addr: "*"}]
      - type: mld
        name: main
        mld: {interfaces: {interface: [{interface-name: later, version: 1, immediate-leave: [null], query-interval: 60}]}}
    pim:
      graceful-restart: {duration: 90}
      address-family:
        - address-family: ipv4
          multicast-table: 100
          bidir: {}
          dm: {}
          sm:
            asm:
              anycast-rp: {ipv4-anycast-rp: [{anycast-address: 192.0.2.100, rp-address: 192.0.2.1}]}
              spt-switch: {infinity: {policy-name: v4}}
          rp:
            static-rp: {ipv4-rp: [{rp-address: 192.0.2.100, sm: {override: true}}, {rp-address: 192.0.2.101, bidir: {policy-name: v4}}]}
        - address-family: ipv6
          sm: {ssm: {range-policy: v6}}
          rp:
            bsr:
              bsr-candidate: {interface: lo, hash-mask-length: 126, priority: 9}
              rp-candidate: {interface: [{name: lo, policy-name: v6, mode: rp-sm, priority: 7}]}
      interfaces:
        interface:
          - name: later
            address-family:
              - {address-family: ipv4, sm: {}, dm: {}, bidir: {df-election: {offer-interval: 200}}, dr-priority: 7, bfd: {enabled: true, min-interval: 300000}}
              - {address-family: ipv6, sm: {passive: [null]}, bsr-border: true, jp-holdtime: infinity}
