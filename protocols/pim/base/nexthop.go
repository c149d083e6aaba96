package base

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"mcastd/kernel/forward"
	"mcastd/protocols/pim/packet"
)

// choose picks among the usable next hops by rendezvous hashing, so that when one comes or goes only
// its own flows move.
func (t *target) choose(p *Path) RPF {
	best := RPF{Status: NoRoute, Metric: packet.Metric{Preference: packet.MaxPreference, Cost: packet.MaxCost}}
	bestRank, bestScore := t.rank(best, false), 0.0
	for i := range t.hops {
		h := &t.hops[i]
		rpf, score := t.rpfOver(h, p), 0.0
		if len(t.hops) > 1 {
			score = h.score(p.hash)
		}
		if rank := t.rank(rpf, h.assumed); rank > bestRank || rank == bestRank && score > bestScore {
			best, bestRank, bestScore = rpf, rank, score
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

// rpfOver returns the RPF of a path if it takes the hop.
func (t *target) rpfOver(h *hop, p *Path) RPF {
	rpf := h.RPF
	switch {
	// A source on this router is directly connected (RFC 7761 §4.2).
	case !h.runs[p.kind] || t.route.Local && !p.toSource:
		return RPF{Status: LinkWithoutPIM, HostLink: h.HostLink}
	case h.remote && p.toSource && (p.kind == Sparse || p.kind == SSM):
		rpf.Status, rpf.Remote, rpf.DR = Connected, true, h.isDR
	}
	return rpf
}

// rank orders the next hops. One that only counts as connected is no better than a neighbour, and worse without one.
// While a restart waits for Hellos, a flow stays on the path that it had, whichever neighbour answers first.
func (t *target) rank(rpf RPF, assumed bool) int {
	status, lacksNeighbor := rpf.Status, rpf.Status == NoNeighbor
	if status == Connected && (rpf.Remote || assumed) {
		status, lacksNeighbor = ViaNeighbor, rpf.Neighbor == nil
	}
	switch {
	case lacksNeighbor && t.router.restart.awaitingHellos.Running():
		return 2 * int(ViaNeighbor)
	case lacksNeighbor && status == ViaNeighbor:
		return 2*int(ViaNeighbor) - 1
	default:
		return 2 * int(status)
	}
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
	hash := hashAddress(flow, h.Gateway)
	if h.salt != 0 {
		hash = mix(hash ^ h.salt)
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
