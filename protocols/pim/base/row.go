package base

import (
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/internal/mfib"
)

// Row is a route as operators see it. The table keeps its slices.
type Row struct {
	// RPT is set for (*,G) and (S,G,rpt). A route may have one row with it and one without.
	RPT               bool
	Joined, SPT, MSDP bool
	Register          RegisterState
	// RegisterUnanswered means that the RP should have sent a Register-Stop by now.
	RegisterUnanswered bool
	// Upstream, Incoming, Neighbor and HostLink come from the RPF; see SetRPF.
	Upstream Upstream
	Incoming *Link
	Neighbor netip.Addr
	HostLink *kernel.Link

	// RegisterSource is where Registers come from, or nil. What it points to must not change.
	RegisterSource *netip.Addr
	// Expires is zero for a route that no timer will end.
	Expires  time.Time
	Outgoing []Outgoing
	Withheld []Withheld
}

// SetRPF fills in what follows from the RPF and from RPF', which an assert may have moved.
func (row *Row) SetRPF(rpf RPF, upstream *Neighbor) {
	row.Upstream, row.Incoming, row.HostLink = rpf.Status, rpf.Link, rpf.HostLink
	if row.Neighbor = upstream.AddressOrInvalid(); upstream != nil && rpf.Status == NoNeighbor {
		row.Upstream = ViaNeighbor
	}
}

// RegisterState is that of RFC 7761 §4.4.1, or the reason why a connected source is not registered.
type RegisterState uint8

// The values of RegisterState.
const (
	RegisterNoInfo RegisterState = iota
	RegisterJoin
	RegisterJoinPending
	RegisterPrune
	RegisterNotDR
	RegisterNoRP
	RegisterNoRoute
)

// JoinState is the state of a downstream Join/Prune machine.
type JoinState uint8

// The values of JoinState.
const (
	NoInfo JoinState = iota
	Join
	PrunePending
)

// Outgoing is a link to which a route forwards.
type Outgoing struct {
	Link                         *Link
	State                        JoinState
	LocalReceivers, AssertWinner bool
	// Expires is when the Join runs out, or zero.
	Expires time.Time
}

// Withheld is a link with receivers or downstream routers to which a route does not forward.
type Withheld struct {
	Link   *Link
	Reason Reason
	// Forwarder is the DR, DF or assert winner, where that is the reason.
	Forwarder netip.Addr
}

// Reason is why a link is withheld.
type Reason uint8

// The values of Reason.
const (
	NotDR Reason = iota
	NotDF
	AssertLost
	Pruned
	Excluded
	Incoming
)

type routeKey struct {
	forward.Flow
	rpt bool
}

type routeRow struct {
	Row
	details routeDetails
	since   time.Time
}

type routeDetails struct {
	mapping   Mapping
	ttlTooLow bool
	refusal   string
	// plane is nil for a row with no entry of its own.
	plane mfib.Meter
}

func rowSlot(rpt bool) int {
	if rpt {
		return 1
	}
	return 0
}

// Publish adds or changes the route's row. Call it after Forward, whose outcome it reports.
func (t *Route) Publish(row Row) {
	r, key := t.group.router, routeKey{t.Flow, row.RPT}
	next := routeRow{Row: row, details: routeDetails{mapping: t.group.Mapping}, since: r.Loop.Now()}
	if ownsEntry := !row.RPT || !t.Flow.Source.IsValid(); ownsEntry {
		next.details.ttlTooLow, next.details.refusal = t.ttlTooLow, t.forwarded.Refusal(t.Flow)
		if t.forwarded.Installed() {
			next.details.plane = r.forwarding.Meter()
		}
		t.showInherited(&next.Row)
	}
	if t.published[rowSlot(row.RPT)] {
		last, _ := r.tables.routes.Get(key)
		if next.since = last.since; next.details == last.details && sameButForTimers(&next.Row, &last.Row) {
			r.tables.routes.Refresh(key, next)
			return
		}
	}
	t.published[rowSlot(row.RPT)] = true
	r.tables.routes.Put(key, next)
	r.forwarding.ReceiversChanged(t.Flow)
}

// showInherited adds the links to which a restart still forwards for no reason that the mode knows.
func (t *Route) showInherited(row *Row) {
	inherited, _ := t.Inherited()
	for _, index := range inherited.Out {
		link := t.group.router.Link(index)
		if link == nil || link == row.Incoming || slices.ContainsFunc(row.Outgoing, func(o Outgoing) bool { return o.Link == link }) {
			continue
		}
		row.Outgoing = append(row.Outgoing, Outgoing{Link: link})
		row.Withheld = slices.DeleteFunc(row.Withheld, func(w Withheld) bool { return w.Link == link })
	}
}

// Unpublish removes the row with or without RPT, if there is one.
func (t *Route) Unpublish(rpt bool) {
	if t.published[rowSlot(rpt)] {
		t.published[rowSlot(rpt)] = false
		t.group.router.tables.routes.Delete(routeKey{t.Flow, rpt})
		t.group.router.forwarding.ReceiversChanged(t.Flow)
	}
}

func sameButForTimers(a, b *Row) bool {
	sameOutgoing := func(x, y Outgoing) bool {
		x.Expires = y.Expires
		return x == y
	}
	return a.Upstream == b.Upstream && a.Incoming == b.Incoming && a.Neighbor == b.Neighbor && a.HostLink == b.HostLink &&
		a.Joined == b.Joined && a.SPT == b.SPT && a.MSDP == b.MSDP && a.Register == b.Register &&
		a.RegisterUnanswered == b.RegisterUnanswered && a.RegisterSource == b.RegisterSource &&
		a.Expires.IsZero() == b.Expires.IsZero() &&
		slices.EqualFunc(a.Outgoing, b.Outgoing, sameOutgoing) && slices.Equal(a.Withheld, b.Withheld)
}
