package mfib

import (
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// merge returns the entry that a flow's routes come to.
func (e *entries) merge(flow forward.Flow, first *Route) forward.Entry {
	entry, last := first.entry, first
	for route := first.next; route != nil; route = route.next {
		entry.Out, last = union(entry.Out, e.inVRFOf(entry.In, route.entry.Out)), route
		// A client registers and taps on the assumption that its own incoming interface is in force.
		if route.entry.In == entry.In {
			entry.Register, entry.Tap = entry.Register || route.entry.Register, max(entry.Tap, route.entry.Tap)
		}
	}
	if last.client.owner == PIM {
		return entry
	}
	// The entry hides BIDIR's (*,G) from its source. That must not take packets where it is not the DF.
	if shared := e.routes[forward.Flow{Group: flow.Group}]; shared != nil &&
		(accepts(shared.entry, entry.In) || !shared.client.Uses(entry.In)) {
		entry.Out = union(entry.Out, e.inVRFOf(entry.In, shared.entry.Out))
	}
	return entry
}

// inVRFOf keeps one client's incoming interface from feeding another's links in another VRF.
func (e *entries) inVRFOf(in kernel.LinkIndex, out []kernel.LinkIndex) []kernel.LinkIndex {
	links := e.table.links
	return slices.DeleteFunc(slices.Clone(out), func(link kernel.LinkIndex) bool {
		return links[in] != nil && links[link] != nil && links[link].VRF != links[in].VRF
	})
}

// splitBySource reports whether a (*,G) route must stay out of the plane; see Handlers.Covers.
func (e *entries) splitBySource(flow forward.Flow) bool {
	return !flow.Source.IsValid() &&
		e.table.anyClient(func(c *Client) bool { return c.running && c.Covers != nil && c.Covers(flow.Group) })
}

// routeOf returns the client's route that a flow's packets follow, or nil.
func (e *entries) routeOf(flow forward.Flow, c *Client) *Route {
	for _, first := range [...]*Route{e.routes[flow], e.routes[forward.Flow{Group: flow.Group}]} {
		for route := first; route != nil; route = route.next {
			if route.client == c {
				return route
			}
		}
	}
	return nil
}

// notServed returns those of a client's links that the plane does not reach for an earlier owner.
func (e *entries) notServed(flow forward.Flow, c *Client, out []kernel.LinkIndex) []kernel.LinkIndex {
	first := e.routes[flow]
	if first == nil || first.client.owner >= c.owner {
		return out
	}
	served := first.entry.Out
	if own := e.routeOf(flow, c); own == nil || own.entry.In != first.entry.In {
		served = e.merge(flow, first).Out
	}
	return slices.DeleteFunc(slices.Clone(out), func(link kernel.LinkIndex) bool { return slices.Contains(served, link) })
}

func accepts(entry forward.Entry, link kernel.LinkIndex) bool {
	return entry.In == link || slices.Contains(entry.Accept, link)
}

func union(a, b []kernel.LinkIndex) []kernel.LinkIndex {
	all := slices.Concat(a, b)
	slices.Sort(all)
	return slices.Compact(all)
}

func without(links []kernel.LinkIndex, link kernel.LinkIndex) []kernel.LinkIndex {
	return slices.DeleteFunc(slices.Clone(links), func(other kernel.LinkIndex) bool { return other == link })
}

func sameEntry(a, b forward.Entry) bool {
	return a.In == b.In && a.Register == b.Register && a.Tap == b.Tap &&
		slices.Equal(a.Out, b.Out) && slices.Equal(a.Accept, b.Accept)
}
