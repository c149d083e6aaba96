package simulation_test

import (
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// The oracle knows what the hosts do and what the operator intends. It works out no tree, and asks the
// routers nothing.

func (l *link) domain() *domain { return l.ports[0].router.domain }

// wants reports whether a host on the link has asked for the stream.
func (l *link) wants(s *stream) bool {
	return slices.ContainsFunc(l.hosts, func(h *host) bool { return h.filters[s.group].wants(s.flow().Source) })
}

// owed reports whether the stream must reach the link. A host that names no source depends on its RP's SAs.
func (n *network) owed(l *link, s *stream) bool {
	if s.group.mode != sparse || s.group.family() != kernel.IPv4 || n.announced(s, l.domain()) {
		return l.wants(s)
	}
	// One host in EXCLUDE mode puts the whole link in it (RFC 9776 §3.2).
	return l.wants(s) && !slices.ContainsFunc(l.hosts, func(h *host) bool { return h.filters[s.group].exclude })
}

// announced reports whether the filters let a stream's SA get to a domain.
func (n *network) announced(s *stream, to *domain) bool {
	for at := s.host.link.domain(); at != to; {
		next := to
		if n.peering == chain {
			next = n.domains[at.number+max(-1, min(1, to.number-at.number))]
		}
		if at.deniedOut == s.group || next.deniedIn == s.group {
			return false
		}
		at = next
	}
	return true
}

// expectedSAs returns the RP of each entry that the router's cache must hold.
func (n *network) expectedSAs(r *router) map[forward.Flow][]netip.Addr {
	expected := map[forward.Flow][]netip.Addr{}
	for _, s := range n.streams {
		if n.speaksMSDP(r) && s.sending && s.group.mode == sparse && s.group.family() == kernel.IPv4 && n.announced(s, r.domain) {
			expected[s.flow()] = []netip.Addr{s.host.link.domain().rp.address(kernel.IPv4)}
		}
	}
	return expected
}

func (n *network) requireSAs(r *router, v view) {
	if expected := n.expectedSAs(r); !maps.EqualFunc(v.sas, expected, slices.Equal) {
		n.fail("%v has the SAs %v, want %v", r, v.sas, expected)
	}
}

// requireDelivery checks that each receiver got the packet once.
func (n *network) requireDelivery(p *probe) {
	n.requireRecorded(p)
	copies := map[*link]int{}
	for _, h := range p.hops {
		copies[h.link]++
	}
	for _, l := range n.links {
		if copies[l] == 0 && n.owed(l, p.stream) || copies[l] > 1 && l.wants(p.stream) {
			n.fail("the receivers on %v got %d copies of %v, which went %v", l, copies[l], p.stream, p.hops)
		}
	}
}

// requireNoWaste checks that every copy of the packet was on its way to a receiver.
func (n *network) requireNoWaste(p *probe) {
	s, useful := p.stream, map[*hop]bool{}
	for _, h := range p.hops {
		if n.mayEndOn(h.link, s) {
			for ; h != nil; h = h.parent {
				useful[h] = true
			}
		}
	}
	for _, h := range p.hops {
		if !useful[h] && h.router != nil {
			n.fail("nobody needs %v on %v, yet it went %v", s, h.link, p.hops)
		}
	}
	if p.registrar != nil {
		n.fail("%v still sends %v in Registers; it went %v", p.registrar, s, p.hops)
	}
}

func (n *network) mayEndOn(l *link, s *stream) bool {
	if s.group.mode != bidir {
		return l.wants(s)
	}
	// BIDIR has no state for a source, and takes every packet to the RP address (RFC 5015 §3.3).
	return l == n.rpLink || n.rpLink == nil && n.bidirRoot.port(l.index) != nil && len(l.ports) > 1 ||
		slices.ContainsFunc(l.hosts, func(h *host) bool { f := h.filters[s.group]; return f.exclude || len(f.sources) > 0 })
}
