package dm

import (
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel/forward"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// tree holds the routes of one group, and hands each event to its route.
type tree struct {
	mode   *mode
	group  *base.Group
	routes map[netip.Addr]*route
}

// NewTree implements base.Mode.
func (m *mode) NewTree(group *base.Group) base.Tree { return &tree{mode: m, group: group} }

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

func (t *tree) MembersChanged(source netip.Addr, _ *base.Link) {
	if r := t.routes[source]; r != nil {
		r.Touch()
	} else if !source.IsValid() {
		for _, r := range t.sortedRoutes() {
			r.Touch()
		}
	}
}

// RPChanged has nothing to do, since a dense group has no RP.
func (t *tree) RPChanged() {}

func (t *tree) JoinPrune(m base.JoinPrune) {
	link := m.From.Link
	for _, source := range m.Prunes {
		switch {
		case !t.isDense(m, source):
		case m.ToMe:
			if r := t.route(link, source.Address); r != nil {
				r.receivePrune(m.From, m.Holdtime)
			}
		case t.routes[source.Address] != nil:
			t.routes[source.Address].seePrune(m)
		}
	}
	for _, source := range m.Joins {
		switch r := t.routes[source.Address]; {
		case !t.isDense(m, source) || r == nil:
		case m.ToMe:
			r.receiveJoin(link, "received a Join")
		default:
			r.seeJoin(m)
		}
	}
}

// isDense refuses the entries of sparse mode, though RFC 3973 §4.7.4 ignores their bits. When a group
// becomes dense, each router prunes its sparse trees, and that must not cut off the flood.
func (t *tree) isDense(m base.JoinPrune, source packet.Source) bool {
	dense := !source.Sparse && !source.RPT
	if !dense && m.ToMe {
		t.mode.router.Drop(base.WrongMode)
	}
	return dense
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
