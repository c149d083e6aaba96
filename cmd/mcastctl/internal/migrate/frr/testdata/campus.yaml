interfaces:
  interface:
    - {name: core0, type: "iana-if-type:ethernetCsmacd", ipv4: {}, ipv6: {}}
    - {name: lan0, type: "iana-if-type:ethernetCsmacd", ipv4: {}, ipv6: {}}
    - {name: lan1, type: "iana-if-type:ethernetCsmacd", ipv4: {}}
    - {name: lo, type: "iana-if-type:softwareLoopback", ipv6: {}}
acls:
  acl:
    - name: ssm
      type: ipv4-acl-type
      aces:
        ace:
          - {name: "10", matches: {ipv4: {destination-ipv4-network: 232.0.0.0/8}}, actions: {forwarding: accept}}
          - {name: "20", matches: {ipv4: {destination-ipv4-network: 238.0.0.0/8}}, actions: {forwarding: accept}}
    - name: tv
      type: ipv4-acl-type
      aces:
        ace:
          - {name: "10", matches: {ipv4: {destination-ipv4-network: 239.1.9.0/24}}, actions: {forwarding: drop}}
          - {name: "20", matches: {ipv4: {destination-ipv4-network: 239.1.0.0/16}}, actions: {forwarding: accept}}
    - name: guests
      type: ipv4-acl-type
      aces:
        ace:
          - {name: "10", matches: {ipv4: {source-ipv4-network: 192.0.2.10/32, destination-ipv4-network: 239.1.9.0/24}}, actions: {forwarding: accept}}
          - {name: "20", matches: {ipv4: {destination-ipv4-network: 239.1.9.0/24}}, actions: {forwarding: drop}}
          - {name: "30", matches: {ipv4: {destination-ipv4-network: 239.1.0.0/16}}, actions: {forwarding: accept}}
          - {name: "40", matches: {ipv4: {source-ipv4-network: 192.0.2.10/32}}, actions: {forwarding: accept}}
    - name: candidate-rp-ipv6
      type: ipv6-acl-type
      aces:
        ace:
          - {name: "10", matches: {ipv6: {destination-ipv6-network: "ff05::/16"}}, actions: {forwarding: accept}}
    - name: border
      type: ipv4-acl-type
      aces:
        ace:
          - {name: "10", matches: {ipv4: {destination-ipv4-network: 239.0.0.0/8}}, actions: {forwarding: drop}}
          - {name: "20", actions: {forwarding: accept}}
routing:
  control-plane-protocols:
    pim:
      address-family:
        - address-family: ipv4
          sm: {asm: {spt-switch: {infinity: {policy-name: tv}}}, ssm: {range-policy: ssm}}
          rp:
            static-rp:
              ipv4-rp:
                - {rp-address: 10.255.0.1, sm: {}}
                - {rp-address: 10.255.0.2, sm: {policy-name: tv}}
        - address-family: ipv6
          rp:
            bsr:
              bsr-candidate: {interface: lo, hash-mask-length: 126, priority: 100}
              rp-candidate:
                ipv6-address:
                  - {address: "2001:db8::1", priority: 10, policy-name: candidate-rp-ipv6}
      interfaces:
        interface:
          - name: core0
            address-family:
              - address-family: ipv4
                sm: {}
                hello-interval: 5
                hello-holdtime: 20
                jp-interval: 30
                bfd: {enabled: true, local-multiplier: 4, desired-min-tx-interval: 300000, required-min-rx-interval: 100000}
              - {address-family: ipv6, sm: {}}
          - name: lan0
            address-family:
              - {address-family: ipv4, sm: {passive: [null]}, dr-priority: 0, jp-interval: 30, bsr-border: true}
              - {address-family: ipv6, sm: {}}
          - name: lan1
            address-family:
              - {address-family: ipv4, sm: {}, jp-interval: 30}
    control-plane-protocol:
      - type: "ietf-igmp-mld:igmp"
        name: main
        igmp:
          interfaces:
            version: 3
            require-router-alert: false
            interface:
              - interface-name: lan0
                max-groups: 200
                group-policy: guests
                static-group:
                  - {group-addr: 232.1.1.1, source-addr: 192.0.2.10}
              - {interface-name: lan1, version: 2, query-max-response-time: 5, immediate-leave: [null], join-group: [239.1.1.1]}
      - type: "ietf-igmp-mld:mld"
        name: main
        mld:
          interfaces:
            require-router-alert: false
            interface:
              - {interface-name: lan0, query-interval: 30}
      - type: "ietf-msdp:msdp"
        name: main
        msdp:
          peers:
            peer:
              - address: 10.255.1.2
                source-address: 10.255.1.1
                mesh-group: core
                timer: {keepalive-interval: 10, holdtime-interval: 30, connect-retry-interval: 5}
              - address: 203.0.113.2
                source-address: 203.0.113.1
                sa-limit: 5000
                authentication: {key: "#1:secret", crypto-algorithm: "ietf-key-chain:md5"}
                sa-filter: {out: border}
                timer: {keepalive-interval: 10, holdtime-interval: 30, connect-retry-interval: 5}
  multicast:
    static-routes:
      route:
        - {name: route-1, group: 239.9.9.9, source: 192.0.2.10, incoming-interface: core0, outgoing-interface: [lab0]}
