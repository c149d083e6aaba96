package mfib

import (
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// merge returns the entry that a flow's routes come to.
func (e *entries) merge(flow forward.Flow, first *Route) forward.Entry {
	entry := first.entry
	for _, c := range e.table.clients {
		if c.owner <= first.client.owner || !c.running {
			continue
		}
		route := e.routeOf(flow, c)
		if route != nil {
			entry.Tap = max(entry.Tap, route.entry.Tap)
		}
		var out []kernel.LinkIndex
		switch {
		case route != nil && accepts(route.entry, entry.In):
			// A client registers only what comes by its own incoming interface.
			out, entry.Register = route.entry.Out, entry.Register || route.entry.Register
		case route != nil && route == e.routes[forward.Flow{Group: flow.Group}]:
			// BIDIR must not take packets from one of its own links where it is not the DF (RFC 5015 §3.3).
			if !c.Uses(entry.In) {
				out = route.entry.Out
			}
		case route != nil:
			out = union(route.entry.Out, c.receivers(flow))
		default:
			out = c.receivers(flow)
		}
		entry.Out = union(entry.Out, e.inVRFOf(entry.In, out))
	}
	return entry
}

func (c *Client) receivers(flow forward.Flow) []kernel.LinkIndex {
	if c.Receivers == nil {
		return nil
	}
	return c.Receivers(flow)
}

// ReceiversChanged has the entries that depend on Handlers.Receivers set again. The flow may be a (*,G).
func (c *Client) ReceiversChanged(flow forward.Flow) {
	entries := &c.table.entries
	if _, depends := entries.sources[flow.Group][flow.Source]; depends {
		entries.queue(flow)
	}
	entries.queueSources(flow)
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
		if counters, _ := e.table.plane.Counters(flow); counters.Packets == 0 {
			return out // The flow does not come by the earlier owner's link, or not yet.
		}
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
