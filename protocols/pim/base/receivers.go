package base

import (
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
)

// receivers returns the links that want a flow, wherever it comes from. The MFIB asks when a static route
// brings the flow by another interface than PIM would, so that PIM has no entry for it, or an idle one.
func (f *forwarding) receivers(flow forward.Flow) []kernel.LinkIndex {
	group := f.router.groups.byAddress[flow.Group]
	switch {
	case group == nil || group.Tree == nil || group.Mapping.Kind == Bidir:
		return nil
	case group.Mapping.Kind == Dense:
		// Dense neighbours are left out: their RPF check would fail, and they would never prune.
		return group.localReceivers(flow.Source)
	}
	own, _ := f.router.tables.routes.Get(routeKey{flow, false})
	shared, pruned := f.router.tables.routes.Get(routeKey{flow, true})
	if !pruned {
		shared, _ = f.router.tables.routes.Get(routeKey{forward.Flow{Group: flow.Group}, true})
	}
	var links []kernel.LinkIndex
	for _, out := range slices.Concat(own.Outgoing, shared.Outgoing) {
		lost := func(w Withheld) bool { return w.Link == out.Link && w.Reason == AssertLost }
		if !slices.ContainsFunc(own.Withheld, lost) {
			links = append(links, out.Link.Index)
		}
	}
	return links
}

// localReceivers is pim_include(*,G) (-) pim_exclude(S,G) (+) pim_include(S,G), where this router is the DR.
func (g *Group) localReceivers(source netip.Addr) (links []kernel.LinkIndex) {
	for _, named := range [...]netip.Addr{{}, source} {
		for link, interest := range g.Members(named) {
			if interest == exchange.Include && link.IsDR() && g.Interest(source, link) != exchange.Exclude {
				links = append(links, link.Index)
			}
		}
	}
	return links
}
