package mfib

import (
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
)

// Holder is the client's own state for a flow.
type Holder interface {
	// Touch tells that something which the route reports has changed with no call by its client.
	Touch()
}

// Route is what one client wants for one flow. Embed it by value, and do not copy it. It does not hold
// the flow, which the client has anyway.
type Route struct {
	entry  forward.Entry
	client *Client
	holder Holder
	// next is the flow's route of the next owner.
	next                       *Route
	wanted, installed, refused bool
}

// Open prepares a route, which wants nothing until Set or Queue.
func (c *Client) Open(flow forward.Flow, route *Route, holder Holder) {
	*route = Route{client: c, holder: holder}
	c.table.restart.claim(flow, route)
}

// Set changes the plane's entry now, unless the route is the same already. An entry that the plane refuses
// is tried again until it is taken. The route keeps the entry's slices.
func (r *Route) Set(flow forward.Flow, entry forward.Entry) {
	if entries := &r.client.table.entries; entries.want(flow, r, entry) {
		entries.install(flow, r)
	}
}

// Queue is Set at the end of the turn. The packets that wait for the entry then reach the links of every
// client that has answered the same miss.
func (r *Route) Queue(flow forward.Flow, entry forward.Entry) {
	if entries := &r.client.table.entries; entries.want(flow, r, entry) {
		entries.queue(flow)
	}
}

// Withdraw undoes Set. With no other client, the flow's next packet is a miss.
func (r *Route) Withdraw(flow forward.Flow) {
	if r.wanted {
		r.client.table.entries.withdraw(flow, r)
	}
}

// Entry returns what the route was last given, or false after Withdraw.
func (r *Route) Entry() (forward.Entry, bool) { return r.entry, r.wanted }

// Installed reports whether the plane has an entry, and so counters, for the route.
func (r *Route) Installed() bool { return r.installed }

// Refusal is the plane's reason for not taking the route's latest entry, or empty.
func (r *Route) Refusal(flow forward.Flow) string {
	if !r.refused {
		return ""
	}
	return r.client.table.entries.refusals[flow]
}

func (r *Route) setRefused(refused bool) {
	switch {
	case refused && !r.refused:
		r.client.waiting++
	case r.refused && !refused:
		r.client.waiting--
	}
	r.refused = refused
}

// Counters returns the totals of a flow's entry, or zeros. Those of a (*,G) entry that stands as one
// entry for each source are the sums of these.
func (c *Client) Counters(flow forward.Flow) forward.Counters {
	t := c.table
	total, found := t.plane.Counters(flow)
	if found || flow.Source.IsValid() {
		return total
	}
	for source := range t.entries.sources[flow.Group] {
		one, _ := t.plane.Counters(forward.Flow{Source: source, Group: flow.Group})
		total = forward.Counters{Packets: total.Packets + one.Packets, Bytes: total.Bytes + one.Bytes, WrongLink: total.WrongLink + one.WrongLink}
	}
	return total
}

// Merged returns the entry that all clients' routes for a flow come to.
func (c *Client) Merged(flow forward.Flow) forward.Entry {
	if first := c.table.entries.routes[flow]; first != nil {
		return c.table.entries.merge(flow, first)
	}
	return forward.Entry{}
}

// Other returns the entry of the first other client that wants the flow.
func (c *Client) Other(flow forward.Flow) (forward.Entry, bool) {
	for route := c.table.entries.routes[flow]; route != nil; route = route.next {
		if route.client != c {
			return route.entry, true
		}
	}
	return forward.Entry{}, false
}

// SharedTree returns the entry of a client's (*,G) route for the group.
func (c *Client) SharedTree(group netip.Addr) (forward.Entry, bool) {
	if route := c.table.entries.routes[forward.Flow{Group: group}]; route != nil {
		return route.entry, true
	}
	return forward.Entry{}, false
}

// OthersFlows returns, in order, the (S,G) that other clients want and that match.
func (c *Client) OthersFlows(match func(forward.Flow) bool) (flows []forward.Flow) {
	for flow, first := range c.table.entries.routes {
		if flow.Source.IsValid() && (first.client != c || first.next != nil) && match(flow) {
			flows = append(flows, flow)
		}
	}
	slices.SortFunc(flows, forward.Flow.Compare)
	return flows
}

// CoverageChanged tells that Covers has other answers now.
func (c *Client) CoverageChanged() {
	entries := &c.table.entries
	for group := range entries.sharedTrees {
		entries.queue(forward.Flow{Group: group})
	}
}

// Send forwards a whole IP packet from user space. It leaves out the copies that an earlier owner's
// route makes of the same packet in the plane.
func (c *Client) Send(packet []byte, out []kernel.LinkIndex) error {
	if entries := &c.table.entries; len(entries.sources) > 0 {
		if header, err := datagram.Parse(packet); err == nil {
			out = entries.notServed(header.Flow, c, out)
		}
	}
	return c.table.plane.Send(packet, out)
}
