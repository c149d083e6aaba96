package sm

import (
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/base"
)

// receiveReport is "On receipt of data" (RFC 7761 §4.2) for a packet that the plane has reported.
func (s *source) receiveReport(link *base.Link, report forward.Report) {
	if link == s.rpf.Link || link == s.tree.rp.Link {
		s.Examine(report.Packet)
	}
	first := !s.active()
	s.notePackets(link)
	if first {
		s.joinIfDisplacedEarlier()
	}
	if report.Kind == forward.Miss && s.direct {
		s.announce(forwarded(report.Packet))
	}
	s.Settle()
	if s.Closed() || s.handover.takeReport(link, report) {
		return
	}
	switch {
	case link == s.rpf.Link && s.assertIsOverdue():
		s.enterSPT(sptAssumed, "a packet came after the wait for an Assert")
	case link == s.rpf.Link && s.packetSetsSPTBit():
		s.setSPTBit("a packet came by the source tree")
	case report.Kind == forward.WrongLink:
		s.receiveOnWrongLink(link)
	}
	if report.Kind == forward.Register && link == s.rpf.Link {
		s.encapsulate(report.Packet)
	}
}

func (s *source) receiveOnWrongLink(link *base.Link) {
	if link == s.wrongLink {
		s.assumeHiddenPackets(link)
	}
	s.wrongLink = link
	s.assertOnRPFFailure(link)
}

// assertOnRPFFailure sends the Assert, if any, that a packet on an outgoing interface calls for.
func (s *source) assertOnRPFFailure(link *base.Link) {
	if s.sptBit() {
		s.assertOnData(link, s.Flow.Source)
	} else if l := s.evaluate(link); l.inRPTOlist() {
		s.tree.star.assertOnData(link, s.Flow.Source)
	}
}

// treesDiverge reports whether the shared tree has receivers, and arrives on another interface than
// the source tree. It is then needed until the SPTbit is set.
func (s *source) treesDiverge() bool {
	return s.tree.rp.Link != nil && s.tree.rp.Link != s.rpf.Link && len(s.rptOlist) > 0
}

// forward sets the entry in the plane. A joined flow has its entry before its first packet, unless
// that packet has yet to show which tree it takes, or that a connected source is there at all.
func (s *source) forward() {
	ready := s.upstream.joined() && s.rpf.Link != nil && !s.connected() && (s.sptBit() || !s.treesDiverge())
	if !s.active() && !ready && !s.handover.pending() {
		s.Unforward()
		s.counted = 0
		return
	}
	s.Forward(s.entry())
}

// entry is the forwarding rule of §4.2. It asks for reports while one packet would change a macro.
func (s *source) entry() forward.Entry {
	if s.handover.pending() {
		return s.handover.entry()
	}
	awaited := s.packetSetsSPTBit()
	in, out, report := s.tree.rp.Link, s.rptOlist, s.keepaliveUntil.IsZero() && s.checkSwitchToSPT()
	switch {
	case s.sptBit() || awaited && !s.treesDiverge():
		in, out, report = s.rpf.Link, s.olist, awaited || s.registering()
	case in == nil || s.direct || len(out) == 0 && s.connected():
		in, out = s.rpf.Link, nil
	}
	report = report || !s.active() || s.TTLTooLow() || in == s.rpf.Link && s.connected() && !s.direct
	return forward.Entry{In: in.IndexOrZero(), Out: without(out, in), Register: report}
}
