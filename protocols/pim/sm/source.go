package sm

import (
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// source is (S,G) and (S,G,rpt) state.
type source struct {
	route
	path base.Path
	rpt  rptUpstream
	activity

	// olist and rptOlist are inherited_olist(S,G) and inherited_olist(S,G,rpt), in order.
	olist, rptOlist []kernel.LinkIndex
	setMember
	hasImmediateOlist bool

	spt sptState
	// reachable means that the source tree had a way upstream at the last update.
	reachable bool
	// adopted means that an earlier process forwarded the flow from the source tree.
	adopted bool
	// handoverTried keeps a source tree that never delivers from being waited for again and again.
	handoverTried bool
	handover      *sptHandover
	// assertDue ends sptAwaitingAssert.
	assertDue time.Time
	// wrongLink is where a packet last failed the RPF check.
	wrongLink *base.Link

	tunnels      []*tunnel
	registration *registration
	// announced is the RP under which MSDP knows of the source.
	announced netip.Addr
}

// touchSource touches the route of a source, or opens one that is charged to an interface. It returns
// nil at the limit of routes.
func (t *tree) touchSource(address netip.Addr, charged kernel.LinkIndex) *source {
	s := t.source(address)
	if s != nil {
		s.Touch()
		return s
	}
	s = &source{}
	if !s.OpenFor(charged, t.group, address, s.update) {
		return nil
	}
	router := t.mode.router
	s.tree, s.macros, s.rpf = t, s, &s.path.RPF
	s.path.Follow(router, address, base.Sparse, s.Flow, s.Touch)
	s.upstream.joinTimer.Init(router.Loop, s.joinTimerExpired)
	s.poll.Init(router.Loop, s.pollCounters)
	t.sources.add(s)
	t.mode.sources[s.Flow] = s
	s.adopt()
	return s
}

// allLinks lists the interfaces that any macro may hold, in order.
func (s *source) allLinks() []*base.Link {
	var links []*base.Link
	if star := s.tree.star; star != nil {
		for _, l := range star.links {
			links = append(links, l.link)
		}
	}
	return s.appendLinks(links)
}

func (s *source) updateOlists(links []*base.Link) {
	s.olist, s.rptOlist, s.hasImmediateOlist = nil, nil, false
	for _, link := range links {
		l := s.evaluate(link)
		if l.inOlist() {
			s.olist = append(s.olist, link.Index)
		}
		if l.inRPTOlist() {
			s.rptOlist = append(s.rptOlist, link.Index)
		}
		s.hasImmediateOlist = s.hasImmediateOlist || l.inImmediateOlist()
	}
}

// update works out the macros, and runs each machine after those that it depends on.
func (s *source) update() {
	s.tree.settledStar()
	if s.Closed() {
		return
	}
	s.sweepInterfaces()
	links := s.allLinks()
	s.updateOlists(links)
	s.reviewActivity()
	s.reviewTunnels()
	joinDesired := s.joinDesired()
	if (s.upstream.joined() || s.sptBit()) && !joinDesired {
		s.clearSPTBit("JoinDesired is false")
		s.expireSoonIfUnwanted()
	}
	s.reviewUpstream(joinDesired)
	s.reviewSPTBit()
	s.reviewHandover()
	s.reviewRPT()
	s.reviewAsserts()
	s.announce(nil)
	if s.idle() {
		s.close()
		return
	}
	s.forward()
	s.schedulePoll()
	s.publish(links)
}

func (s *source) idle() bool {
	return len(s.interfaces) == 0 && !s.active() && !s.keptAlive() && !s.upstream.joined() &&
		s.rpt.override == nil && !s.tree.hasMembers(s.Flow.Source)
}

func (s *source) close() {
	s.route.close()
	s.endHandover(routeClosed)
	s.cancelOverride()
	s.setTunnels(nil, routeClosed)
	s.direct, s.registration = false, nil
	s.announce(nil)
	s.poll.Stop()
	s.path.Close()
	s.tree.sources.remove(s)
	delete(s.tree.mode.sources, s.Flow)
}

func (s *source) listed() packet.Source { return packet.Source{Address: s.Flow.Source, Sparse: true} }

func (s *source) sendJoin(box *base.Outbox) { box.Join(s.Flow.Group, s.listed()) }

// without returns the links apart from one. It never changes the list, and may return it.
func without(links []kernel.LinkIndex, link *base.Link) []kernel.LinkIndex {
	if at := slices.Index(links, link.IndexOrZero()); at >= 0 {
		return slices.Concat(links[:at], links[at+1:])
	}
	return links
}
