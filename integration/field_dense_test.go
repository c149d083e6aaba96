//go:build field

package integration_test

import (
	"net/netip"
	"testing"

	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/protocols/pim/packet"
)

// FRR unicasts its State Refresh, in IPv6 with the checksum for ff02::d. The kernel must not drop that.
//
//	source ─ peer ─ r ─ receiver
func TestFieldUnicastStateRefreshLeadsToAGraft(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	source, peer, r, host := l.Host("source"), l.Gateway("peer"), l.Router("r"), l.Host("receiver")
	l.Segment(source, peer)
	link := l.Segment(peer, r)
	l.Segment(r, host)
	l.Route()
	r.Enable(lab.Multicast{Interface: `"ietf-pim-dm:dm": {}`})

	for _, family := range kernel.Families {
		r.Update(lab.PIMFamily(family), `{"ietf-pim-dm:dm": {}}`)
		r.Await(lab.PIMInterface(link.Name, family)+"/oper-status", "up")
		grafted := make(chan struct{}, 1)
		socket := peer.OpenSocket(family, kernel.PIM, func(p kernel.Packet) {
			if kind, _ := packet.TypeOf(p.Payload); kind == packet.TypeGraft && len(grafted) == 0 {
				grafted <- struct{}{}
			}
		})
		index := netlabtest.Index(t, peer.Namespace, link.Name)
		netlabtest.Must(t, socket.Listen(index))
		from, all, group := link.Primary(peer, family), packet.AllRouters(family), lab.Group(family, 1)
		send := func(to netip.Addr, message packet.Message) {
			payload := packet.Append(nil, message, from, all)
			netlabtest.Must(t, socket.Send(kernel.Packet{Link: index, Source: from, Destination: to, HopLimit: 16, Payload: payload}))
		}
		send(all, &packet.Hello{})
		r.AwaitPresent(lab.PIMNeighbor(link.Name, from))

		send(link.Primary(r, family), &packet.StateRefresh{
			Group: group, Source: source.Address(family), Originator: peer.Address(family), TTL: 16, Pruned: true, Interval: 60,
		})
		r.Await(lab.SourceRoute(source.Address(family), group)+"/rpf-neighbor", from)
		host.Receive(group)
		select {
		case <-grafted:
		case <-netlabtest.Context(t).Done():
			t.Fatalf("%v: no Graft came", family)
		}
	}
}
