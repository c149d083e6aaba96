# r1 and r3 name no RP: they learn it from the BSR.
interfaces:
  interface:
    - {name: eth1, type: ethernetCsmacd, ipv6: {}}
    - {name: eth2, type: ethernetCsmacd, ipv6: {}}

routing:
  control-plane-protocols:
    pim:
      address-family:
        - {address-family: ipv6, bidir: {}, rp: {bsr: {}}}
      interfaces:
        interface:
          - {name: eth1, address-family: [{address-family: ipv6, bidir: {}}]}
          - {name: eth2, address-family: [{address-family: ipv6, bidir: {}}]}

    control-plane-protocol:
      - type: mld
        name: main
        mld:
          interfaces:
            interface:
              - {interface-name: eth1}
