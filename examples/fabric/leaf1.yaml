interfaces:
  interface:
    - {name: swp1, type: ethernetCsmacd, ipv4: {}, ipv6: {}}
    - {name: swp2, type: ethernetCsmacd, ipv4: {}, ipv6: {}}
    - {name: br0, type: bridge, ipv4: {}, ipv6: {}}

routing:
  control-plane-protocols:
    control-plane-protocol:
      - {type: igmp, name: main, igmp: {interfaces: {version: 3, interface: [{interface-name: br0}]}}}
      - {type: mld, name: main, mld: {interfaces: {version: 2, interface: [{interface-name: br0}]}}}
    pim:
      address-family:
        - address-family: ipv4
          rp: {static-rp: {ipv4-rp: [{rp-address: 10.255.0.100, sm: {}}]}}
          sm: {asm: {register-source: 10.255.0.11}}
        - address-family: ipv6
          rp: {static-rp: {ipv6-rp: [{rp-address: "2001:db8:ffff::100", sm: {}}]}}
          sm: {asm: {register-source: "2001:db8:ffff::11"}}
      interfaces:
        interface:
          - name: swp1
            address-family:
              - {address-family: ipv4, sm: {}, bfd: {enabled: true, min-interval: 400000, local-multiplier: 5}}
              - {address-family: ipv6, sm: {}, bfd: {enabled: true, min-interval: 400000, local-multiplier: 5}}
          - name: swp2
            address-family:
              - {address-family: ipv4, sm: {}, bfd: {enabled: true, min-interval: 400000, local-multiplier: 5}}
              - {address-family: ipv6, sm: {}, bfd: {enabled: true, min-interval: 400000, local-multiplier: 5}}
          - name: br0
            address-family:
              - {address-family: ipv4, sm: {}, bfd: {enabled: true, min-interval: 400000, local-multiplier: 5}}
              - {address-family: ipv6, sm: {}, bfd: {enabled: true, min-interval: 400000, local-multiplier: 5}}
