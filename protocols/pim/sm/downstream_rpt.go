package sm

import (
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/pim/base"
)

// pruneState is DownstreamJPState(S,G,rpt,I) (RFC 7761 §4.5.3). PruneTmp and Prune-Pending-Tmp last only
// while one message is read, so interfaceState.prunedWithJoin takes their place.
type pruneState uint8

const (
	pruneNoInfo pruneState = iota
	prunePending
	prunePruned
	// pruneOverridden forwards as NoInfo does. It remembers who has pruned, for sharedTreeStillWanted.
	pruneOverridden
)

func (s pruneState) String() string {
	return [...]string{pruneNoInfo: "NoInfo", prunePending: "Prune-Pending", prunePruned: "Prune", pruneOverridden: "Overridden"}[s]
}

// pruned reports whether the interface is in prunes(S,G,rpt).
func (i *interfaceState) pruned() bool { return i != nil && i.states.prune == prunePruned }

// enterPrune makes every transition of the machine.
func (i *interfaceState) enterPrune(to pruneState, reason string) {
	if !fsm.Move(i.route.router().Log, i.machine("downstream (S,G,rpt)"), &i.states.prune, to, reason) {
		return
	}
	switch to {
	case pruneNoInfo:
		i.prune.stop()
		i.prune = nil
	case prunePending:
		i.prune.prunePending.Start(i.link.PrunePending())
	case prunePruned, pruneOverridden:
		i.prune.prunePending.Stop()
	}
	i.route.Touch()
}

// receiveRPTPrune takes a Prune(S,G,rpt), which may follow a Join(*,G) in its message.
func (i *interfaceState) receiveRPTPrune(from *base.Neighbor, holdtime time.Duration, withJoin bool) {
	i.prunedWithJoin = withJoin
	if i.prune == nil {
		i.prune = i.newDownstream(i.pruneExpired, i.prunePendingExpired)
	}
	i.prune.addSender(from, holdtime, i.route.now())
	switch i.states.prune {
	case pruneNoInfo, pruneOverridden:
		i.prune.expiry.Start(holdtime)
		if i.link.PrunePending() > 0 {
			i.enterPrune(prunePending, "received a Prune")
		} else {
			i.applyRPTPrune("received a Prune that nobody can override")
		}
	case prunePending, prunePruned:
		if i.pruned() || withJoin {
			i.prune.expiry.Extend(holdtime)
		}
	}
}

func (i *interfaceState) applyRPTPrune(reason string) {
	if i.sharedTreeStillWanted() {
		i.enterPrune(pruneOverridden, "a neighbor that has joined (*,G) has not pruned the source")
	} else {
		i.enterPrune(prunePruned, reason)
	}
}

// receiveRPTJoin takes a Join(S,G,rpt), or what has the same effect. The state may be nil.
func (i *interfaceState) receiveRPTJoin(from *base.Neighbor, reason string) {
	if i == nil || i.prune == nil {
		return
	}
	i.prune.senders.Remove(from)
	if _, othersPrune := i.prune.senders.Last(i.route.now(), &i.prune.expiry); othersPrune {
		i.enterPrune(pruneOverridden, reason)
	} else {
		i.enterPrune(pruneNoInfo, reason)
	}
}

// endOfStarJoin is "End of Message" after a Join(*,G), and rule 7 of §4.6.5. The state may be nil.
func (i *interfaceState) endOfStarJoin(from *base.Neighbor) {
	const reason = "a Join(*,G) came without a Prune for the source"
	switch {
	case i == nil:
	case i.prunedWithJoin:
		i.prunedWithJoin = false
	default:
		i.receiveRPTJoin(from, reason)
		i.forgetLostAssert(reason)
	}
}

func (i *interfaceState) pruneExpired() { i.enterPrune(pruneNoInfo, "the Expiry Timer expired") }

func (i *interfaceState) prunePendingExpired() { i.applyRPTPrune("no Join overrode the Prune") }
