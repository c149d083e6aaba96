package base

import (
	"net/netip"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/internal/mfib"
)

// Route is the shared part of a mode's (*,G) or (S,G) state: its place under the limit, its entry in
// the plane and its rows. Embed it by value, and do not copy it.
type Route struct {
	Flow forward.Flow

	group  *Group
	update func()
	// forwarded is what the mode wants of the MFIB.
	forwarded mfib.Route
	touched   bool
	ttlTooLow bool
	published [2]bool
	// asker is the link that the route is charged to.
	asker kernel.LinkIndex
}

// routeTable counts the routes, and updates those that a turn has touched.
type routeTable struct {
	router *Router
	count  int
	// charged counts the routes of each link. A route is charged, for all its life, to the link that first
	// asked for it. Those of no link, such as the routes of SAs, go to index zero, which has a reserve too.
	charged map[kernel.LinkIndex]int
	// asker is the link that OnBehalfOf names.
	asker   kernel.LinkIndex
	touched []*Route
}

// Open is OpenFor the link that OnBehalfOf names.
//
// Deprecated: Use OpenFor.
func (t *Route) Open(group *Group, source netip.Addr, update func()) bool {
	return t.OpenFor(group.router.routes.asker, group, source, update)
}

// OpenFor starts a route of the group, charged to the link that asks for it or to zero, and touches it.
// The source is invalid for (*,G). With no RoomFor the link it counts a drop and returns false.
func (t *Route) OpenFor(asker kernel.LinkIndex, group *Group, source netip.Addr, update func()) bool {
	r := group.router
	if r.RoomFor(asker) <= 0 {
		r.Drop(RouteLimit)
		return false
	}
	r.routes.charge(asker, 1)
	group.routes++
	*t = Route{Flow: forward.Flow{Source: source, Group: group.Address}, group: group, update: update, asker: asker}
	r.forwarding.Open(t.Flow, &t.forwarded, t)
	t.Touch()
	return true
}

// Closed reports whether the route has ended.
func (t *Route) Closed() bool { return t.update == nil }

// Close removes the route's entry and rows. Its update function is not called again.
func (t *Route) Close() {
	if t.update == nil {
		return
	}
	t.Unforward()
	t.Unpublish(false)
	t.Unpublish(true)
	t.update = nil
	t.group.router.routes.charge(t.asker, -1)
	if t.group.changingMode && t.Flow.Source.IsValid() {
		t.group.FormerSources = append(t.group.FormerSources, t.Flow.Source)
	}
	t.group.routes--
	t.group.checkIdle()
}

// Touch has the route's update function called once, before this turn's messages are sent.
func (t *Route) Touch() {
	if !t.touched && t.update != nil {
		t.touched = true
		t.group.router.routes.touched = append(t.group.router.routes.touched, t)
	}
}

// Settle calls the update function now, if the route has been touched since the last call.
func (t *Route) Settle() {
	if t.touched && t.update != nil {
		t.touched = false
		t.update()
	}
}

func (table *routeTable) update() {
	for len(table.touched) > 0 {
		batch := table.touched
		table.touched = nil
		for i, route := range batch {
			if route.Settle(); (i+1)%earlyBatch == 0 {
				table.router.outboxes.sendEarly()
			}
		}
	}
}

// Forward sets the route's entry in the plane, unless it is already the same. An entry that the plane
// refuses is tried again until it is taken. The route keeps the entry's slices.
func (t *Route) Forward(entry forward.Entry) { t.forwarded.Set(t.Flow, entry) }

// Entry returns what Forward was last given, or false after Unforward.
func (t *Route) Entry() (forward.Entry, bool) { return t.forwarded.Entry() }

// Unforward removes the route's entry, so that the flow's next packet is a Miss.
func (t *Route) Unforward() { t.forwarded.Withdraw(t.Flow) }

// Counters returns the totals of the route's entry, or zeros if it has none.
func (t *Route) Counters() forward.Counters { return t.group.router.forwarding.Counters(t.Flow) }

// Examine notes whether a packet of the flow has a TTL too low to be forwarded. It may be nil.
func (t *Route) Examine(packet []byte) {
	if len(packet) >= t.group.router.Family.HeaderLen() && t.ttlTooLow != (TTL(packet) <= 1) {
		t.ttlTooLow = !t.ttlTooLow
		t.Touch()
	}
}

// TTLTooLow is the verdict of the last Examine.
func (t *Route) TTLTooLow() bool { return t.ttlTooLow }
