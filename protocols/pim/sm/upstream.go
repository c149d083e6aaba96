package sm

import (
	"cmp"
	"net/netip"
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
)

// upstreamState is UpstreamJPState(*,G) or UpstreamJPState(S,G).
type upstreamState uint8

const (
	upstreamNotJoined upstreamState = iota
	upstreamJoined
)

func (s upstreamState) String() string {
	return [...]string{upstreamNotJoined: "NotJoined", upstreamJoined: "Joined"}[s]
}

// upstream is the machine of RFC 7761 §4.5.4 and §4.5.5.
type upstream struct {
	state upstreamState
	// asserted means that neighbor is an assert winner.
	asserted bool
	// neighbor is RPF' while joined. generation, interval and root are its GenID, t_periodic and the
	// RP or source, as of the last review.
	generation uint32
	neighbor   *base.Neighbor
	interval   time.Duration
	root       netip.Addr
	joinTimer  loop.Timer
}

func (u *upstream) joined() bool { return u.state == upstreamJoined }

// reviewUpstream makes every transition of the machine, and sends what JoinDesired and RPF' call for.
func (r *route) reviewUpstream(joinDesired bool) {
	u := &r.upstream
	var next *base.Neighbor
	state, reason := upstreamNotJoined, "JoinDesired is false"
	if joinDesired {
		next, state, reason = r.rpfPrime(), upstreamJoined, "JoinDesired is true"
	}
	machine := r.machine("upstream")
	machine.Address = cmp.Or(next, u.neighbor).AddressOrInvalid()
	fsm.Move(r.router().Log, machine, &u.state, state, reason)
	last, root := u.neighbor, r.macros.listed().Address
	asserted := next != nil && next == r.on(r.rpf.Link).winner()
	dueToAssert := next != nil && last.Alive() && next.Link == last.Link && (asserted || u.asserted)
	if next != last && !dueToAssert && last.Alive() {
		last.Outbox().Prune(r.Flow.Group, r.macros.listed())
	}
	u.neighbor, u.asserted = next, asserted
	if next == nil {
		u.joinTimer.Stop()
		return
	}
	restarted := next.Hello.GenerationID != u.generation
	joinChanged := root != u.root || next.Link.Config.JoinInterval != u.interval
	u.generation, u.interval, u.root = next.Hello.GenerationID, next.Link.Config.JoinInterval, root
	switch {
	case next != last && !dueToAssert, joinChanged:
		r.sendPeriodicJoin()
	case next != last:
		u.override(next)
	case !restarted:
	case len(next.Link.Neighbors) == 1:
		r.sendPeriodicJoin() // There is no other router to spread the Joins with.
	default:
		u.override(next)
	}
}

func (r *route) sendPeriodicJoin() {
	u := &r.upstream
	r.macros.sendJoin(u.neighbor.Outbox())
	u.joinTimer.Start(u.neighbor.Link.TPeriodic())
	if r.tree.justRemapped() {
		u.joinTimer.Hasten(remapDelay)
	}
}

func (r *route) joinTimerExpired() {
	// Earlier events of this turn may have moved RPF', and sent the Join.
	r.Settle()
	if r.upstream.neighbor != nil && !r.upstream.joinTimer.Running() {
		r.sendPeriodicJoin()
	}
}

// suppress is "See Join to RPF'".
func (u *upstream) suppress(message base.JoinPrune) {
	if u.neighbor == message.Upstream {
		u.joinTimer.Extend(min(u.neighbor.Link.TSuppressed(), base.Holdtime(message.Holdtime)))
	}
}

// override hastens the next Join, if it is for the neighbour.
func (u *upstream) override(to *base.Neighbor) {
	if u.neighbor == to {
		u.joinTimer.Hasten(to.Link.TOverride())
	}
}
