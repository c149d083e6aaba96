package dm

import (
	"cmp"
	"math"
	"slices"
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// refreshLimit is RefreshLimitInterval. It lets through the shortest interval that a message can name.
const refreshLimit = 500 * time.Millisecond

type originationState uint8

const (
	notOriginator originationState = iota
	originator
)

func (s originationState) String() string { return [...]string{"NotOriginator", "Originator"}[s] }

// origination is the state machine of RFC 3973 §4.5.2. The route's activeUntil serves as SAT.
type origination struct {
	state originationState
	// timer is SRT, and runs in the state Originator.
	timer loop.Timer
	// ttl is the highest that has been seen, or zero. With sampling, another packet is awaited.
	ttl      uint8
	sampling bool
	sent     uint8
}

// enterOrigination makes every transition of the origination machine.
func (r *route) enterOrigination(state originationState, reason string) {
	o := &r.origination
	switch {
	case !fsm.Move(r.log(), r.machine("dense origination", nil), &o.state, state, reason):
	case state == originator:
		o.ttl, o.sent = 0, 0
		o.timer.Start(base.StateRefreshInterval)
	default:
		o.timer.Stop()
	}
}

// sample handles a packet of a directly connected source. The packet itself may be nil.
func (r *route) sample(data []byte) {
	o := &r.origination
	r.enterOrigination(originator, "a directly connected source has sent a packet")
	o.sampling = data == nil
	if data != nil {
		o.ttl = max(o.ttl, base.TTL(data))
	}
}

func (r *route) originate() {
	o, link := &r.origination, r.path.Link
	o.timer.Start(base.StateRefreshInterval)
	o.sent, o.sampling = (o.sent+1)%3, true
	r.sendRefresh(packet.StateRefresh{
		Group: r.Flow.Group, Source: r.Flow.Source,
		Originator: cmp.Or(link.Kernel.Routable(r.tree.mode.router.Family), link.Address),
		TTL:        cmp.Or(o.ttl, math.MaxUint8), PruneNow: o.sent == 0,
		Interval: uint8(base.StateRefreshInterval / time.Second),
	})
}

// refreshAssertTime is how long a State Refresh holds as an assert.
func refreshAssertTime(m *packet.StateRefresh) time.Duration {
	return 3 * cmp.Or(time.Duration(m.Interval)*time.Second, base.StateRefreshInterval)
}

// receiveRefresh makes a route for a source that it does not know, as RFC 3973 §4.3.4 allows after a
// start, since a branch that is pruned upstream has no other way to learn of it.
func (m *mode) receiveRefresh(received base.Received) {
	message, from := received.Message.(*packet.StateRefresh), received.From
	t := m.treeOn(from.Link, message.Group)
	if t == nil {
		return
	}
	known := t.routes[message.Source] != nil
	r := t.route(from.Link, message.Source)
	if r == nil {
		return
	}
	lostBefore := r.branch(from.Link).winner == from
	r.receiveMetric(from, message.Metric, refreshAssertTime(message))
	if from != r.rpfNeighbor() {
		if b := r.branch(from.Link); lostBefore && b.winner == from && !message.Pruned {
			b.pruneWinnerAgain()
		}
		return
	}
	if !known && (message.Pruned || !r.row().Joined) {
		r.enterUpstream(pruned, "a State Refresh names an unknown source")
	}
	r.updateUpstreamNow()
	r.refreshedUpstream(message.Pruned)
	if now := r.loop().Now(); message.TTL > 1 && now.Sub(r.refreshed) >= refreshLimit {
		r.refreshed = now
		message.TTL--
		r.sendRefresh(*message)
	}
}

// sendRefresh passes a State Refresh down the tree (RFC 3973 §4.5.1).
func (r *route) sendRefresh(m packet.StateRefresh) {
	m.Metric, m.MaskLen = r.metric(), r.path.MaskLen
	for _, link := range r.tree.mode.neighborLinks {
		b := r.find(link)
		if !r.couldAssert(link) || b != nil && b.assert == loser {
			continue
		}
		m.Pruned, m.AssertOverride = b.isPruned(), b == nil || b.assert == noAssert
		if m.Pruned && isRefreshCapable(link) {
			b.pruneTimer.Start(base.Holdtime(b.holdtime))
		}
		if !m.AssertOverride {
			b.assertTimer.Start(refreshAssertTime(&m))
		}
		link.Send(&m)
	}
	r.Touch()
}

// isRefreshCapable is StateRefreshCapable(I).
func isRefreshCapable(link *base.Link) bool {
	return !slices.ContainsFunc(link.Neighbors, func(n *base.Neighbor) bool { return !n.Hello.HasStateRefresh })
}
