package sm

import (
	"net/netip"
	"slices"

	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/base"
)

// This file has the macros of RFC 7761. None of them changes any state. Where one differs from the
// RFC, it does so through a function of departures.go.

// isRP is I_am_RP(G).
func (t *tree) isRP() bool { return t.rp.Status == base.ThisRouter }

// connected is DirectlyConnected(S).
func (s *source) connected() bool { return s.rpf.Status == base.Connected }

// keptAlive reports whether KeepaliveTimer(S,G) runs. An SA holds it for as long as MSDP has the SA.
func (s *source) keptAlive() bool {
	return !s.keepaliveUntil.IsZero() || s.tree.learnedByMSDP(s.Flow.Source)
}

// The upstream neighbours (§4.1.5).

// rpfPrime is RPF'(*,G) or RPF'(S,G).
func (r *route) rpfPrime() *base.Neighbor {
	if winner := r.on(r.rpf.Link).winner(); winner != nil {
		return winner
	}
	if r.Flow.Source.IsValid() && r.rpf.Status == base.Connected && !r.rpf.Remote {
		return nil
	}
	return r.rpf.Neighbor
}

// rpfPrimeStar is RPF'(*,G), whether or not there is (*,G) state.
func (t *tree) rpfPrimeStar() *base.Neighbor {
	if t.star == nil {
		return t.rp.Neighbor
	}
	return t.star.rpfPrime()
}

// rpfPrimeRPT is RPF'(S,G,rpt).
func (s *source) rpfPrimeRPT() *base.Neighbor {
	if winner := s.on(s.tree.rp.Link).winner(); winner != nil {
		return winner
	}
	return s.tree.rpfPrimeStar()
}

// The outgoing interface lists (§4.1.5, §4.6.5).

// starLink is the (*,G) macros for one interface. The zero value is that of one with no state.
type starLink struct {
	link *base.Link
	join joinState
	// members is local_receiver_include(*,G,I), and included is pim_include(*,G).
	members, included bool
	// lost is lost_assert(*,G,I), and won is AssertWinner(*,G,I) == me.
	lost, won bool
	// reason and forwarder explain an interface that is not in the olist.
	reason    base.Reason
	forwarder netip.Addr
}

func (s *star) evaluate(link *base.Link) starLink {
	state := s.on(link)
	l := starLink{link: link, join: state.joinState(), won: state.won(), lost: state.winner() != nil && link != s.rpf.Link}
	l.members = s.tree.group.Interest(netip.Addr{}, link) == exchange.Include
	l.included = l.members && (link.IsDR() && !l.lost || l.won)
	if !l.inImmediateOlist() {
		l.reason, l.forwarder = forwarder(link, state.winner())
	}
	return l
}

// joined reports whether the interface is in joins(*,G).
func (l starLink) joined() bool { return l.join != joinNoInfo }

// inImmediateOlist reports whether the interface is in immediate_olist(*,G).
func (l starLink) inImmediateOlist() bool { return (l.joined() || l.included) && !l.lost }

// sourceLink is the (S,G) and (S,G,rpt) macros for one interface.
type sourceLink struct {
	star     starLink
	state    *interfaceState
	interest exchange.Interest
	// shared is inherited_olist(S,G,rpt) before (S,G) asserts are counted, and included is pim_include(S,G).
	shared, included bool
	// lost is lost_assert(S,G,I), and lostRPT is lost_assert(S,G,rpt,I).
	lost, lostRPT bool
}

func (s *source) evaluate(link *base.Link) sourceLink {
	l := sourceLink{star: s.tree.starLink(link), state: s.on(link), interest: s.tree.group.Interest(s.Flow.Source, link)}
	if l.state.winner() != nil {
		l.lost = link != s.rpf.Link && l.state.assert.metric.betterThan(s.treeMetric(link))
		l.lostRPT = link != s.tree.rp.Link && (link != s.rpf.Link || !s.sptBit() && !s.handoverDefersSPTBit())
	}
	joined := l.star.joined() && !l.state.pruned()
	l.shared = (joined || l.star.included && l.interest != exchange.Exclude) && !l.star.lost
	l.included = l.interest == exchange.Include && (link.IsDR() && !l.lost || l.state.won())
	return l
}

// inRPTOlist reports whether the interface is in inherited_olist(S,G,rpt).
func (l *sourceLink) inRPTOlist() bool { return l.shared && !l.lostRPT }

// inImmediateOlist reports whether the interface is in immediate_olist(S,G).
func (l *sourceLink) inImmediateOlist() bool { return (l.state.joined() || l.included) && !l.lost }

// inOlist reports whether the interface is in inherited_olist(S,G).
func (l *sourceLink) inOlist() bool {
	return l.inRPTOlist() && !l.lost || l.inImmediateOlist() || l.servesForDR()
}

// Data packets (§4.2).

// switchToSPTDesired is SwitchToSptDesired(S,G).
func (s *source) switchToSPTDesired() bool {
	return s.tree.mode.config.switchToSPTDesired(s.Flow.Source, s.Flow.Group)
}

