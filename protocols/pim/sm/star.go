package sm

import (
	"cmp"
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// star is (*,G) state.
type star struct {
	route
	// links is what the sources inherit, in the order of the interfaces' indexes.
	links []starLink
	// neighbor is RPF'(*,G) as the sources last saw it.
	neighbor *base.Neighbor
}

// touchStar touches the (*,G) route, or opens one that is charged to an interface. It returns nil at
// the limit of routes.
func (t *tree) touchStar(charged kernel.LinkIndex) *star {
	if t.star == nil {
		s := &star{}
		if !s.OpenFor(charged, t.group, netip.Addr{}, s.update) {
			return nil
		}
		s.tree, s.macros, s.rpf = t, s, &t.rp.RPF
		s.upstream.joinTimer.Init(t.mode.router.Loop, s.joinTimerExpired)
		t.star = s
	}
	t.star.Touch()
	return t.star
}

// starLink returns the (*,G) macros for an interface, as of the star's last update.
func (t *tree) starLink(link *base.Link) starLink {
	if t.star != nil {
		byLink := func(l starLink, link *base.Link) int { return compareLinks(l.link, link) }
		if at, found := slices.BinarySearchFunc(t.star.links, link, byLink); found {
			return t.star.links[at]
		}
	}
	return starLink{}
}

func (s *star) update() {
	s.sweepInterfaces()
	var links []starLink
	for _, link := range s.appendLinks(nil) {
		links = append(links, s.evaluate(link))
	}
	if len(links) == 0 {
		s.close()
		return
	}
	if neighbor := s.rpfPrime(); neighbor != s.neighbor || !slices.Equal(links, s.links) {
		s.links, s.neighbor = links, neighbor
		s.tree.touchSources()
	}
	s.reviewUpstream(s.joinDesired())
	s.reviewAsserts()
	s.tree.setWanted(s.upstream.joined() && s.tree.isRP())
	s.publish()
}

func (s *star) close() {
	s.route.close()
	s.tree.star = nil
	s.tree.setWanted(false)
	s.tree.touchSources()
}

func (s *star) listed() packet.Source {
	rp := cmp.Or(s.tree.group.Mapping.RP, s.router().Family.Unspecified())
	return packet.Source{Address: rp, Sparse: true, Wildcard: true, RPT: true}
}

// sendJoin adds the Prunes of RFC 7761 §4.5.6.
func (s *star) sendJoin(box *base.Outbox) {
	box.Join(s.Flow.Group, s.listed())
	for _, source := range slices.Clone(s.tree.sources) {
		source.Settle()
		if !source.Closed() && source.prunesWithJoin() {
			box.Prune(s.Flow.Group, source.listedRPT())
		}
	}
}
