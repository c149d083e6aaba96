package dm

import (
	"slices"

	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// branch is a route's state on one link: the downstream machine of RFC 3973 §4.4.2, and the assert
// machine. A link on which both are in NoInfo has none.
type branch struct {
	route *route
	link  *base.Link

	prune pruneState
	// holdtime is the largest of the active Prunes, in seconds.
	holdtime uint16
	// pruneTimer is PPT in prunePending, and PT in branchPruned.
	pruneTimer loop.Timer

	assert assertState
	// winner is set in the state loser. The metric is the winner's, whoever that is.
	winner      *base.Neighbor
	metric      packet.Metric
	assertTimer loop.Timer
	// unprunedRefreshes counts the winner's State Refreshes without the P bit since this router pruned it.
	unprunedRefreshes uint8
}

func (r *route) search(link *base.Link) int {
	at, _ := slices.BinarySearchFunc(r.branches, link, func(b *branch, l *base.Link) int { return compareLinks(b.link, l) })
	return at
}

// find returns nil for a link with no state. A link that went down in this turn may share its index.
func (r *route) find(link *base.Link) *branch {
	for _, b := range r.branches[r.search(link):] {
		if b.link == link {
			return b
		}
		if b.link.Index != link.Index {
			break
		}
	}
	return nil
}

func (r *route) branch(link *base.Link) *branch {
	if b := r.find(link); b != nil {
		return b
	}
	b, index := &branch{route: r, link: link}, r.tree.mode.branches
	b.pruneTimer.Init(r.loop(), b.pruneTimedOut)
	b.assertTimer.Init(r.loop(), b.assertTimedOut)
	r.branches = slices.Insert(r.branches, r.search(link), b)
	if index[link] == nil {
		index[link] = map[*branch]struct{}{}
	}
	index[link][b] = struct{}{}
	return b
}

func (r *route) dropEmptyBranches() {
	index := r.tree.mode.branches
	r.branches = slices.DeleteFunc(r.branches, func(b *branch) bool {
		if b.prune != noPrune || b.assert != noAssert {
			return false
		}
		delete(index[b.link], b)
		if len(index[b.link]) == 0 {
			delete(index, b.link)
		}
		return true
	})
}

// isPruned is false for a nil branch.
func (b *branch) isPruned() bool { return b != nil && b.prune == branchPruned }

// outgoing accepts a nil branch. Dense mode has no Join state.
func (b *branch) outgoing(link *base.Link, members bool) base.Outgoing {
	outgoing := base.Outgoing{Link: link, LocalReceivers: members, AssertWinner: b != nil && b.assert == winner}
	if b != nil && b.prune == prunePending {
		outgoing.State = base.PrunePending
	}
	return outgoing
}

func (b *branch) pathChanged() {
	r := b.route
	if b.link == r.path.Link {
		b.unprune("the interface has become the RPF interface")
	}
	wasDownstream := r.incoming != nil && r.incoming != b.link
	switch {
	case wasDownstream != r.isDownstream(b.link), b.assert == winner && !r.couldAssert(b.link):
		b.cancelAssert("CouldAssert has changed")
	case b.link == r.incoming && r.path.Link == nil:
		b.cancelAssert("there is no route to the source")
	case b.assert == loser && r.couldAssert(b.link) && r.myAssertMetric(b.link).beats(b.winnerMetric()):
		b.cancelAssert("our metric has become better than the winner's")
	case b.link == r.path.Link && b.assert == loser && b.winner == r.nextHop && r.path.Neighbor != nil && r.path.Neighbor != b.winner:
		// It may have lost its route, and sends no AssertCancel if it won with a State Refresh. If it still
		// forwards, the new next hop answers our Graft with an Assert.
		b.clearAssert("the winner is no longer the next hop")
	case b.assert == winner && b.metric != r.metric():
		b.win("our metric has changed") // The losers would go on yielding to the old one.
	}
}
