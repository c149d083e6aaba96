package dm

import (
	"cmp"
	"net/netip"
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

const assertTime = 180 * time.Second

var infinite = packet.Metric{Preference: packet.MaxPreference, Cost: packet.MaxCost}

// assertState is that of the machine of RFC 3973 §4.6.4.
type assertState uint8

const (
	noAssert assertState = iota
	winner
	loser
)

func (s assertState) String() string { return [...]string{"NoInfo", "Winner", "Loser"}[s] }

// assertMetric is assert_metric (RFC 3973 §4.6.1).
type assertMetric struct {
	metric  packet.Metric
	address netip.Addr
}

// beats never holds for an infinite metric, which is an AssertCancel.
func (c assertMetric) beats(other assertMetric) bool {
	return !c.metric.Infinite() && cmp.Or(c.metric.Compare(other.metric), other.address.Compare(c.address)) < 0
}

func (b *branch) winnerMetric() assertMetric { return assertMetric{b.metric, b.winner.Address} }

// isDownstream is the RFC's CouldAssert(S,G,I), except that it is false with no route to the source.
func (r *route) isDownstream(link *base.Link) bool { return r.path.Link != nil && r.path.Link != link }

// isAlternate reports whether the link is on an equal-cost path to the source that the flow does not use.
// A router nearer to the source forwards there. If this one did too, two routers that chose different paths
// would form a loop. An Assert may not end it: the nearer router may be restarting, or lose on its address.
func (r *route) isAlternate(link *base.Link) bool {
	return r.isDownstream(link) && r.path.LeadsOver(link)
}

// couldAssert reports whether this router may forward to the link.
func (r *route) couldAssert(link *base.Link) bool {
	return r.isDownstream(link) && !r.path.LeadsOver(link)
}

// metric is that of the route to the source, kept below what would read as an AssertCancel.
func (r *route) metric() packet.Metric {
	return packet.Metric{Preference: min(r.path.Metric.Preference, packet.MaxPreference-1), Cost: min(r.path.Metric.Cost, packet.MaxCost-1)}
}

// myAssertMetric is my_assert_metric(S,G,I).
func (r *route) myAssertMetric(link *base.Link) assertMetric {
	if !r.couldAssert(link) {
		return assertMetric{metric: infinite}
	}
	return assertMetric{r.metric(), link.Address}
}

func (r *route) sendAssert(link *base.Link, metric packet.Metric) {
	link.Send(&packet.Assert{Group: r.Flow.Group, Source: r.Flow.Source, Metric: metric, RPT: metric == infinite})
}

// dataOnDownstream handles a packet on another link than the RPF link. The plane reports one such packet
// of a flow in 3 s, so packets on a link whose assert is over can mask duplicates on the other links for
// good. Such a report therefore starts an assert on those too.
func (r *route) dataOnDownstream(link *base.Link) {
	b := r.branch(link)
	if b.assert != noAssert || link == r.lastAlternate {
		for _, other := range r.tree.mode.neighborLinks {
			if other != link && r.mayNeedAssert(other) {
				r.startAssert(other)
			}
		}
	}
	if b.assert != loser {
		r.startAssert(link)
	}
	if r.isAlternate(link) {
		r.lastAlternate = link
	}
}

// mayNeedAssert reports whether another router's packets on the link would need an assert.
func (r *route) mayNeedAssert(link *base.Link) bool {
	b := r.find(link)
	members, _ := r.members(link)
	return (b == nil || b.assert == noAssert) && (members || !b.isPruned() || r.isAlternate(link))
}

// startAssert starts an assert. On an alternate link its only use is to learn which router to prune.
func (r *route) startAssert(link *base.Link) {
	if r.couldAssert(link) {
		r.branch(link).win("data has arrived on a downstream interface")
	} else if r.isAlternate(link) {
		r.sendAssert(link, infinite)
	}
}

// receiveMetric handles an Assert or a State Refresh, whose metric holds for the given time.
func (r *route) receiveMetric(from *base.Neighbor, metric packet.Metric, holdtime time.Duration) {
	b, theirs := r.branch(from.Link), assertMetric{metric, from.Address}
	switch preferred := theirs.beats(r.myAssertMetric(b.link)); {
	case b.winner == from && preferred:
		b.metric = metric
		b.assertTimer.Start(holdtime)
	case b.winner == from:
		b.clearAssert("the winner has cancelled, or its metric has become worse than ours")
	case b.assert == loser && !theirs.beats(b.winnerMetric()):
	case preferred:
		b.enterAssert(loser, from, "received a preferred Assert or State Refresh")
		b.metric = metric
		b.assertTimer.Start(holdtime)
		b.pruneWinner()
	case r.couldAssert(b.link):
		b.win("received an inferior Assert or State Refresh")
	}
}

// enterAssert makes every transition of the assert machine. The neighbour is the winner, in the state Loser.
func (b *branch) enterAssert(state assertState, neighbor *base.Neighbor, reason string) {
	fsm.Move(b.route.log(), b.route.machine("dense assert", b.link), &b.assert, state, reason)
	b.winner = neighbor
}

func (b *branch) win(reason string) {
	b.enterAssert(winner, nil, reason)
	b.metric = b.route.metric()
	b.assertTimer.Start(assertTime)
	b.route.sendAssert(b.link, b.metric)
}

// pruneWinner tells the winner that this router needs no packets from it. It does not while the link has
// members: the winner must serve them, and FRR would stop if it were pruned.
func (b *branch) pruneWinner() {
	r := b.route
	b.unprunedRefreshes = 0
	if members, _ := r.members(b.link); r.isDownstream(b.link) && !members {
		b.link.Outbox(b.winner.Address, uint16(b.assertTimer.Remaining()/time.Second)).Prune(r.Flow.Group, r.source())
	}
}

// pruneWinnerAgain handles a State Refresh which shows that the winner has lost our Prune, or that another
// neighbour has overridden it. Where there is one, the Prune is repeated only as often as it would expire.
func (b *branch) pruneWinnerAgain() {
	const refreshesPerAssert = 3
	b.unprunedRefreshes++
	if len(b.link.Neighbors) == 1 || b.unprunedRefreshes >= refreshesPerAssert {
		b.pruneWinner()
	}
}

// assertIfNotForwarder makes the link's forwarder assert, so that a router downstream corrects its RPF'(S).
func (r *route) assertIfNotForwarder(link *base.Link) {
	if b := r.find(link); b != nil && b.assert == loser || r.isAlternate(link) {
		r.sendAssert(link, r.myAssertMetric(link).metric)
	}
}

// cancelAssert moves to NoInfo, and lets the losers take over from a winner (RFC 3973 §4.6.2).
func (b *branch) cancelAssert(reason string) {
	if b.assert == winner {
		b.route.sendAssert(b.link, infinite)
	}
	b.clearAssert(reason)
}

// cancelRefreshAssert sends an AssertCancel on a link to which this router can no longer forward. A State
// Refresh counts as an assert there, though its sender stays in NoInfo (RFC 3973 §4.6.4), so the other
// routers would go on yielding to this one, or keep it as RPF'(S) whatever their routes say.
func (r *route) cancelRefreshAssert(link *base.Link) {
	if r.incoming == nil || r.incoming == link || r.refreshed.IsZero() && r.origination.state == notOriginator {
		return
	}
	if b := r.find(link); b == nil || b.assert == noAssert {
		r.sendAssert(link, infinite)
	}
}

func (b *branch) assertTimedOut() { b.clearAssert("the Assert Timer has expired") }

// clearAssert moves to NoInfo, and sends nothing.
func (b *branch) clearAssert(reason string) {
	b.enterAssert(noAssert, nil, reason)
	b.assertTimer.Stop()
	b.route.Touch()
}
