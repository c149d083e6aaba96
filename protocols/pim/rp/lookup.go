package rp

import (
	"cmp"
	"net/netip"
	"slices"

	"mcastd/internal/rphash"
	"mcastd/kernel"
)

// Mode is the protocol that an RP serves.
type Mode uint8

// The modes. BIDIR is preferred to sparse mode (RFC 6226 §6), and so has the higher value.
const (
	None Mode = iota
	Sparse
	Bidir
)

func modeOf(bidir bool) Mode {
	if bidir {
		return Bidir
	}
	return Sparse
}

// Mapping is a group's RP. The zero value means that it has none.
type Mapping struct {
	RP   netip.Addr
	Mode Mode
}

// Lookup returns the RP of a group (RFC 6226 §6).
func (s *Set) Lookup(group netip.Addr) Mapping {
	if !s.running || !kernel.IsRoutableGroup(group) || s.config.SSM != nil && s.config.SSM.PermitsGroup(group) {
		return Mapping{}
	}
	if address, embedded := embeddedRP(group); embedded {
		if !address.IsValid() {
			return Mapping{}
		}
		return Mapping{RP: address, Mode: Sparse}
	}
	var best *entry
	for length, count := range s.table.lengths[:group.BitLen()+1] {
		if count == 0 {
			continue
		}
		for _, e := range s.table.byRange[netip.PrefixFrom(group, length).Masked()] {
			if best == nil || e.compareFor(group, best) > 0 {
				best = e
			}
		}
	}
	if best == nil {
		return Mapping{}
	}
	return best.Mapping
}

// BidirRPs returns the RP addresses of all BIDIR mappings, in order.
func (s *Set) BidirRPs() (addresses []netip.Addr) {
	for mapping := range s.table.byRP {
		if mapping.Mode == Bidir {
			addresses = append(addresses, mapping.RP)
		}
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return addresses
}

// compare is positive if e is the better entry by override and steps 5 to 8 of RFC 6226 §6.
func (e *entry) compare(other *entry) int {
	return cmp.Or(
		compareFlags(e.override, other.override),
		cmp.Compare(e.length, other.length),
		cmp.Compare(e.Mode, other.Mode),
		compareFlags(e.zone != nil, other.zone != nil),
		cmp.Compare(other.priority, e.priority),
	)
}

// compareFor adds steps 9 and 10.
func (e *entry) compareFor(group netip.Addr, other *entry) int {
	order := e.compare(other)
	if order == 0 && e.zone != nil && e.Mode == Sparse {
		order = cmp.Compare(rphash.Value(group, e.zone.hashMaskLen, e.RP), rphash.Value(group, other.zone.hashMaskLen, other.RP))
	}
	return cmp.Or(order, e.RP.Compare(other.RP))
}

func compareFlags(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	default:
		return -1
	}
}

// embeddedRP returns the RP that a group's address holds (RFC 3956 §4). The address is invalid where
// the group embeds one that may not be used: no other mapping applies to such a group (§7.1).
func embeddedRP(group netip.Addr) (_ netip.Addr, embedded bool) {
	bytes := group.As16()
	riid, length := bytes[2]&0x0f, int(bytes[3])
	if !group.Is6() || bytes[1]>>4 != 0x7 || length == 0 || length > 64 {
		return netip.Addr{}, false
	}
	var network [16]byte
	copy(network[:8], bytes[4:])
	network = netip.PrefixFrom(netip.AddrFrom16(network), length).Masked().Addr().As16()
	network[15] = riid
	if address := netip.AddrFrom16(network); riid != 0 && isRoutable(address) {
		return address, true
	}
	return netip.Addr{}, true
}
