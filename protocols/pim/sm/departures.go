package sm

import (
	"maps"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/base"
)

// This file has the departures from RFC 7761's macros and assert rules. docs/pim.md lists them, and
// departures_test.go tries each against a neighbour that does only what the RFC requires.

// Departures for a hub, whose spokes cannot hear each other's Prunes and so do not override them.

// keepStandingJoin returns to the Join state, for as long as the Join of a neighbour that has not pruned
// holds. It reports false if there is none.
func (i *interfaceState) keepStandingJoin() bool {
	now := i.route.now()
	until, stands := i.join.senders.Last(now, &i.join.expiry)
	if stands {
		i.enterJoin(joinJoined, "another neighbor's Join still holds")
		i.join.expiry.Start(until.Sub(now))
		i.route.Touch()
	}
	return stands
}

// sharedTreeStillWanted reports whether some neighbour's Join(*,G) holds, and it has sent no Prune(S,G,rpt).
func (i *interfaceState) sharedTreeStillWanted() bool {
	star := i.route.tree.star
	if star == nil || !star.on(i.link).joined() || len(i.link.Neighbors) <= 1 {
		return false
	}
	now, join := i.route.now(), star.on(i.link).join
	pruners := maps.Collect(i.prune.senders.Standing(now, &i.prune.expiry))
	for neighbor := range join.senders.Standing(now, &join.expiry) {
		if _, pruned := pruners[neighbor]; !pruned {
			return true
		}
	}
	return false
}

// Departures that end cycles of Assert, Prune and AssertCancel.

// joinIfDisplaced joins the source if a lost (S,G) assert on the interface has taken its packets off our
// shared tree. The winner may forward only because of that tree, as when the RP joins across this link.
// If we just pruned the source, the winner would stop, and we would forward and lose again for ever.
//
// It takes both the Assert and a packet, in either order. A winner's Asserts alone must not do it, or
// winner and loser would keep each other's state alive after the source has stopped.
func (s *source) joinIfDisplaced(link *base.Link) {
	displaced := link == s.rpf.Link && s.evaluate(link).shared || link == s.tree.rp.Link && len(s.rptOlist) > 0
	if !displaced || s.upstream.joined() || !s.active() {
		return
	}
	s.extend(&s.keepaliveUntil, keepalivePeriod)
	if link == s.rpf.Link {
		s.setSPTBit("an assert has displaced the shared tree")
	}
}

// joinIfDisplacedEarlier is joinIfDisplaced for the first packet after the Assert.
func (s *source) joinIfDisplacedEarlier() {
	for _, link := range [...]*base.Link{s.tree.rp.Link, s.rpf.Link} {
		if s.on(link).winner() != nil {
			s.joinIfDisplaced(link)
		}
	}
}

// servesForDR reports whether we forward to the interface's any-source members as the (S,G) assert
// winner, since the DR has lost and prunes the source. It is no part of immediate_olist(S,G), so that
// the state ends when the source stops.
func (l *sourceLink) servesForDR() bool {
	return l.state.won() && l.star.members && l.interest != exchange.Exclude
}

// Departures in Registers.

// mayHavePulledSource reports whether a source that only counts as connected may be beyond the neighbour,
// which forwards it for our Join. We then send only Null-Registers: the RP still learns of a source that
// is on the link, and never gets its own packets back.
func (s *source) mayHavePulledSource() bool {
	return s.rpf.Remote && s.rpf.Neighbor != nil &&
		(s.upstream.joined() || s.tree.rptJoinDesired() && s.tree.rp.Link == s.rpf.Link)
}

// Departures in the SPTbit.

// handoverDefersSPTBit reports whether action A6 must leave the SPTbit to a handover, since the shared
// tree may have packets in flight. lost_assert(S,G,rpt,I) then acts as if it were set, or the Join would end.
func (s *source) handoverDefersSPTBit() bool { return s.handover.pending() }

// assertTimeout is ample for a Join to reach the source, and for the first duplicate to come back.
const assertTimeout = 3 * time.Second

