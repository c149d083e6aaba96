package mroute

import (
	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/core"
)

// ownFlow is a flow whose incoming link is local, and so stands for the host. To the kernel its packets
// arrive on the link that they were sent on. Its entry is kept out of the kernel until a packet tells
// which that is, so that the kernel holds that packet meanwhile.
type ownFlow struct {
	sentOn kernel.LinkIndex
	// packets is how many had been accepted at the last packet from another link.
	packets uint64
}

// trackOwn takes note of a flow's new rule.
func (b *backend) trackOwn(flow forward.Flow, rule, previous *core.Rule) {
	if !flow.Source.IsValid() || !b.plane.Locked().IsLocal(rule.In) {
		delete(b.own, flow)
		return
	}
	if b.own[flow] != nil {
		return
	}
	own := new(ownFlow)
	if m := b.misses.byGroup[flow.Group][flow.Source]; m != nil {
		own.sentOn = b.vifs.links[m.arrival]
	} else if previous != nil {
		own.sentOn = previous.In // An inherited entry has the link that the last process learned.
	}
	b.own[flow] = own
}

// ownArrival reports whether an upcall showed the link that a flow is sent on. While packets still come
// by the last one, it is taken for a copy that another router sent back.
func (b *backend) ownArrival(flow forward.Flow, rule *core.Rule, arrival vif) bool {
	own := b.own[flow]
	if own == nil {
		return false
	}
	before := own.packets
	if own.packets = b.socket.counters(flow).Packets; own.packets != before {
		return false
	}
	own.sentOn = b.vifs.links[arrival]
	return b.program(flow, rule) == nil
}
