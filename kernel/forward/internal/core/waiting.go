package core

import (
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
)

const (
	// ReportInterval is the time between two reports of a miss or a wrong link for one flow, and so
	// the time for which packets are held. It is what Linux uses for wrong links.
	ReportInterval = 3 * time.Second

	heldPerFlow = 8
	// The queue is measured in bytes, with an allowance for the records around each packet. Once it
	// is half full, only links that hold little may add to it, so that a flood on some links
	// leaves space for the others.
	holdBytes            = 32 << 20
	bytesPerLinkWhenBusy = 64 << 10
	packetOverhead       = 256
)

type heldPacket struct {
	link   kernel.LinkIndex
	header datagram.Header
	packet []byte
	// own means that the host itself sent it on the link.
	own bool
}

func (h heldPacket) cost() int { return len(h.packet) + packetOverhead }

type wait struct {
	flow    forward.Flow
	until   time.Time
	packets []heldPacket
}

// holdQueue holds the first packets of flows that have no entry.
type holdQueue struct {
	byGroup map[netip.Addr]map[netip.Addr]*wait
	byAge   []*wait
	used    int
	usedBy  map[kernel.LinkIndex]int
}

func newHoldQueue() holdQueue {
	return holdQueue{byGroup: make(map[netip.Addr]map[netip.Addr]*wait), usedBy: make(map[kernel.LinkIndex]int)}
}

// hold keeps a copy of the packet if there is room, and reports whether its flow began to wait.
func (r *holdQueue) hold(held heldPacket, now time.Time) (began bool) {
	r.expire(now)
	if r.used > holdBytes || r.used > holdBytes/2 && r.usedBy[held.link] > bytesPerLinkWhenBusy {
		return false
	}
	flow := held.header.Flow
	w := r.byGroup[flow.Group][flow.Source]
	if began = w == nil; began {
		w = &wait{flow: flow, until: now.Add(ReportInterval)}
		if r.byGroup[flow.Group] == nil {
			r.byGroup[flow.Group] = make(map[netip.Addr]*wait)
		}
		r.byGroup[flow.Group][flow.Source] = w
		r.byAge = append(r.byAge, w)
	}
	if len(w.packets) < heldPerFlow {
		held.packet = slices.Clone(held.packet)
		w.packets = append(w.packets, held)
		r.charge(held.link, held.cost())
	}
	return began
}

// take removes and returns the packets that an entry for the flow would match.
func (r *holdQueue) take(flow forward.Flow, now time.Time) (packets []heldPacket) {
	r.expire(now)
	sources := r.byGroup[flow.Group]
	if flow.Source.IsValid() {
		if w := sources[flow.Source]; w != nil {
			return r.remove(w)
		}
		return nil
	}
	for _, w := range sources {
		packets = append(packets, r.remove(w)...)
	}
	slices.SortStableFunc(packets, func(a, b heldPacket) int { return a.header.Flow.Compare(b.header.Flow) })
	return packets
}

func (r *holdQueue) expire(now time.Time) {
	for len(r.byAge) > 0 && (r.byAge[0].packets == nil || !now.Before(r.byAge[0].until)) {
		if r.byAge[0].packets != nil {
			r.remove(r.byAge[0])
		}
		r.byAge[0], r.byAge = nil, r.byAge[1:]
	}
}

func (r *holdQueue) remove(w *wait) (packets []heldPacket) {
	packets, w.packets = w.packets, nil
	for _, held := range packets {
		r.charge(held.link, -held.cost())
	}
	delete(r.byGroup[w.flow.Group], w.flow.Source)
	if len(r.byGroup[w.flow.Group]) == 0 {
		delete(r.byGroup, w.flow.Group)
	}
	return packets
}

func (r *holdQueue) charge(link kernel.LinkIndex, cost int) {
	r.used += cost
	if r.usedBy[link] += cost; r.usedBy[link] == 0 {
		delete(r.usedBy, link)
	}
}
