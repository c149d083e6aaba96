package hostaddr

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel"
)

// flaws are the reasons to pass an address over. Of two addresses the one with the lower value is better.
type flaws uint16

// The flaws, from the slightest.
const (
	notRouterID flaws = 1 << iota
	notFirst
	secondary
	deprecated
	// maybeShared is an RP address. It counts only in borrowing.
	maybeShared
	narrowScope
	offSubnet
	// The flaws from here on make an address in use give way to one without them.
	borrowed
	shared
	unreachable

	fatal = ^(borrowed - 1)
)

type candidate struct {
	address netip.Addr
	flaws   flaws
	// link is the place of the address's link among those asked for.
	link int
}

func when(condition bool, f flaws) flaws {
	if condition {
		return f
	}
	return 0
}

func (c candidate) compare(other candidate) int {
	return cmp.Or(cmp.Compare(c.flaws&fatal, other.flaws&fatal), cmp.Compare(c.link, other.link), cmp.Compare(c.flaws, other.flaws))
}

// rank sorts the candidates from the best. The address in use leads, unless it has a fatal flaw that another lacks.
func rank(candidates []candidate, current netip.Addr) []netip.Addr {
	slices.SortStableFunc(candidates, candidate.compare)
	var addresses []netip.Addr
	for _, c := range candidates {
		switch {
		case slices.Contains(addresses, c.address):
		case c.address == current && c.flaws&fatal == candidates[0].flaws&fatal:
			addresses = slices.Insert(addresses, 0, c.address)
		default:
			addresses = append(addresses, c.address)
		}
	}
	return addresses
}

func best(addresses []netip.Addr) netip.Addr {
	if len(addresses) == 0 {
		return netip.Addr{}
	}
	return addresses[0]
}

// LeavesHost reports whether the address is of the family, and packets from it may leave the host.
func LeavesHost(family kernel.Family, a kernel.Address) bool {
	return family.Has(a.Local) && !a.Local.IsLoopback() && a.Scope != kernel.HostScope
}

func leavesLink(a kernel.Address) bool {
	return a.Scope == kernel.GlobalScope && !a.Local.IsLinkLocalUnicast()
}

// selfAssigned reports whether an address is one that a host gives itself (RFC 3927). A longer prefix in
// that range is an operator's numbering of a link.
func selfAssigned(a kernel.Address) bool {
	const length = 16
	return a.Local.Is4() && a.Local.IsLinkLocalUnicast() && a.Subnet.Bits() == length
}

// Numbers reports whether an address puts other nodes on its link, by its prefix or as its peer.
func Numbers(a kernel.Address) bool { return !a.Subnet.IsSingleIP() || a.Subnet.Addr() != a.Local }

// OnLink returns the source of Hellos and queries on a link, or an invalid address if there is none. In IPv6
// it is link-local. An IPv4 link with no address borrows one. Current is the address in use, if any.
func (h *Host) OnLink(link *kernel.Link, family kernel.Family, current netip.Addr) netip.Addr {
	var candidates []candidate
	for _, a := range link.Addresses {
		if LeavesHost(family, a) && (a.Local.Is4() || a.Local.IsLinkLocalUnicast()) {
			candidates = append(candidates, candidate{address: a.Local, flaws: when(h.Shared(a.Local), shared) |
				when(!Numbers(a), offSubnet) | when(a.Local.Is4() && (a.Scope == kernel.LinkScope || selfAssigned(a)), narrowScope) |
				when(a.Deprecated, deprecated) | when(a.Secondary, secondary)})
		}
	}
	if len(candidates) == 0 && family == kernel.IPv4 {
		candidates = h.borrowable(family, link.VRF)
	}
	return best(rank(candidates, current))
}

// Request asks for an address that routers beyond the link can reach.
type Request struct {
	Family kernel.Family
	// Links are those whose addresses may be used, from the most wanted. Nil ones are skipped.
	Links []*kernel.Link
	// Near, if valid, prefers an address in the same subnet as it: that of a source, a peer or a gateway.
	Near netip.Addr
	// Borrow allows the router-id and the loopback's addresses, where Links have nothing that works.
	Borrow bool
	// Anycast is for an RP's own address, which is no worse for being shared or deprecated.
	Anycast bool
	// Current is the address in use, if any.
	Current netip.Addr
}

// Source returns the best address for a request, or an invalid one if there is none.
func (h *Host) Source(r Request) netip.Addr { return best(h.Sources(r)) }

// Sources returns every address that a request allows, from the best.
func (h *Host) Sources(r Request) []netip.Addr {
	var candidates []candidate
	var vrf kernel.TableID
	for place, link := range slices.Backward(r.Links) {
		if link != nil {
			vrf = link.VRF
			candidates = h.appendOwn(candidates, r, link, place)
		}
	}
	if r.Borrow {
		candidates = append(candidates, h.borrowable(r.Family, vrf)...)
	}
	return rank(candidates, r.Current)
}

func (h *Host) appendOwn(candidates []candidate, r Request, link *kernel.Link, place int) []candidate {
	first := link.Routable(r.Family)
	for _, a := range link.Addresses {
		if !LeavesHost(r.Family, a) || a.Local.Is6() && !leavesLink(a) {
			continue
		}
		near := a.Subnet.Contains(r.Near)
		candidates = append(candidates, candidate{address: a.Local, link: place, flaws: when(!near && !leavesLink(a), unreachable) |
			when(!r.Anycast && h.Shared(a.Local), shared) | when(!near, offSubnet) |
			when(!r.Anycast && a.Deprecated, deprecated) | when(a.Secondary, secondary) |
			when(a.Local != first, notFirst) | when(a.Local != h.Policy.RouterID, notRouterID)})
	}
	return candidates
}

// borrowable lists the router's own addresses in a VRF: the router-id, and those of the loopbacks. Setting a
// router-id is an order, so no other address is offered beside it.
func (h *Host) borrowable(family kernel.Family, vrf kernel.TableID) (candidates []candidate) {
	if id := h.Policy.RouterID; family.Has(id) && !id.IsLoopback() && !h.Shared(id) {
		for _, index := range h.owners[id] {
			if link := h.links[index]; link.Up && link.VRF == vrf {
				return []candidate{{address: id, flaws: borrowed}}
			}
		}
	}
	for _, index := range slices.Sorted(maps.Keys(h.loopbacks)) {
		link := h.loopbacks[index]
		for _, a := range link.Addresses {
			if link.Up && link.VRF == vrf && LeavesHost(family, a) && leavesLink(a) {
				candidates = append(candidates, candidate{address: a.Local, flaws: borrowed | when(h.Shared(a.Local), shared) |
					when(slices.Contains(h.Policy.RPs, a.Local), maybeShared) | when(a.Deprecated, deprecated) | when(a.Secondary, secondary)})
			}
		}
	}
	return candidates
}
