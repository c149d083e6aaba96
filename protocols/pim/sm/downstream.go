package sm

import (
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
)

// downstream has the timers of a per-interface machine of RFC 7761 §4.5.1 to §4.5.3 outside NoInfo.
type downstream struct {
	expiry, prunePending loop.Timer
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

func (i *interfaceState) receiveJoin(holdtime time.Duration) {
	i.enterJoin(joinJoined, "received a Join")
	i.join.expiry.Extend(holdtime)
	i.forgetLostAssert("received a Join")
}

func (i *interfaceState) receivePrune() {
	switch {
	case i.joinState() != joinJoined:
	case i.link.PrunePending() > 0:
		i.enterJoin(joinPrunePending, "received a Prune")
	default:
		i.enterJoin(joinNoInfo, "the only neighbor sent a Prune")
	}
}

func (i *interfaceState) joinExpired() { i.enterJoin(joinNoInfo, "the Expiry Timer expired") }

func (i *interfaceState) joinPrunePendingExpired() {
	i.enterJoin(joinNoInfo, "no Join overrode the Prune")
	pruneEcho := i.link.Outbox(i.link.Address, i.link.JoinHoldtime())
	pruneEcho.Prune(i.route.Flow.Group, i.route.macros.listed())
}
