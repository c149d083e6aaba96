package sm

import (
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/packet"
)

// A whole SA cache may come at once. Its Null-Registers leave at a pace that sockets and queues can take.
const relayBurst, relayGap = 256, 100 * time.Microsecond

// relays registers the sources of SAs to the anycast RPs that have no MSDP peers (RFC 4610 §5.1). Such
// a source needs no route here, since only those members know who wants it.
type relays struct {
	mode *Mode
	// on means that some set has such a member.
	on        bool
	refreshes map[forward.Flow]*loop.Timer
	// lastSlot is when the last of the first Null-Registers is due.
	lastSlot time.Time
}

// restart follows a change of the sets. MSDP then tells of every SA again.
func (r *relays) restart() {
	for _, refresh := range r.refreshes {
		refresh.Stop()
	}
	wasOn := r.on
	r.on, r.refreshes, r.lastSlot = false, make(map[forward.Flow]*loop.Timer), time.Time{}
	for _, set := range r.mode.anycast {
		r.on = r.on || len(set.withoutMSDP) > 0
	}
	if msdp := r.mode.env.MSDP; msdp != nil && (r.on || wasOn) {
		msdp.SetWantedGroup(exchange.EveryGroup, r.on)
	}
}

// follow takes an SA that is new, repeated or gone, with its packet or nil.
func (r *relays) follow(flow forward.Flow, active bool, data []byte) {
	switch refresh := r.refreshes[flow]; {
	case !r.on:
	case !active && refresh != nil:
		refresh.Stop()
		delete(r.refreshes, flow)
	case active && refresh == nil:
		refresh = new(loop.Timer)
		refresh.Init(r.mode.router.Loop, func() { r.register(flow, nil) })
		r.refreshes[flow] = refresh
		if wait := r.nextSlot(); wait > 0 && data == nil {
			refresh.Start(wait)
		} else {
			r.register(flow, data)
		}
	case active && data != nil:
		r.register(flow, data)
	}
}

// nextSlot returns how long a new SA's first Null-Register waits. Once the slots fill a whole period, it
// picks a random time in the period.
func (r *relays) nextSlot() time.Duration {
	l := r.mode.router.Loop
	wait := max(r.lastSlot.Sub(l.Now()), -relayBurst*relayGap) + relayGap
	if wait > registerSuppressionTime {
		return l.Between(0, registerSuppressionTime)
	}
	r.lastSlot = l.Now().Add(wait)
	return wait
}

// register sends the packet, or with none a Null-Register, which is repeated as often as a DR's.
func (r *relays) register(flow forward.Flow, data []byte) {
	m := r.mode
	r.refreshes[flow].Start(m.registerPause())
	if !m.router.Running() {
		return
	}
	t := m.tree(flow.Group)
	if t == nil || !t.isRP() {
		return
	}
	set := t.anycastSet()
	header, message := kernel.Packet{Source: set.self}, &packet.Register{Null: true, Source: flow.Source, Group: flow.Group}
	if data != nil {
		header.TrafficClass, header.DataClass, message = trafficClass(data), true, &packet.Register{Data: data}
	}
	for _, header.Destination = range set.withoutMSDP {
		m.router.Unicast(header, message)
	}
}
