package sm

import (
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/internal/handover"
	"mcastd/protocols/pim/base"
)

// sptHandover is a flow's move from the shared tree, or from Registers, to its source tree. It is the
// handover.Owner, and the only part of sparse mode that knows how a flow is moved.
type sptHandover struct {
	handover.Handover
	source *source
	// from is nil for Registers.
	from, to *base.Link
}

// pending reports whether the entry has yet to move. The handover may be nil.
func (h *sptHandover) pending() bool { return h != nil && h.Pending() }

// reviewHandover starts a handover when the flow has joined its source tree, and moves the entry when
// the handover is ready or can no longer succeed.
func (s *source) reviewHandover() {
	possible := s.upstream.joined() && s.reachable && len(s.rptOlist) > 0
	flowing := s.treesDiverge() && s.active() || s.registration != nil && s.registration.carriesData
	h := s.handover
	if h.pending() {
		h.review(possible, flowing)
		return
	}
	if h != nil && h.Holding() && s.sptBit() {
		h.End("the source tree has delivered")
	}
	if possible && flowing && !s.sptBit() && !s.handoverTried && s.tree.mode.handovers.FreeTap() {
		s.startHandover()
	}
}

func (s *source) startHandover() {
	s.endHandover("another handover starts")
	h, old := &sptHandover{source: s, from: s.tree.rp.Link, to: s.rpf.Link}, handover.Interface
	if h.from == nil {
		old = handover.Tunnel
	}
	s.handover, s.handoverTried = h, true
	s.tree.mode.handovers.Start(&h.Handover, h, s.Flow, old)
}

func (s *source) endHandover(reason string) {
	if s.handover != nil {
		s.handover.End(reason)
	}
}

func (h *sptHandover) review(possible, flowing bool) {
	switch s := h.source; {
	case h.Idle() && !flowing:
		s.handoverTried = false // The source tree has not failed, so the next packet may try it again.
		h.move("the source has stopped")
	case !possible:
		h.move("one of the trees is no longer joined")
	case h.from != s.tree.rp.Link || h.to != s.rpf.Link:
		h.move("an RPF interface has changed")
	case h.Idle() && h.lostAssert():
		h.move("an Assert shows that the source tree works") // Action A6 (RFC 7761 §4.6.1).
	case h.Due():
		h.move("the wait is over")
	}
}

func (h *sptHandover) move(reason string) {
	s := h.source
	delivered := h.Move(reason)
	if (delivered || h.lostAssert()) && h.to == s.rpf.Link && s.upstream.joined() && s.reachable {
		s.setSPTBit("the handover has moved the entry")
	}
}

// entry is the forwarding entry while the handover is pending. It reports the packets of both paths.
func (h *sptHandover) entry() forward.Entry {
	if h.from == nil {
		return forward.Entry{In: h.to.Index, Tap: h.to.Index}
	}
	return forward.Entry{In: h.from.Index, Out: without(h.oldOlist(), h.from), Register: true, Tap: h.to.Index}
}

// lostAssert reports whether another router has won an assert on the interface of the new path.
func (h *sptHandover) lostAssert() bool { return h.source.on(h.to).winner() != nil }

// oldOlist lists where the packets of the old path go.
func (h *sptHandover) oldOlist() []kernel.LinkIndex {
	if h.lostAssert() {
		return without(h.source.rptOlist, h.to)
	}
	return h.source.rptOlist
}

// takeReport reports whether the handover, which may be nil, has dealt with a report. Reports of
// packets from before the move may still come after it.
func (h *sptHandover) takeReport(link *base.Link, report forward.Report) bool {
	switch {
	case h == nil:
		return false
	case link == h.to && report.Kind == forward.Tapped:
		h.NewPacket(report.Packet)
		return true
	case link == h.from && report.Kind == forward.Register:
		h.OldPacket(report.Packet)
		return true
	default:
		return link == h.to && h.Pending()
	}
}

// takeDecapsulated returns where the packet of a Register or an SA is to go now.
func (h *sptHandover) takeDecapsulated(data []byte) []kernel.LinkIndex {
	if h.Hold(data) {
		return nil
	}
	if !h.Pending() {
		return h.source.rptOlist
	}
	out := h.oldOlist()
	if duplicate := h.OldPacket(data); duplicate {
		// The native copy has gone everywhere but back up the source tree, where a router may be
		// waiting for this one to end its own handover.
		return slices.DeleteFunc(slices.Clone(out), func(link kernel.LinkIndex) bool { return link != h.to.Index })
	}
	return out
}

// Outgoing implements handover.Owner. The shared tree also serves the receivers on its own interface.
func (h *sptHandover) Outgoing(servedByOldPath bool) []kernel.LinkIndex {
	return slices.DeleteFunc(slices.Clone(h.source.olist), func(link kernel.LinkIndex) bool {
		_, shared := slices.BinarySearch(h.source.rptOlist, link)
		return link == h.to.Index || shared != servedByOldPath
	})
}

// Send implements handover.Owner.
func (h *sptHandover) Send(packet []byte, out []kernel.LinkIndex) {
	h.source.router().SendData(packet, out)
}

// PathsMet implements handover.Owner. The SPTbit prunes the shared tree, or stops the Registers.
func (h *sptHandover) PathsMet() {
	h.source.setSPTBit("a packet came by both trees")
	h.source.Touch()
}

// Review implements handover.Owner.
func (h *sptHandover) Review() { h.source.Touch() }

// Yield implements handover.Owner.
func (h *sptHandover) Yield() {
	h.move("another flow needs the tap")
	h.source.Touch()
	h.source.Settle()
}

// Ended implements handover.Owner.
func (h *sptHandover) Ended(held [][]byte) {
	h.source.handover = nil
	for _, data := range held {
		h.source.decapsulate(data)
	}
}
