package sm

import (
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// remapDelay is how long the other routers may take to learn a new mapping. Until they have, they
// drop our Joins and stop our Registers, so both are tried again after it.
const remapDelay = 3 * time.Second

// tree implements base.Tree.
type tree struct {
	setMember
	mode  *Mode
	group *base.Group
	// rp leads to the group's RP, if it has one.
	rp      base.Path
	star    *star
	sources indexedSet[*source]
	// wanted is what MSDP was last told.
	wanted bool
}

// NewTree implements base.Mode.
func (m *Mode) NewTree(group *base.Group) base.Tree {
	t := &tree{mode: m, group: group}
	m.trees.add(t)
	t.followRP()
	return t
}

func (t *tree) followRP() {
	t.rp.Follow(t.mode.router, t.group.Mapping.RP, base.Sparse, t.flow(netip.Addr{}), t.touchAll)
}

func (t *tree) flow(source netip.Addr) forward.Flow {
	return forward.Flow{Source: source, Group: t.group.Address}
}

func (t *tree) isSSM() bool { return t.group.Mapping.Kind == base.SSM }

// justRemapped reports whether other routers may still have the group's previous mapping.
func (t *tree) justRemapped() bool {
	return !t.group.Remapped.IsZero() && t.mode.router.Loop.Now().Sub(t.group.Remapped) < remapDelay
}

func (t *tree) touchAll() {
	if t.star != nil {
		t.star.Touch()
	}
	t.touchSources()
}

func (t *tree) touchSources() {
	for _, s := range t.sources {
		s.Touch()
	}
}

// settledStar returns the (*,G) route with its macros up to date, or nil.
func (t *tree) settledStar() *star {
	if t.star != nil {
		t.star.Settle()
	}
	return t.star
}

// source returns the route of a source, or nil.
func (t *tree) source(address netip.Addr) *source { return t.mode.sources[t.flow(address)] }

// settledSource is source with the route's macros up to date.
func (t *tree) settledSource(address netip.Addr) *source {
	t.settledStar()
	if s := t.source(address); s != nil {
		s.Settle()
	}
	return t.source(address)
}

// MembersChanged implements base.Tree.
func (t *tree) MembersChanged(source netip.Addr, link *base.Link) { t.demandChanged(source, link) }

// demandChanged opens or touches the route of a flow whose members on a link have changed. A nil link
// means that its SA has changed.
func (t *tree) demandChanged(source netip.Addr, link *base.Link) {
	demanded := t.group.Interest(source, link) != exchange.NoInterest || link == nil && t.learnedByMSDP(source)
	charged, noRoom := link.IndexOrZero(), false
	switch {
	case source.IsValid() && (demanded || t.source(source) != nil):
		noRoom = t.touchSource(source, charged) == nil
	case !source.IsValid() && !t.isSSM() && (demanded || t.star != nil):
		noRoom = t.touchStar(charged) == nil
	}
	if noRoom {
		t.mode.waitlist.add(charged, t.flow(source))
	} else {
		t.mode.waitlist.remove(charged, t.flow(source))
	}
}

func (t *tree) hasMembers(source netip.Addr) bool {
	for range t.group.Members(source) {
		return true
	}
	return false
}

// RPChanged implements base.Tree.
func (t *tree) RPChanged() {
	t.followRP()
	t.touchAll()
}

// Assert implements base.Tree. The (S,G) machine sees a message first (RFC 7761 §4.6.2).
func (t *tree) Assert(from *base.Neighbor, message *packet.Assert) {
	if message.Metric.Preference >= packet.MaxPreference {
		// Some routers leave the RPT bit of an AssertCancel clear. Read as it stands, it would win (§4.6.3).
		// The cost alone decides nothing, since a real route may have the maximum.
		message = &packet.Assert{Group: message.Group, Source: message.Source, RPT: true, Metric: infiniteMetric.Metric}
	}
	if !message.Source.IsUnspecified() {
		s := t.settledSource(message.Source)
		if s == nil && t.star != nil && !message.RPT {
			s = t.touchSource(message.Source, from.Link.Index)
		}
		if s != nil && s.receiveAssert(from, message) {
			return
		}
	}
	if star := t.settledStar(); star != nil && message.RPT {
		star.takeAssert(from, message)
	}
}

// Data implements base.Tree.
func (t *tree) Data(link *base.Link, report forward.Report) {
	s := t.settledSource(report.Flow.Source)
	if s == nil && (report.Kind == forward.Miss || report.Kind == forward.WrongLink) {
		if router := t.mode.router; t.star == nil && !router.HasRoomForUnwantedOn(link.Index) {
			router.Drop(base.RouteLimit)
			return
		}
		s = t.touchSource(report.Flow.Source, link.Index)
	}
	if s != nil {
		s.receiveReport(link, report)
	}
}

// Close implements base.Tree.
func (t *tree) Close() {
	for _, s := range slices.Backward(t.sources) {
		s.close()
	}
	if t.star != nil {
		t.star.close()
	}
	t.rp.Close()
	t.mode.trees.remove(t)
}