// checkSwitchToSPT is the condition of CheckSwitchToSpt(S,G) (§4.2.1). pim_include(S,G) is left out,
// since it has joined the source tree already.
func (s *source) checkSwitchToSPT() bool {
	return !s.sptBit() && s.tree.star != nil && s.switchToSPTDesired() &&
		slices.ContainsFunc(s.tree.star.links, func(l starLink) bool {
			return l.included && s.tree.group.Interest(s.Flow.Source, l.link) != exchange.Exclude
		})
}

// packetSetsSPTBit is the condition of Update_SPTbit (§4.2.2), for a packet from RPF_interface(S).
func (s *source) packetSetsSPTBit() bool {
	if s.sptBit() || !s.upstream.joined() || s.rpf.Link == nil {
		return false
	}
	neighbor := s.rpfPrime()
	return s.connected() || s.rpf.Link != s.tree.rp.Link || len(s.rptOlist) == 0 ||
		neighbor != nil && neighbor == s.tree.rpfPrimeStar() || s.on(s.rpf.Link).winner() != nil || s.assertIsOverdue()
}

// couldRegister is CouldRegister(S,G) (§4.4.1).
func (s *source) couldRegister() bool { return s.direct && s.rpf.DR && !s.tree.isSSM() }

// Joins and Prunes (§4.5.4 to §4.5.7).

// joinDesired is JoinDesired(*,G).
func (s *star) joinDesired() bool { return slices.ContainsFunc(s.links, starLink.inImmediateOlist) }

// joinDesired is JoinDesired(S,G). A register tunnel in the Join state is part of immediate_olist(S,G).
func (s *source) joinDesired() bool {
	return s.hasImmediateOlist || s.registering() || s.keptAlive() && len(s.olist) > 0 || s.restartKeepsJoin()
}

// rptJoinDesired is RPTJoinDesired(G).
func (t *tree) rptJoinDesired() bool { return t.star != nil && t.star.upstream.joined() }

// pruneDesired is PruneDesired(S,G,rpt).
func (s *source) pruneDesired() bool {
	return s.tree.rptJoinDesired() && (len(s.rptOlist) == 0 && !s.restartKeepsSharedTree() ||
		s.sptBit() && s.tree.rpfPrimeStar() != s.rpfPrime() && !s.sourceTreeIsUnproven())
}

// prunesWithJoin reports whether a Join(*,G) must carry a Prune(S,G,rpt) (§4.5.6). An SPTbit with
// equal neighbours adds none there, but leaving it out would undo the triggered Prune of §4.5.7.
func (s *source) prunesWithJoin() bool { return s.rpt.pruned() || !s.sptBit() && s.rpt.diverted }

// Asserts (§4.6.1 to §4.6.3).

// couldAssert is CouldAssert(*,G,I).
func (s *star) couldAssert(link *base.Link) bool {
	l := s.tree.starLink(link)
	return (l.joined() || l.included) && link != s.rpf.Link
}

// couldAssert is CouldAssert(S,G,I).
func (s *source) couldAssert(link *base.Link) bool {
	l := s.evaluate(link)
	return s.sptBit() && link != s.rpf.Link &&
		(l.shared || l.state.joined() || l.included || l.servesForDR() || s.restartForwardsTo(link))
}

// assertTrackingDesired is AssertTrackingDesired(*,G,I).
func (s *star) assertTrackingDesired(link *base.Link) bool {
	l := s.tree.starLink(link)
	return s.couldAssert(link) || l.members && (link.IsDR() || l.won) || link == s.rpf.Link && s.upstream.joined()
}

// assertTrackingDesired is AssertTrackingDesired(S,G,I).
func (s *source) assertTrackingDesired(link *base.Link) bool {
	l := s.evaluate(link)
	return l.shared || l.state.joined() ||
		l.interest == exchange.Include && (link.IsDR() || l.state.won()) ||
		link == s.rpf.Link && s.upstream.joined() ||
		link == s.tree.rp.Link && s.tree.rptJoinDesired() && !s.sptBit() ||
		s.restartForwardsTo(link)
}

// myAssertMetric is my_assert_metric(*,G,I).
func (s *star) myAssertMetric(link *base.Link) assertMetric {
	if s.couldAssert(link) {
		return s.treeMetric(link)
	}
	return infiniteMetric
}

// myAssertMetric is my_assert_metric(S,G,I).
func (s *source) myAssertMetric(link *base.Link) assertMetric {
	switch {
	case s.couldAssert(link):
		return s.treeMetric(link)
	case s.tree.star != nil:
		return s.tree.star.myAssertMetric(link)
	default:
		return infiniteMetric
	}
}

// treeMetric is rpt_assert_metric(G,I) or spt_assert_metric(S,I).
func (r *route) treeMetric(link *base.Link) assertMetric {
	return assertMetric{Metric: r.rpf.Metric, rpt: !r.Flow.Source.IsValid(), address: link.Address}
}
