package base

import (
	"cmp"
	"hash/crc32"
	"net/netip"
	"slices"

	"mcastd/kernel"
)

// placeholderGateway is what zebra writes into an IPv4 route in place of an IPv6 next hop.
var placeholderGateway = netip.AddrFrom4([4]byte{169, 254, 0, 1})

// hop is one next hop of a route, resolved to a link and a neighbour.
type hop struct {
	RPF
	kernel.NextHop
	runs [Bidir + 1]bool
	// assumed means that the hop is connected only for want of a gateway and of a neighbour to join.
	assumed bool
	// remote means that a sparse-mode source counts as connected, and isDR that this router would register it.
	remote, isDR bool
	// salt tells the hop from others with the same gateway. It is zero where the gateway alone names it.
	salt uint64
}

func (t *target) resolve() []hop {
	r := t.router
	hops := make([]hop, len(t.route.NextHops))
	for i, next := range t.route.NextHops {
		h, routed := &hops[i], r.HostLink(next.Link)
		next.Link = t.arrivalLink(next.Link)
		h.NextHop, h.HostLink, h.salt = next, r.interfaces.hostLink(next.Link), t.salt(i, routed)
		link := r.Link(next.Link)
		if link == nil || routed == nil || link.implicit && !t.route.Local {
			continue
		}
		for kind := range h.runs {
			h.runs[kind] = link.Runs(Kind(kind))
		}
		h.RPF.Link, h.JoinInterval = link, link.Config.JoinInterval
		t.findNeighbor(h, link, routed)
		if h.Neighbor != nil {
			h.Generation = h.Neighbor.Hello.GenerationID
		}
		h.remote = h.remote || link.Config.AcceptRemoteSources && h.Status != Connected
		h.DR, h.isDR = h.Status == Connected && link.IsDR(), h.remote && link.IsDR()
	}
	return hops
}

// arrivalLink returns the link on which the plane sees the packets that the route expects on another.
func (t *target) arrivalLink(routed kernel.LinkIndex) kernel.LinkIndex {
	r, link := t.router, t.router.HostLink(routed)
	if t.route.Local { // Unnumbered links may have a copy of the loopback's address.
		if lo := r.host.Loopback(r.interfaces.vrf.table); lo != nil && lo.Owns(t.address) && r.Link(lo.Index) != nil {
			return lo.Index
		}
	}
	if below := r.host.Below(link); below != nil && r.interfaces.owner(link) == nil && r.Link(below.Index) != nil {
		return below.Index
	}
	return routed
}

// findNeighbor sets the hop's status and neighbour. Routed is the route's own link, which has the subnets.
func (t *target) findNeighbor(h *hop, link *Link, routed *kernel.Link) {
	switch {
	case t.route.Local:
		h.Status = Connected
	case !h.Gateway.IsValid():
		h.findWithoutGateway(t.address, link, routed)
	default:
		h.Status, h.Neighbor = ViaNeighbor, link.Neighbor(h.Gateway)
		// Such a gateway only says which link to take, and a neighbour need not list it.
		unnumbered := !t.router.Family.Has(h.Gateway) || h.Gateway == placeholderGateway || !routed.Connects(h.Gateway)
		if h.Neighbor == nil && unnumbered {
			h.Neighbor = link.onlyNeighbor()
		}
		if h.Neighbor != nil {
			return
		}
		if h.Status = NoNeighbor; unnumbered && len(link.Neighbors) > 1 {
			t.router.WarnRarely("a link has several neighbors, and none lists a route's gateway", "interface", link.Name, "gateway", h.Gateway)
		}
	}
}

func (h *hop) findWithoutGateway(address netip.Addr, link *Link, routed *kernel.Link) {
	holder := link.Neighbor(address)
	switch {
	case routed.Connects(address):
		// A peer address may be that of the neighbour's loopback, whose packets come only if they are joined.
		h.Status, h.Neighbor, h.remote = Connected, holder, holder != nil && !inSharedSubnet(routed, address)
	case holder != nil || link.onlyNeighbor() != nil:
		// On a LAN the address may be a host's all the same.
		h.Status, h.Neighbor, h.remote = ViaNeighbor, cmp.Or(holder, link.onlyNeighbor()), !link.Kernel.PointToPoint
	case link.Kernel.PointToPoint && link.Speaks():
		h.Status = NoNeighbor
	default:
		h.Status, h.assumed = Connected, true
	}
}

func (l *Link) onlyNeighbor() *Neighbor {
	if len(l.Neighbors) != 1 {
		return nil
	}
	return l.Neighbors[0]
}

// inSharedSubnet is Connects without the peer addresses, which parallel links may have in common.
func inSharedSubnet(link *kernel.Link, address netip.Addr) bool {
	return slices.ContainsFunc(link.Addresses, func(a kernel.Address) bool { return !a.Subnet.IsSingleIP() && a.Subnet.Contains(address) })
}

// salt leaves the gateway alone to name a hop where it can, so that the routers of a LAN choose alike.
func (t *target) salt(at int, link *kernel.Link) uint64 {
	hops := t.route.NextHops
	next := hops[at]
	twin := func(other kernel.NextHop) bool { return other.Gateway == next.Gateway && other.Link != next.Link }
	switch {
	case len(hops) == 1 || link == nil:
		return 0
	case next.Gateway == placeholderGateway:
		// Every tier of a fabric has this gateway and the same indexes, and would otherwise split the flows alike.
		return uint64(crc32.ChecksumIEEE(link.HardwareAddr))<<32 | uint64(next.Link)
	case next.Gateway.IsLinkLocalUnicast() || !inSharedSubnet(link, next.Gateway) || slices.ContainsFunc(hops, twin):
		return uint64(next.Link)
	default:
		return 0
	}
}
