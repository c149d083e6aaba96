package dm

import (
	"cmp"
	"maps"
	"slices"

	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// mode is dense mode on one router.
type mode struct {
	router *base.Router
	// neighborLinks is pim_nbrs, in the order of the links' indexes.
	neighborLinks []*base.Link
	routes        []*route
	// branches indexes the routes' state by link.
	branches map[*base.Link]map[*branch]struct{}
	grafts   grafts
}

// Attach makes dense mode a mode of the router. It has no settings of its own, and ends with the router.
func Attach(router *base.Router) {
	m := &mode{router: router, branches: map[*base.Link]map[*branch]struct{}{}}
	router.SetMode(base.Dense, m)
	router.Handle(packet.TypeGraft, m.receiveGraft)
	router.Handle(packet.TypeGraftAck, m.receiveGraftAck)
	router.Handle(packet.TypeStateRefresh, m.receiveRefresh)
	router.Listen(base.Listener{Link: m.linkChanged, Neighbor: m.neighborChanged})
	router.Loop.OnFlush(m.grafts.send)
}

func compareLinks(a, b *base.Link) int { return cmp.Compare(a.Index, b.Index) }

func (m *mode) linkChanged(link *base.Link) {
	if !link.Runs(base.Dense) {
		if slices.Contains(m.neighborLinks, link) {
			for _, r := range m.routes {
				r.cancelRefreshAssert(link)
			}
		}
		for _, b := range m.branchesOn(link) {
			b.unprune("dense mode is off on the interface")
			b.cancelAssert("dense mode is off on the interface")
		}
	}
	m.updateNeighborLinks(link)
}

func (m *mode) neighborChanged(neighbor *base.Neighbor, event base.NeighborEvent) {
	if event == base.NeighborUpdated {
		return
	}
	for _, b := range m.branchesOn(neighbor.Link) {
		switch {
		case event != base.NeighborDown:
			// It cannot graft a source that it has never seen, so it gets the flood and prunes that.
			b.unprune("a neighbor is new or has restarted")
			b.route.Touch()
		case b.winner == neighbor:
			b.clearAssert("the winner is no longer a neighbor")
		}
	}
	m.updateNeighborLinks(neighbor.Link)
}

func (m *mode) updateNeighborLinks(link *base.Link) {
	at, listed := slices.BinarySearchFunc(m.neighborLinks, link, compareLinks)
	switch floods := link.Runs(base.Dense) && len(link.Neighbors) > 0; {
	case floods && !listed:
		m.neighborLinks = slices.Insert(m.neighborLinks, at, link)
	case !floods && listed:
		m.neighborLinks = slices.Delete(m.neighborLinks, at, at+1)
	default:
		return
	}
	for _, r := range m.routes {
		r.Touch()
	}
}

func (m *mode) branchesOn(link *base.Link) []*branch {
	return slices.SortedFunc(maps.Keys(m.branches[link]), func(a, b *branch) int { return a.route.Flow.Compare(b.route.Flow) })
}

func (m *mode) add(r *route) {
	r.position = len(m.routes)
	m.routes = append(m.routes, r)
}

func (m *mode) remove(r *route) {
	last := len(m.routes) - 1
	m.routes[r.position] = m.routes[last]
	m.routes[r.position].position = r.position
	m.routes[last], m.routes = nil, m.routes[:last]
}
