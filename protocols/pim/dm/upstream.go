package dm

import (
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

const (
	graftRetryPeriod = 3 * time.Second
	// maxGrafts is how often a Graft is sent before a State Refresh or a flood must repair the branch.
	maxGrafts = 20
	// reorderWindow is for how long a unicast Graft might overtake a multicast Prune, which would then
	// cut off the branch. Within it a Join goes with the Graft, since a Join takes the Prune's way.
	reorderWindow = 3 * time.Second
	// pruneLimit is t_limit.
	pruneLimit = 210 * time.Second
)

type upstreamState uint8

const (
	forwarding upstreamState = iota
	pruned
	ackPending
)

func (s upstreamState) String() string { return [...]string{"Forwarding", "Pruned", "AckPending"}[s] }

// upstream is the state machine of RFC 3973 §4.4.1.
type upstream struct {
	state upstreamState
	// neighbor is RPF'(S) as the machine last saw it.
	neighbor   *base.Neighbor
	generation uint32
	grafts     uint8
	prunedAt   time.Time
	// retry is GRT, override OT and limit PLT.
	retry, override, limit loop.Timer
	// holdtime keeps the route for as long as the neighbour may hold a prune, so that it can still graft.
	holdtime loop.Timer
}

func (u *upstream) timers() [4]*loop.Timer {
	return [...]*loop.Timer{&u.retry, &u.override, &u.limit, &u.holdtime}
}

func (u *upstream) stopTimers() {
	for _, timer := range u.timers() {
		timer.Stop()
	}
}

// enterUpstream makes every transition of the upstream machine.
func (r *route) enterUpstream(state upstreamState, reason string) {
	fsm.Move(r.log(), r.machine("dense upstream", nil), &r.upstream.state, state, reason)
}

// restartUpstream enters a state with no timer running.
func (r *route) restartUpstream(state upstreamState, reason string) {
	r.enterUpstream(state, reason)
	r.upstream.grafts = 0
	r.upstream.stopTimers()
}

func (u *upstream) follow(neighbor *base.Neighbor) {
	if u.neighbor = neighbor; neighbor != nil {
		u.generation = neighbor.Hello.GenerationID
	}
}

func (r *route) initUpstream() {
	u, l := &r.upstream, r.loop()
	u.follow(r.rpfNeighbor())
	u.retry.Init(l, r.sendGraft)
	u.override.Init(l, r.overridePrune)
	u.limit.Init(l, r.Touch)
	u.holdtime.Init(l, r.Touch)
}

// rpfNeighbor is RPF'(S), and nil for a directly connected source.
func (r *route) rpfNeighbor() *base.Neighbor {
	if r.path.Link == nil || r.connected() {
		return nil
	}
	if b := r.find(r.path.Link); b != nil && b.assert == loser {
		return b.winner
	}
	return r.path.Neighbor
}

func (r *route) source() packet.Source { return packet.Source{Address: r.Flow.Source} }

// updateUpstream makes the transitions that follow from a change of olist(S,G) or RPF'(S).
func (r *route) updateUpstream(wanted bool) {
	u, neighbor := &r.upstream, r.rpfNeighbor()
	moved := neighbor != u.neighbor
	if !moved && neighbor != nil && neighbor.Hello.GenerationID != u.generation {
		u.limit.Stop() // The neighbour has lost our prune (§4.3.4).
	}
	u.follow(neighbor)
	switch {
	case neighbor == nil && wanted:
		r.restartUpstream(forwarding, "olist is not empty, and there is no RPF neighbor")
	case neighbor == nil:
		r.restartUpstream(pruned, "olist is empty, and there is no RPF neighbor")
	case moved && !wanted:
		r.restartUpstream(pruned, "the RPF neighbor has changed, and olist is empty")
	case moved:
		r.restartUpstream(ackPending, "the RPF neighbor has changed")
		r.sendGraft()
	case wanted && u.state == pruned:
		r.restartUpstream(ackPending, "olist is no longer empty")
		r.sendGraft()
		if r.loop().Now().Sub(u.prunedAt) < reorderWindow {
			r.sendJoin()
		}
	case !wanted && u.state != pruned:
		r.restartUpstream(pruned, "olist is empty")
		r.sendPrune()
	}
}

// updateUpstreamNow does not wait for the end of the turn, since the event at hand depends on the state.
func (r *route) updateUpstreamNow() {
	r.updateUpstream(r.row().Joined)
	r.Touch()
}

func (r *route) mayPruneAgain() bool {
	return r.upstream.state == pruned && r.upstream.neighbor != nil && !r.upstream.limit.Running()
}

func (r *route) pruneAgain() {
	r.updateUpstreamNow()
	if r.mayPruneAgain() {
		r.sendPrune()
	}
}

func (r *route) sendPrune() {
	r.upstream.neighbor.Outbox().Prune(r.Flow.Group, r.source())
	r.upstream.prunedAt = r.loop().Now()
	r.startPruneLimit()
}

// startPruneLimit starts PLT. A holdtime below t_limit shortens it, or the flood would return unanswered.
func (r *route) startPruneLimit() {
	u := &r.upstream
	holdtime := base.Holdtime(u.neighbor.Link.JoinHoldtime())
	u.limit.Start(min(pruneLimit, holdtime))
	u.holdtime.Extend(holdtime)
}

func (r *route) sendJoin() {
	r.upstream.neighbor.Outbox().Join(r.Flow.Group, r.source())
	r.Touch()
}

func (r *route) sendGraft() {
	u := &r.upstream
	r.tree.mode.grafts.add(u.neighbor, r.Flow)
	if u.grafts++; u.grafts < maxGrafts {
		u.retry.Start(graftRetryPeriod)
	}
	r.Touch()
}

// overridePrune sends the Join. A neighbour without State Refresh would never show that it has missed it, or
// ignored it as FRR does, so that one gets a Graft too, which it must acknowledge.
func (r *route) overridePrune() {
	r.sendJoin()
	if u := &r.upstream; u.state == forwarding && !u.neighbor.Hello.HasStateRefresh {
		r.restartUpstream(ackPending, "a Prune must be overridden at a neighbor without State Refresh")
		r.sendGraft()
	}
}

func (r *route) scheduleOverride() {
	if u := &r.upstream; u.neighbor != nil && !u.override.Running() {
		u.override.Start(u.neighbor.Link.TOverride())
	}
}

func (r *route) seePrune(m base.JoinPrune) {
	if m.From.Link != r.path.Link {
		return
	}
	r.updateUpstreamNow()
	u := &r.upstream
	switch toUpstream := m.Upstream != nil && m.Upstream == u.neighbor; {
	case u.state == pruned && toUpstream:
		u.holdtime.Extend(base.Holdtime(m.Holdtime))
	case u.state == pruned:
	case toUpstream && m.From == u.neighbor && !u.override.Running():
		r.overridePrune() // A PruneEcho: the neighbour may have stopped already.
	default:
		r.scheduleOverride()
	}
}

func (r *route) seeJoin(m base.JoinPrune) {
	if m.Upstream != nil && m.Upstream == r.upstream.neighbor {
		r.upstream.override.Stop()
		r.Touch()
	}
}

func (r *route) graftAcknowledged(reason string) {
	if u := &r.upstream; u.state == ackPending {
		r.enterUpstream(forwarding, reason)
		u.retry.Stop()
		r.Touch()
	}
}

// refreshedUpstream handles a State Refresh from RPF'(S).
func (r *route) refreshedUpstream(pruneIndicator bool) {
	switch isPruned := r.upstream.state == pruned; {
	case isPruned && pruneIndicator:
		r.startPruneLimit()
	case isPruned:
		r.pruneAgain()
	case pruneIndicator:
		r.scheduleOverride()
	default:
		r.graftAcknowledged("a State Refresh shows that the link is not pruned")
	}
}
