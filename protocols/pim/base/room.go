package base

import "mcastd/kernel"

const (
	// One part in reserveRatio of the limit on routes is shared out among the interfaces, so that a
	// flood on one leaves room on the others.
	reserveRatio = 10
	// Packets that nobody has asked for leave one part in wantedRatio to the flows that somebody has.
	wantedRatio = 10
)

// OnBehalfOf runs a function in which Open, Room and HasRoomForUnwanted are for the link. Outside it they
// are for no link.
//
// Deprecated: Pass the link to OpenFor, RoomFor and HasRoomForUnwantedOn.
func (r *Router) OnBehalfOf(link kernel.LinkIndex, do func()) {
	previous := r.routes.asker
	r.routes.asker = link
	do()
	r.routes.asker = previous
}

func (t *routeTable) reserve() int {
	return t.router.Limits.Routes / reserveRatio / (len(t.router.interfaces.configured) + 1)
}

// RoomFor is how many more routes the limit allows a link, or zero for no link: what is left, less the
// others' reserves if it has used up its own.
func (r *Router) RoomFor(link kernel.LinkIndex) int {
	room := r.Limits.Routes - r.routes.count
	if reserve := r.routes.reserve(); r.routes.charged[link] >= reserve {
		room -= reserve * len(r.interfaces.configured)
	}
	return room
}

// HasRoomForUnwantedOn reports whether a source with no receivers may have a route. Such sources can use
// at most half of a link's reserve, which they need in order to be registered.
func (r *Router) HasRoomForUnwantedOn(link kernel.LinkIndex) bool {
	return r.routes.charged[link] < r.routes.reserve()/2 || r.RoomFor(link) > r.Limits.Routes/wantedRatio
}

// Room is RoomFor the link that OnBehalfOf names.
//
// Deprecated: Use RoomFor.
func (r *Router) Room() int { return r.RoomFor(r.routes.asker) }

// HasRoomForUnwanted is HasRoomForUnwantedOn the link that OnBehalfOf names.
//
// Deprecated: Use HasRoomForUnwantedOn.
func (r *Router) HasRoomForUnwanted() bool { return r.HasRoomForUnwantedOn(r.routes.asker) }

func (t *routeTable) charge(link kernel.LinkIndex, routes int) {
	if t.charged == nil {
		t.charged = make(map[kernel.LinkIndex]int)
	}
	t.count += routes
	if t.charged[link] += routes; t.charged[link] == 0 {
		delete(t.charged, link)
	}
}
