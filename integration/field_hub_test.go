//go:build field

package integration_test

import (
	"fmt"
	"net/netip"
	"testing"

	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
)

// Each spoke's firewall drops the other's messages, so neither overrides a Prune.
//
//	source ─ hub ─┬─ leaver ─ host
//	              └─ stayer ─ host
func TestFieldSpokeLosesNothingWhenAnotherPrunes(t *testing.T) {
	t.Parallel()
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) {
			t.Parallel()
			l := lab.New(t)
			source, hub := l.Host("source"), l.Router("hub")
			spokes, hosts := []*lab.Router{l.Router("leaver"), l.Router("stayer")}, []*lab.Node{l.Host("a"), l.Host("b")}
			l.Segment(source, hub)
			cloud := l.LAN(netlab.Flood, hub, spokes[0], spokes[1])
			for i, spoke := range spokes {
				l.Segment(spoke, hosts[i])
				netlabtest.Run(t, spoke.Namespace, fmt.Sprintf(
					"nft add table inet spoke { chain input { type filter hook input priority 0 ; %s saddr %v meta l4proto pim drop ; } ; }",
					[...]string{"ip", "ip6"}[family], cloud.Primary(spokes[1-i], family)))
			}
			l.Route()
			for _, r := range append(spokes, hub) {
				r.Enable(lab.Multicast{Families: []kernel.Family{family}, RP: hub})
			}
			hub.AwaitNeighbors(family)

			const rate = 100
			address := source.Address(family)
			var leaving, staying []*traffic.Receiver
			groups := map[netip.Addr][]netip.Addr{lab.Group(family, 1): nil, lab.SSMGroup(family, 1): {address}}
			for group, sources := range groups {
				leaving, staying = append(leaving, hosts[0].Receive(group, sources...)), append(staying, hosts[1].Receive(group, sources...))
				source.Send(traffic.Stream{Group: group, Rate: rate})
			}
			var before []traffic.Tally
			for i := range leaving {
				l.Expect(leaving[i], address, 20)
				before = append(before, l.Expect(staying[i], address, 20))
				netlabtest.Must(t, leaving[i].Close())
			}
			for group := range groups {
				spokes[0].AwaitGone(lab.SourceRoute(address, group) + "/outgoing-interface")
			}
			l.Expect(staying[0], address, 4*rate) // Longer than J/P_Override_Interval.
			for i, receiver := range staying {
				if after := l.Expect(receiver, address, 1); after.Lost != before[i].Lost {
					t.Errorf("the spoke lost packets: %+v, then %+v", before[i], after)
				}
			}
			if stranger := lab.PIMNeighbor(cloud.Name, cloud.Primary(spokes[0], family)); len(spokes[1].Leaves(stranger)) > 0 {
				t.Error("the spokes hear each other")
			}
		})
	}
}
