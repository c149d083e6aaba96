package base

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/packet"
)

// hop is one next hop of a route, resolved to a link and a neighbour.
type hop struct {
	RPF
	kernel.NextHop
	runs [Bidir + 1]bool
}

func (t *target) resolve() []hop {
	hops := make([]hop, len(t.route.NextHops))
	for i, next := range t.route.NextHops {
		link := t.router.Link(next.Link)
		h := &hops[i]
		h.NextHop, h.HostLink = next, t.router.HostLink(next.Link)
		if link == nil {
			continue
		}
		for kind := range h.runs {
			h.runs[kind] = link.Runs(Kind(kind))
		}
		h.RPF.Link, h.JoinInterval = link, link.Config.JoinInterval
		if t.route.Local {
			h.Status = Connected
		} else if h.Status, h.Neighbor = link.nextHop(t.address, next.Gateway); h.Neighbor != nil {
			h.Generation = h.Neighbor.Hello.GenerationID
		}
		h.DR = h.Status == Connected && link.IsDR()
	}
	return hops
}

func (l *Link) nextHop(address, gateway netip.Addr) (Upstream, *Neighbor) {
	// A route into a tunnel names no gateway, and an IPv4 neighbour need not list its IPv6 addresses.
	unnamed := !gateway.IsValid() && l.Kernel.PointToPoint && !l.Kernel.Connects(address)
	foreign := gateway.IsValid() && !l.router.Family.Has(gateway)
	switch neighbor := l.Neighbor(gateway); {
	case neighbor != nil:
		return ViaNeighbor, neighbor
	case (unnamed || foreign) && len(l.Neighbors) == 1:
		return ViaNeighbor, l.Neighbors[0]
	case gateway.IsValid() || unnamed && l.Speaks():
		return NoNeighbor, nil
	default:
		return Connected, l.Neighbor(address)
	}
}

// choose picks among the usable next hops by rendezvous hashing, so that when one comes or goes only
// its own flows move.
func (t *target) choose(p *Path) RPF {
	best := RPF{Status: NoRoute, Metric: packet.Metric{Preference: packet.MaxPreference, Cost: packet.MaxCost}}
	bestScore := 0.0
	for i := range t.hops {
		h := &t.hops[i]
		rpf, score := h.RPF, 0.0
		// A source on this router is directly connected (RFC 7761 §4.2), if the plane sees its link.
		if !h.runs[p.kind] || t.route.Local && (!p.toSource || h.RPF.Link.Kernel.Loopback) {
			rpf = RPF{Status: LinkWithoutPIM, HostLink: h.HostLink}
		}
		if len(t.hops) > 1 {
			score = h.score(p.hash)
		}
		if order := cmp.Compare(t.rank(rpf.Status), t.rank(best.Status)); order > 0 || order == 0 && score > bestScore {
			best, bestScore = rpf, score
		}
	}
	if t.route.Local && best.Status != Connected {
		best.Status = ThisRouter
	}
	if p.kind == Bidir || p.kind == Dense {
		for i := range t.hops {
			if h := &t.hops[i]; h.rivals(best.Status) {
				best.spread = mix(best.spread ^ uint64(h.NextHop.Link))
			}
		}
	}
	if t.route.Reachable() {
		best.Metric = packet.Metric{Preference: t.route.Preference, Cost: t.route.Metric}
		best.MaskLen = uint8(max(t.route.Prefix.Bits(), 0))
	}
	return best
}

// rank orders the next hops. While a restart waits for Hellos, a flow stays on the path that it had,
// whichever neighbour answers first.
func (t *target) rank(status Upstream) Upstream {
	if status == NoNeighbor && t.router.restart.awaitingHellos.Running() {
		return ViaNeighbor
	}
	return status
}

// rivals reports whether a hop is as good as a chosen one of the status. A router whose Hellos have
// stopped may still be forwarding.
func (h *hop) rivals(chosen Upstream) bool {
	return h.Status == ViaNeighbor || h.Status == NoNeighbor && chosen == NoNeighbor
}

// LeadsOver reports whether a router on the link is one of the equal-cost next hops of a BIDIR or dense
// path, chosen or not.
func (p *Path) LeadsOver(link *Link) bool {
	return p.target != nil && slices.ContainsFunc(p.target.hops, func(h hop) bool { return h.RPF.Link == link && h.rivals(p.Status) })
}

// LeadsThrough reports whether the neighbour is one of the equal-cost next hops, chosen or not.
func (p *Path) LeadsThrough(neighbor *Neighbor) bool {
	return p.target != nil && slices.ContainsFunc(p.target.hops, func(h hop) bool { return h.Status == ViaNeighbor && h.Neighbor == neighbor })
}

func (h *hop) score(flow uint64) float64 {
	// The gateway alone names the hop where it can, so that the routers of a LAN choose alike.
	hash := hashAddress(flow, h.Gateway)
	if !h.Gateway.IsValid() || h.Gateway.IsLinkLocalUnicast() {
		hash = mix(hash ^ uint64(h.NextHop.Link))
	}
	uniform := (float64(hash>>11) + 0.5) / (1 << 53)
	return float64(h.Weight) / -math.Log(uniform)
}

func hashFlow(flow forward.Flow) uint64 { return hashAddress(hashAddress(0, flow.Group), flow.Source) }

func hashAddress(seed uint64, address netip.Addr) uint64 {
	bytes := address.As16()
	return mix(mix(seed^binary.BigEndian.Uint64(bytes[:8])) ^ binary.BigEndian.Uint64(bytes[8:]))
}

// mix is the finaliser of SplitMix64. It has no seed, so a flow keeps its path across a restart.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
