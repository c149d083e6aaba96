interfaces:
  interface:
    - {name: lo, type: softwareLoopback, ipv4: {}, ipv6: {}}
    - {name: swp1, type: ethernetCsmacd, ipv4: {}, ipv6: {}}
    - {name: swp2, type: ethernetCsmacd, ipv4: {}, ipv6: {}}
    - {name: swp3, type: ethernetCsmacd, ipv4: {}, ipv6: {}}

routing:
  control-plane-protocols:
    control-plane-protocol:
      - type: msdp
        name: main
        msdp:
          # lo has the anycast RP address too. mcastd takes the spine's own for both settings.
          global: {tcp-connection-source: lo, originating-rp: {interface: lo}}
          peers:
            peer:
              - {address: 10.255.0.1, mesh-group: spines, timer: {connect-retry-interval: 2}}
    pim:
      address-family:
        - address-family: ipv4
          rp: {static-rp: {ipv4-rp: [{rp-address: 10.255.0.100, sm: {}}]}}
        - address-family: ipv6
          rp: {static-rp: {ipv6-rp: [{rp-address: "2001:db8:ffff::100", sm: {}}]}}
          # MSDP has no IPv6, so there the spines pass Registers to each other (RFC 4610).
          sm:
            asm:
              anycast-rp:
                ipv6-anycast-rp:
                  - {anycast-address: "2001:db8:ffff::100", rp-address: "2001:db8:ffff::1"}
                  - {anycast-address: "2001:db8:ffff::100", rp-address: "2001:db8:ffff::2"}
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
          - name: swp3
            address-family:
              - {address-family: ipv4, sm: {}, bfd: {enabled: true, min-interval: 400000, local-multiplier: 5}}
              - {address-family: ipv6, sm: {}, bfd: {enabled: true, min-interval: 400000, local-multiplier: 5}}
