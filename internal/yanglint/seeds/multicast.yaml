vary: /routing/multicast
ietf-routing:routing:
  mcastd-multicast:multicast:
    static-routes:
      route:
        - {name: tv, group: 239.1.0.0/16, source: 192.0.2.2, incoming-interface: only4, outgoing-interface: [both]}
