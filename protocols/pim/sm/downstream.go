package sm

import (
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/internal/senders"
)

// downstream has the timers of a per-interface machine of RFC 7761 §4.5.1 to §4.5.3 outside NoInfo.
type downstream struct {
	expiry, prunePending loop.Timer
	// senders has the neighbours that have joined, or for (S,G,rpt) those that have pruned.
	senders senders.Set
}

// addSender must come before the Expiry Timer is restarted for the same message.
func (d *downstream) addSender(from *base.Neighbor, holdtime time.Duration, now time.Time) {
	d.senders.Add(from, now.Add(holdtime), now, &d.expiry)
}

func (i *interfaceState) newDownstream(expired, prunePendingExpired func()) *downstream {
	d := new(downstream)
	d.expiry.Init(i.route.router().Loop, expired)
	d.prunePending.Init(i.route.router().Loop, prunePendingExpired)
	return d
}

func (d *downstream) deadline() time.Time {
	if d == nil {
		return time.Time{}
	}
	return d.expiry.Deadline()
}

func (d *downstream) stop() {
	d.expiry.Stop()
	d.prunePending.Stop()
}

// joinState is DownstreamJPState(*,G,I) or DownstreamJPState(S,G,I) (§4.5.1, §4.5.2).
type joinState uint8

const (
	joinNoInfo       = joinState(base.NoInfo)
	joinJoined       = joinState(base.Join)
	joinPrunePending = joinState(base.PrunePending)
)

func (s joinState) String() string {
	return [...]string{joinNoInfo: "NoInfo", joinJoined: "Join", joinPrunePending: "Prune-Pending"}[s]
}

func (i *interfaceState) joinState() joinState {
	if i == nil {
		return joinNoInfo
	}
	return i.states.join
}

// joined reports whether the interface is in joins(*,G) or joins(S,G).
func (i *interfaceState) joined() bool { return i.joinState() != joinNoInfo }

// enterJoin makes every transition of the machine.
func (i *interfaceState) enterJoin(to joinState, reason string) {
	if !fsm.Move(i.route.router().Log, i.machine("downstream"), &i.states.join, to, reason) {
		return
	}
	switch to {
	case joinNoInfo:
		i.join.stop()
		i.join = nil
	case joinJoined:
		if i.join == nil {
			i.join = i.newDownstream(i.joinExpired, i.joinPrunePendingExpired)
		}
		i.join.prunePending.Stop()
	case joinPrunePending:
		i.join.prunePending.Start(i.link.PrunePending())
	}
	i.route.Touch()
}

func (i *interfaceState) receiveJoin(from *base.Neighbor, holdtime time.Duration) {
	i.enterJoin(joinJoined, "received a Join")
	i.join.addSender(from, holdtime, i.route.now())
	i.join.expiry.Extend(holdtime)
	i.forgetLostAssert("received a Join")
}

// receivePrune takes a Prune(*,G) or Prune(S,G). The state may be nil.
func (i *interfaceState) receivePrune(from *base.Neighbor) {
	if !i.joined() {
		return
	}
	i.join.senders.Remove(from)
	switch {
	case i.states.join == joinPrunePending:
	case i.link.PrunePending() > 0:
		i.enterJoin(joinPrunePending, "received a Prune")
	case !i.keepStandingJoin():
		i.enterJoin(joinNoInfo, "received a Prune that nobody can override")
	}
}

func (i *interfaceState) joinExpired() { i.enterJoin(joinNoInfo, "the Expiry Timer expired") }

func (i *interfaceState) joinPrunePendingExpired() {
	if i.keepStandingJoin() {
		return
	}
	i.enterJoin(joinNoInfo, "no Join overrode the Prune")
	pruneEcho := i.link.Outbox(i.link.Address, i.link.JoinHoldtime())
	pruneEcho.Prune(i.route.Flow.Group, i.route.macros.listed())
}
