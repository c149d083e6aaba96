package dm

import (
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// grafts collects the Grafts of a turn, so that they leave packed.
type grafts struct {
	neighbors []*base.Neighbor
	flows     map[*base.Neighbor][]forward.Flow
}

func (g *grafts) add(neighbor *base.Neighbor, flow forward.Flow) {
	if g.flows == nil {
		g.flows = map[*base.Neighbor][]forward.Flow{}
	}
	if g.flows[neighbor] == nil {
		g.neighbors = append(g.neighbors, neighbor)
	}
	g.flows[neighbor] = append(g.flows[neighbor], flow)
}

func (g *grafts) send() {
	for _, neighbor := range g.neighbors {
		flows := g.flows[neighbor]
		slices.SortFunc(flows, forward.Flow.Compare)
		for flows = slices.Compact(flows); len(flows) > 0 && neighbor.Alive(); {
			graft := &packet.Graft{Upstream: neighbor.Address}
			flows = fill(graft, flows, neighbor.Link.MaxMessageLen())
			neighbor.Link.SendTo(neighbor.Address, graft)
		}
	}
	*g = grafts{}
}

// fill moves flows into a Graft of at most size bytes, at least one, and returns the rest.
func fill(graft *packet.Graft, flows []forward.Flow, size int) []forward.Flow {
	family := kernel.FamilyOf(graft.Upstream)
	room := size - packet.JoinPruneLen(family)
	for len(flows) > 0 && len(graft.Groups) < packet.MaxGroupSets {
		fit := packet.SourcesThatFit(family, room)
		if fit == 0 && len(graft.Groups) > 0 {
			break
		}
		set := packet.GroupSet{Group: flows[0].Group}
		for ; len(flows) > 0 && flows[0].Group == set.Group && len(set.Joins) < max(fit, 1); flows = flows[1:] {
			set.Joins = append(set.Joins, packet.Source{Address: flows[0].Source})
		}
		graft.Groups = append(graft.Groups, set)
		room -= packet.GroupSetLen(family, len(set.Joins))
	}
	return flows
}

// receiveGraft acknowledges only the groups that are dense here, so the sender repeats the others.
func (m *mode) receiveGraft(received base.Received) {
	graft, from := received.Message.(*packet.Graft), received.From
	switch {
	case from.Link.Owns(graft.Upstream):
	case received.Packet.Destination.IsMulticast():
		return // It is for another router of the link.
	case !graft.Upstream.IsUnspecified():
		m.router.Reject(packet.TypeGraft, base.BadAddress)
		return
	}
	for range graft.Omitted {
		m.router.Drop(base.BadAddress)
	}
	ack := &packet.GraftAck{Upstream: from.Address, Holdtime: graft.Holdtime}
	for _, set := range graft.Groups {
		if t := m.treeOn(from.Link, set.Group); t != nil {
			ack.Groups = append(ack.Groups, set)
			for _, source := range set.Joins {
				t.graft(from, source.Address)
			}
		}
	}
	if len(ack.Groups) > 0 {
		from.Link.SendTo(received.Packet.Source, ack)
	}
}

func (t *tree) graft(from *base.Neighbor, source netip.Addr) {
	known := t.routes[source] != nil
	if r := t.route(from.Link, source); r != nil {
		r.receiveJoin(from, "received a Graft")
		if !known {
			// The branch may be pruned further up, from before a restart.
			r.enterUpstream(pruned, "a Graft names an unknown source")
		}
	}
}

func (m *mode) receiveGraftAck(received base.Received) {
	for _, set := range received.Message.(*packet.GraftAck).Groups {
		t := m.treeOn(received.From.Link, set.Group)
		if t == nil {
			continue
		}
		for _, source := range set.Joins {
			if r := t.routes[source.Address]; r != nil && r.upstream.neighbor == received.From {
				r.graftAcknowledged("received a Graft-Ack")
			}
		}
	}
}