// limitWaitForAssert bounds the wait of §4.2.2 where both trees come over one LAN, if an interface
// gets nothing meanwhile. No Assert ever comes if the shared tree's neighbour itself takes the packets
// from that LAN.
func (s *source) limitWaitForAssert() {
	switch {
	case s.spt == sptAssumed && (s.rpf.Link != s.tree.rp.Link || s.on(s.rpf.Link).winner() != nil):
		s.setSPTBit("the trees can now be told apart")
	case s.sptBit():
	case !s.needsAssertToForward():
		s.enterSPT(sptClear, "no interface waits for an Assert")
	case s.spt == sptClear:
		s.enterSPT(sptAwaitingAssert, "both trees arrive on one interface")
	case s.spt == sptAwaitingAssert && !s.assertDue.After(s.now()):
		s.enterSPT(sptAssertOverdue, "no Assert came")
	}
}

func (s *source) needsAssertToForward() bool {
	onlyOnSourceTree := func(link kernel.LinkIndex) bool {
		return link != s.rpf.Link.Index && !slices.Contains(s.rptOlist, link)
	}
	return s.rpf.Link != nil && s.rpf.Link == s.tree.rp.Link && s.rpfPrime() != nil &&
		len(s.rptOlist) > 0 && slices.ContainsFunc(s.olist, onlyOnSourceTree)
}

// assertIsOverdue lets the next packet set the SPTbit, after limitWaitForAssert has given up.
func (s *source) assertIsOverdue() bool { return s.spt == sptAssertOverdue }

// sourceTreeIsUnproven holds back the Prune(S,G,rpt) after that. The packets may be the shared tree's
// alone, since nothing obliges the source tree's neighbour to deliver within any time.
func (s *source) sourceTreeIsUnproven() bool { return s.spt == sptAssumed }

// fallBackIfUnreachable clears the SPTbit when the source tree loses its route or its neighbour, so
// that the shared tree takes over.
func (s *source) fallBackIfUnreachable() {
	reachable := s.connected() || s.rpfPrime() != nil
	if s.reachable && !reachable {
		s.clearSPTBit("the source tree has no upstream neighbor")
		s.Touch()
	}
	s.reachable = reachable
}

// Departures that make up for the plane, which reports a flow's packets on wrong interfaces only once in 3 s.

// assertOnEarlierPacket acts, when the SPTbit is set, on another router's packet that came just before.
// The RPF interface of the RP is left to the Prune(S,G,rpt): an Assert there would be lost, and then cancelled.
func (s *source) assertOnEarlierPacket() {
	if s.wrongLink != nil && s.wrongLink != s.tree.rp.Link {
		s.assertOnData(s.wrongLink, s.Flow.Source)
	}
}

// assumeHiddenPackets acts as if packets had come on each interface where they would matter. A steady
// stream on one wrong interface uses up the reports, and so hides both the source tree and other forwarders.
func (s *source) assumeHiddenPackets(reported *base.Link) {
	if s.handoverTried && !s.sptBit() && s.treesDiverge() {
		s.handoverTried = false
		s.Touch()
	}
	for _, link := range s.allLinks() {
		l, forwarders := s.evaluate(link), len(link.Neighbors)
		if l.state.joined() || l.star.joined() {
			forwarders-- // One neighbour is downstream.
		}
		won := l.state.won() || l.star.won && !s.sptBit()
		if link != reported && forwarders > 0 && !won {
			s.assertOnRPFFailure(link)
		}
	}
}

// Departures during a graceful restart, while an adopted entry forwards to interfaces whose Joins and
// members have yet to be heard again.

// restartForwardsTo reports whether the adopted entry forwards to the interface. It takes part in
// asserts, since another router may have taken over there.
func (s *source) restartForwardsTo(link *base.Link) bool {
	entry, _ := s.Inherited()
	return slices.Contains(entry.Out, link.Index)
}

// restartKeepsSharedTree holds back the Prune(S,G,rpt) that an empty olist calls for.
func (s *source) restartKeepsSharedTree() bool {
	entry, _ := s.Inherited()
	return len(entry.Out) > 0
}

// restartKeepsJoin holds JoinDesired(S,G) for a flow that was on its source tree.
func (s *source) restartKeepsJoin() bool { return s.adopted && s.restartKeepsSharedTree() }
