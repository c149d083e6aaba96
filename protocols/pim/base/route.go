package base

import (
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// Route is the shared part of a mode's (*,G) or (S,G) state: its place under the limit, its entry in
// the plane and its rows. Embed it by value, and do not copy it.
type Route struct {
	Flow forward.Flow

	group  *Group
	update func()
	// entry is what the mode wants in the plane, if forwarding is set.
	entry      forward.Entry
	forwarding bool
	installed  bool
	touched    bool
	ttlTooLow  bool
	published  [2]bool
	// asker is the link that the route is charged to.
	asker kernel.LinkIndex
}

type routeTable struct {
	room
	touched []*Route
	// refused holds the plane's reason for each entry that waits for another try.
	refused map[*Route]string
	// stale holds the entries that the plane would not delete.
	stale map[forward.Flow]struct{}
}

// Open is OpenFor the link that OnBehalfOf names.
func (t *Route) Open(group *Group, source netip.Addr, update func()) bool {
	return t.OpenFor(group.router.asker, group, source, update)
}

// OpenFor starts a route of the group, charged to the link that asks for it or to zero, and touches it.
// The source is invalid for (*,G). With no RoomFor the link it counts a drop and returns false.
func (t *Route) OpenFor(asker kernel.LinkIndex, group *Group, source netip.Addr, update func()) bool {
	r := group.router
	if r.RoomFor(asker) <= 0 {
		r.Drop(RouteLimit)
		return false
	}
	r.charge(asker, 1)
	group.routes++
	*t = Route{Flow: forward.Flow{Source: source, Group: group.Address}, group: group, update: update, asker: asker}
	r.restart.claim(t)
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
	t.group.router.charge(t.asker, -1)
	t.group.routes--
	t.group.doubt()
}

// Touch has the route's update function called once, before this turn's messages are sent.
func (t *Route) Touch() {
	if !t.touched && t.update != nil {
		t.touched = true
		t.group.router.touched = append(t.group.router.touched, t)
	}
}

// Settle calls the update function now, if the route has been touched since the last call.
func (t *Route) Settle() {
	if t.touched && t.update != nil {
		t.touched = false
		t.update()
	}
}

func (r *Router) updateRoutes() {
	for len(r.touched) > 0 {
		batch := r.touched
		r.touched = nil
		for i, route := range batch {
			if route.Settle(); (i+1)%earlyBatch == 0 {
				r.outboxes.sendEarly()
			}
		}
	}
}

// Forward sets the route's entry in the plane, unless it is already the same. An entry that the plane
// refuses is tried again until it is taken. The route keeps the entry's slices.
func (t *Route) Forward(entry forward.Entry) {
	if t.forwarding && sameEntry(t.entry, entry) {
		return
	}
	t.entry, t.forwarding = entry, true
	t.install()
}

// Entry returns what Forward was last given, or false after Unforward.
func (t *Route) Entry() (forward.Entry, bool) { return t.entry, t.forwarding }

// Unforward removes the route's entry, so that the flow's next packet is a Miss.
func (t *Route) Unforward() {
	if !t.forwarding {
		return
	}
	r := t.group.router
	installed := t.installed
	t.entry, t.forwarding, t.installed = forward.Entry{}, false, false
	delete(r.refused, t)
	if installed && !r.mute && !r.restart.keep(t.Flow) {
		r.deleteEntry(t.Flow)
	}
}

// Counters returns the totals of the route's entry, or zeros if it has none.
func (t *Route) Counters() forward.Counters {
	counters, _ := t.group.router.plane.Counters(t.Flow)
	return counters
}

// Examine notes whether a packet of the flow has a TTL too low to be forwarded. It may be nil.
func (t *Route) Examine(packet []byte) {
	if len(packet) >= t.group.router.Family.HeaderLen() && t.ttlTooLow != (TTL(packet) <= 1) {
		t.ttlTooLow = !t.ttlTooLow
		t.Touch()
	}
}

// TTLTooLow is the verdict of the last Examine.
func (t *Route) TTLTooLow() bool { return t.ttlTooLow }

func sameEntry(a, b forward.Entry) bool {
	return a.In == b.In && a.Register == b.Register && a.Tap == b.Tap &&
		slices.Equal(a.Out, b.Out) && slices.Equal(a.Accept, b.Accept)
}

func (t *Route) install() {
	r := t.group.router
	entry, wanted := r.restart.merge(t.Flow, t.entry)
	if r.mute || !wanted {
		return
	}
	err := r.plane.Set(t.Flow, entry)
	if err == nil {
		t.installed = true
		delete(r.refused, t)
		delete(r.stale, t.Flow)
		return
	}
	r.planeRefused(t.Flow, err)
	if r.refused == nil {
		r.refused = make(map[*Route]string)
	}
	r.refused[t] = err.Error()
}

func (r *Router) deleteEntry(flow forward.Flow) {
	err := r.plane.Delete(flow)
	if _, remains := r.plane.Counters(flow); err == nil || !remains {
		delete(r.stale, flow)
		return
	}
	r.planeRefused(flow, err)
	if r.stale == nil {
		r.stale = make(map[forward.Flow]struct{})
	}
	r.stale[flow] = struct{}{}
}

func (r *Router) planeRefused(flow forward.Flow, err error) {
	r.Drop(forwardingError)
	r.WarnRarely("the forwarding plane refused a change; trying again", "flow", flow, "error", err)
	r.retry.Hasten(retryInterval)
}

// retryEntries gives up after a few refusals, so that a full plane costs little. It starts at a
// random place, so that entries which can never be set do not starve the rest.
func (r *Router) retryEntries() {
	const patience = 16
	if !r.Running() {
		return
	}
	for _, flow := range slices.SortedFunc(maps.Keys(r.stale), forward.Flow.Compare) {
		r.deleteEntry(flow)
	}
	if len(r.refused) == 0 {
		return
	}
	waiting := slices.SortedFunc(maps.Keys(r.refused), func(a, b *Route) int { return a.Flow.Compare(b.Flow) })
	start := r.Loop.Rand().IntN(len(waiting))
	for i, refusals := 0, 0; i < len(waiting) && refusals < patience; i++ {
		route := waiting[(start+i)%len(waiting)]
		route.install()
		if _, refused := r.refused[route]; refused {
			refusals++
		} else {
			route.Touch()
		}
	}
}
