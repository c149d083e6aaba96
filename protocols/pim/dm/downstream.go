package dm

import (
	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/pim/base"
)

// pruneState is that of the downstream machine (RFC 3973 §4.4.2).
type pruneState uint8

const (
	noPrune pruneState = iota
	prunePending
	branchPruned
)

func (s pruneState) String() string { return [...]string{"NoInfo", "PrunePending", "Pruned"}[s] }

// enterPrune makes every transition of the downstream machine. The caller starts the new state's timer.
func (b *branch) enterPrune(state pruneState, reason string) (changed bool) {
	return fsm.Move(b.route.log(), b.route.machine("dense downstream", b.link), &b.prune, state, reason)
}

func (r *route) receivePrune(from *base.Neighbor, holdtime uint16) {
	link := from.Link
	b := r.branch(link)
	if b.winner == from {
		// It has since lost to this router, and each would wait for the other to forward.
		b.clearAssert("the winner has pruned this router")
	}
	r.assertIfNotForwarder(link)
	if link == r.path.Link {
		return
	}
	b.holdtime = max(b.holdtime, holdtime)
	switch delay := link.PrunePending(); {
	case b.prune == prunePending:
	case b.prune == noPrune && delay > 0:
		b.enterPrune(prunePending, "received a Prune")
		b.pruneTimer.Start(delay)
		// The spokes of a hub do not hear each other's Prunes, and the RFC's echo comes too late to override.
		if b.assert != loser && r.couldAssert(link) {
			b.sendPruneEcho()
		}
	default:
		b.enterPrune(branchPruned, "received a Prune that nobody can override")
		b.pruneTimer.Extend(base.Holdtime(holdtime))
		r.Disown(link)
	}
}

// receiveJoin handles a Join or a Graft.
func (r *route) receiveJoin(from *base.Neighbor, reason string) {
	if b := r.find(from.Link); b != nil {
		if b.winner == from {
			// Its route now leads over the link. If it won with a State Refresh, it owes no AssertCancel.
			b.clearAssert("the winner has joined this router")
		}
		b.unprune(reason)
	}
	r.assertIfNotForwarder(from.Link)
}

func (b *branch) pruneTimedOut() {
	if b.prune == branchPruned {
		b.unprune("the Prune Timer has expired")
		return
	}
	r := b.route
	b.enterPrune(branchPruned, "no Join has overridden the Prune")
	b.pruneTimer.Start(base.Holdtime(b.holdtime) - b.link.PrunePending())
	if len(b.link.Neighbors) > 1 {
		b.sendPruneEcho()
	}
	r.Disown(b.link)
	r.Touch()
}

func (b *branch) sendPruneEcho() {
	b.link.Outbox(b.link.Address, b.holdtime).Prune(b.route.Flow.Group, b.route.source())
}

// unprune moves to NoInfo.
func (b *branch) unprune(reason string) {
	if b.enterPrune(noPrune, reason) {
		b.holdtime = 0
		b.pruneTimer.Stop()
		b.route.Touch()
	}
}
