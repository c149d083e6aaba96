package sm

import (
	"time"

	"mcastd/protocols/internal/fsm"
)

// pruneState is DownstreamJPState(S,G,rpt,I) (RFC 7761 §4.5.3). PruneTmp and Prune-Pending-Tmp last only
// while one message is read, so interfaceState.prunedWithJoin takes their place.
type pruneState uint8

const (
	pruneNoInfo pruneState = iota
	prunePending
	prunePruned
)

func (s pruneState) String() string {
	return [...]string{pruneNoInfo: "NoInfo", prunePending: "Prune-Pending", prunePruned: "Prune"}[s]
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
	case prunePruned:
	}
	i.route.Touch()
}

// receiveRPTPrune takes a Prune(S,G,rpt), which may follow a Join(*,G) in its message.
func (i *interfaceState) receiveRPTPrune(holdtime time.Duration, withJoin bool) {
	i.prunedWithJoin = withJoin
	if i.states.prune != pruneNoInfo {
		if i.pruned() || withJoin {
			i.prune.expiry.Extend(holdtime)
		}
		return
	}
	i.prune = i.newDownstream(i.pruneExpired, i.prunePendingExpired)
	i.prune.expiry.Start(holdtime)
	if i.link.PrunePending() > 0 {
		i.enterPrune(prunePending, "received a Prune")
	} else {
		i.enterPrune(prunePruned, "the only neighbor sent a Prune")
	}
}

// receiveRPTJoin takes a Join(S,G,rpt). The state may be nil.
func (i *interfaceState) receiveRPTJoin() {
	if i != nil {
		i.enterPrune(pruneNoInfo, "received a Join")
	}
}

// endOfStarJoin is "End of Message" after a Join(*,G), and rule 7 of §4.6.5. The state may be nil.
func (i *interfaceState) endOfStarJoin() {
	const reason = "a Join(*,G) came without a Prune for the source"
	switch {
	case i == nil:
	case i.prunedWithJoin:
		i.prunedWithJoin = false
	default:
		i.enterPrune(pruneNoInfo, reason)
		i.forgetLostAssert(reason)
	}
}

func (i *interfaceState) pruneExpired() { i.enterPrune(pruneNoInfo, "the Expiry Timer expired") }

func (i *interfaceState) prunePendingExpired() {
	i.enterPrune(prunePruned, "no Join overrode the Prune")
}
