package sm

import (
	"cmp"
	"net/netip"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// The timers of RFC 7761 §4.11.
const (
	assertTime             = 180 * time.Second
	assertOverrideInterval = 3 * time.Second
)

// assertMetric is that of §4.6.3.
type assertMetric struct {
	packet.Metric
	rpt     bool
	address netip.Addr
}

var infiniteMetric = assertMetric{Metric: packet.Metric{Preference: packet.MaxPreference, Cost: packet.MaxCost}, rpt: true}

func (m assertMetric) infinite() bool { return m.rpt && m.Metric == infiniteMetric.Metric }

func (m assertMetric) betterThan(other assertMetric) bool {
	if m.infinite() || m.rpt != other.rpt {
		return !m.rpt
	}
	return cmp.Or(m.Compare(other.Metric), other.address.Compare(m.address)) < 0
}

// assertState is the state of a machine of §4.6.1 or §4.6.2.
type assertState uint8

const (
	assertNoInfo assertState = iota
	assertWinner
	assertLoser
)

func (s assertState) String() string {
	return [...]string{assertNoInfo: "NoInfo", assertWinner: "Winner", assertLoser: "Loser"}[s]
}

// assert is what the machine stores outside NoInfo.
type assert struct {
	// winner is nil where this router has won.
	winner *base.Neighbor
	metric assertMetric
	// onRPF means that the link was the RPF interface when last looked at.
	onRPF bool
	timer loop.Timer
}

// won is AssertWinner == me.
func (i *interfaceState) won() bool { return i != nil && i.states.assert == assertWinner }

// winner is the router to which we have lost, or nil.
func (i *interfaceState) winner() *base.Neighbor {
	if i == nil || i.states.assert != assertLoser {
		return nil
	}
	return i.assert.winner
}

// enterAssert makes every transition of the machine. Winner and Loser may be entered again, which
// stores the winner and its metric anew and restarts the Assert Timer.
func (i *interfaceState) enterAssert(to assertState, winner *base.Neighbor, metric assertMetric, reason string) {
	machine := i.machine("assert")
	machine.Address = winner.AddressOrInvalid()
	changed := fsm.Move(i.route.router().Log, machine, &i.states.assert, to, reason)
	if to == assertNoInfo {
		if changed {
			i.assert.timer.Stop()
			i.assert = nil
			i.route.Touch()
		}
		return
	}
	if i.assert == nil {
		i.assert = new(assert)
		i.assert.timer.Init(i.route.router().Loop, i.assertTimerExpired)
	}
	i.assert.winner, i.assert.metric, i.assert.onRPF = winner, metric, i.link == i.route.rpf.Link
	if to == assertWinner {
		i.assert.timer.Start(assertTime - assertOverrideInterval)
	} else {
		i.assert.timer.Start(assertTime)
	}
	i.route.Touch()
}

// win is actions A1 and A3. An Assert(*,G) names a source only if its data is the cause (§4.9.6).
func (i *interfaceState) win(source netip.Addr, reason string) {
	metric := i.route.treeMetric(i.link)
	i.enterAssert(assertWinner, nil, metric, reason)
	i.sendAssert(source, metric)
}

// lose is action A2.
func (i *interfaceState) lose(winner *base.Neighbor, metric assertMetric) {
	i.enterAssert(assertLoser, winner, metric, "received a better Assert")
	i.route.Disown(i.link)
}

// endAssert is action A4 for a winner, and A5 for a loser.
func (i *interfaceState) endAssert(reason string) {
	if i.won() {
		i.sendAssert(netip.Addr{}, infiniteMetric)
	}
	i.enterAssert(assertNoInfo, nil, infiniteMetric, reason)
}

// forgetLostAssert is action A5. It leaves a winner alone.
func (i *interfaceState) forgetLostAssert(reason string) {
	if i.winner() != nil {
		i.endAssert(reason)
	}
}

func (i *interfaceState) sendAssert(source netip.Addr, metric assertMetric) {
	flow := i.route.Flow
	source = cmp.Or(source, flow.Source, kernel.FamilyOf(flow.Group).Unspecified())
	i.link.Send(&packet.Assert{Group: flow.Group, Source: source, RPT: metric.rpt, Metric: metric.Metric})
}

func (i *interfaceState) assertTimerExpired() {
	const reason = "the Assert Timer expired"
	if i.won() {
		i.win(netip.Addr{}, reason)
	} else {
		i.endAssert(reason)
	}
}

// takeAssert runs the machine of the sender's interface, and reports whether it is or was outside NoInfo.
func (r *route) takeAssert(from *base.Neighbor, message *packet.Assert) bool {
	link, i := from.Link, r.on(from.Link)
	theirs := assertMetric{Metric: message.Metric, rpt: message.RPT, address: from.Address}
	mine := r.macros.myAssertMetric(link)
	inferior := mine.betterThan(theirs)
	acceptable := theirs.betterThan(mine) && message.RPT != r.Flow.Source.IsValid()
	switch {
	case i.winner() == from && theirs.infinite():
		i.endAssert("the winner sent an AssertCancel")
	case i.winner() == from && inferior:
		i.endAssert("the winner sent an inferior Assert")
	case i.winner() == from && acceptable, i.winner() != nil && theirs.betterThan(i.assert.metric):
		i.lose(from, theirs)
	case i.winner() != nil:
	case inferior && r.macros.couldAssert(link):
		r.touchInterface(link).win(netip.Addr{}, "received an inferior Assert")
	case acceptable && (i.won() || r.macros.assertTrackingDesired(link)):
		r.touchInterface(link).lose(from, theirs)
	default:
		return i.won()
	}
	return true
}

// receiveAssert is takeAssert for (S,G), with the rest of action A6.
func (s *source) receiveAssert(from *base.Neighbor, message *packet.Assert) bool {
	link := from.Link
	taken := s.takeAssert(from, message)
	switch {
	case s.on(link).winner() == nil || s.handoverDefersSPTBit():
	case !s.upstream.joined():
		s.joinIfDisplaced(link)
	case link == s.rpf.Link:
		s.setSPTBit("lost an assert on the RPF interface")
	}
	return taken
}

// assertOnData is the event "Data arrives" on an interface.
func (r *route) assertOnData(link *base.Link, source netip.Addr) {
	if link.Speaks() && r.on(link).winner() == nil && r.macros.couldAssert(link) {
		r.touchInterface(link).win(source, "data arrived on an outgoing interface")
	}
}

// reviewAsserts takes the transitions that the macros call for. Each touches the route again.
func (r *route) reviewAsserts() {
	for _, i := range r.interfaces {
		onRPF := i.link == r.rpf.Link
		switch {
		case i.states.assert == assertNoInfo:
		case i.won():
			if !r.macros.couldAssert(i.link) {
				i.endAssert("CouldAssert is false")
			}
		case !r.macros.assertTrackingDesired(i.link):
			i.endAssert("AssertTrackingDesired is false")
		case i.assert.onRPF && !onRPF:
			i.endAssert("it is no longer the RPF interface")
		case r.macros.myAssertMetric(i.link).betterThan(i.assert.metric):
			i.endAssert("our metric is now better than the winner's")
		default:
			i.assert.onRPF = onRPF
		}
	}
}
