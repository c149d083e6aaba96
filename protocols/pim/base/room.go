package base

import "mcastd/kernel"

const (
	// One part in reserveRatio of the limit on routes is shared out among the interfaces, so that a
	// flood on one leaves room on the others.
	reserveRatio = 10
	// Packets that nobody has asked for leave one part in wantedRatio to the flows that somebody has.
	wantedRatio = 10
)

// room counts the routes. Each is charged, for all its life, to the link that first called for it.
// Those of no link, such as the routes of SAs, go to index zero, which has a reserve too.
type room struct {
	routeCount int
	charged    map[kernel.LinkIndex]int
	// asker is the link whose message, packet or member is being handled.
	asker kernel.LinkIndex
}

// OnBehalfOf runs a function whose new routes are charged to the link. A mode needs it only for what
// it does later: the router has already named the link of a message, a report or a member.
func (r *Router) OnBehalfOf(link kernel.LinkIndex, do func()) {
	previous := r.asker
	r.asker = link
	do()
	r.asker = previous
}

func (r *Router) reserve() int { return r.Limits.Routes / reserveRatio / (len(r.interfaces) + 1) }

// RoomFor is how many more routes the limit allows a link, or zero for no link: what is left, less the
// others' reserves if it has used up its own.
func (r *Router) RoomFor(link kernel.LinkIndex) int {
	room := r.Limits.Routes - r.routeCount
	if reserve := r.reserve(); r.charged[link] >= reserve {
		room -= reserve * len(r.interfaces)
	}
	return room
}

// HasRoomForUnwantedOn reports whether a source with no receivers may have a route. Such sources can use
// at most half of a link's reserve, which they need in order to be registered.
func (r *Router) HasRoomForUnwantedOn(link kernel.LinkIndex) bool {
	return r.charged[link] < r.reserve()/2 || r.RoomFor(link) > r.Limits.Routes/wantedRatio
}

// Room is RoomFor the link that OnBehalfOf names.
func (r *Router) Room() int { return r.RoomFor(r.asker) }

// HasRoomForUnwanted is HasRoomForUnwantedOn the link that OnBehalfOf names.
func (r *Router) HasRoomForUnwanted() bool { return r.HasRoomForUnwantedOn(r.asker) }

func (r *room) charge(link kernel.LinkIndex, routes int) {
	if r.charged == nil {
		r.charged = make(map[kernel.LinkIndex]int)
	}
	r.routeCount += routes
	if r.charged[link] += routes; r.charged[link] == 0 {
		delete(r.charged, link)
	}
}
