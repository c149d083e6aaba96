package dm

import (
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel/forward"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// modeChangeWindow is how long after this router its neighbours may still be turning a group dense. The
// routes of its former sources keep the group's state for that long.
const modeChangeWindow = sourceLifetime

// tree holds the routes of one group, and hands each event to its route.
type tree struct {
	mode   *mode
	group  *base.Group
	routes map[netip.Addr]*route
}

// NewTree implements base.Mode. A group that was sparse has just pruned its sources, and a neighbour that
// is dense already takes those Prunes for its own (RFC 3973 §4.7.4). So they start as Pruned, and are
// grafted if they are wanted.
func (m *mode) NewTree(group *base.Group) base.Tree {
	t := &tree{mode: m, group: group}
	slices.SortFunc(group.FormerSources, netip.Addr.Compare)
	for _, source := range group.FormerSources {
		if r := t.route(nil, source); r != nil {
			r.enterUpstream(pruned, "the group has left sparse mode")
			r.upstream.prunedAt = r.loop().Now()
			r.keepAlive()
		}
	}
	return t
}

// treeOn returns nil, and counts a drop, unless the group is dense and the link runs dense mode.
func (m *mode) treeOn(link *base.Link, group netip.Addr) *tree {
	found := m.router.TreeOn(link, group)
	t, dense := found.(*tree)
	if found != nil && !dense {
		m.router.Drop(base.WrongMode)
	}
	return t
}

func (t *tree) sortedRoutes() []*route {
	return slices.SortedFunc(maps.Values(t.routes), func(a, b *route) int { return a.Flow.Compare(b.Flow) })
}

func (t *tree) MembersChanged(source netip.Addr, link *base.Link) {
	if r := t.routes[source]; r != nil {
		r.membersChanged(link)
	} else if !source.IsValid() {
		for _, r := range t.sortedRoutes() {
			r.membersChanged(link)
		}
	}
}

// RPChanged has nothing to do, since a dense group has no RP.
func (t *tree) RPChanged() {}

// JoinPrune ignores the S, WC and RPT bits (RFC 3973 §4.7.4), except as in leavesSparseTree.
func (t *tree) JoinPrune(m base.JoinPrune) {
	link := m.From.Link
	for _, source := range m.Prunes {
		switch {
		case !m.ToMe:
			t.seePrune(m, source.Address)
		case t.leavesSparseTree(source):
			t.mode.router.Drop(base.WrongMode)
		default:
			if r := t.route(link, source.Address); r != nil {
				r.receivePrune(m.From, m.Holdtime)
			}
		}
	}
	for _, source := range m.Joins {
		switch r := t.routes[source.Address]; {
		case r == nil:
		case m.ToMe:
			r.receiveJoin(m.From, "received a Join")
		default:
			r.seeJoin(m)
		}
	}
}

// leavesSparseTree reports whether a Prune is that of a router which is following this one into dense mode.
// It may not graft afterwards, so the Prune must not cut off the flood.
func (t *tree) leavesSparseTree(source packet.Source) bool {
	remapped := t.group.Remapped
	return (source.Sparse || source.RPT) && !remapped.IsZero() && t.mode.router.Loop.Now().Sub(remapped) < modeChangeWindow
}

// seePrune makes a route for an unknown source, since another router's Prune can come before the plane
// has reported the first packet.
func (t *tree) seePrune(m base.JoinPrune, source netip.Addr) {
	known := t.routes[source] != nil
	r := t.route(m.From.Link, source)
	if r == nil {
		return
	}
	if !known && !r.row().Joined {
		r.enterUpstream(pruned, "another router has pruned an unknown source")
	}
	r.seePrune(m)
}

func (t *tree) Assert(from *base.Neighbor, m *packet.Assert) {
	if r := t.route(from.Link, m.Source); r != nil {
		r.receiveMetric(from, m.Metric, assertTime)
	}
}

// Data starts no assert for a Miss on a downstream link: the queued packet is reported again, as WrongLink.
func (t *tree) Data(link *base.Link, report forward.Report) {
	r := t.route(link, report.Flow.Source)
	if r == nil {
		return
	}
	r.keepAlive()
	if link == r.path.Link {
		r.dataArrived(report.Packet)
	} else if report.Kind == forward.WrongLink {
		r.dataOnDownstream(link)
	}
}

// Close prunes nothing: if the group came back, no route would be left to graft the branch again.
func (t *tree) Close() {
	for _, r := range t.sortedRoutes() {
		r.end("the group is no longer routed in dense mode")
	}
}
