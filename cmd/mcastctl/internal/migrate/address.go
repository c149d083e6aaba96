package migrate

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"mcastd/kernel"
)

// FamilyOf returns an address's family.
func FamilyOf(address netip.Addr) kernel.Family {
	if address.Is4() {
		return kernel.IPv4
	}
	return kernel.IPv6
}

// AllGroups returns 224.0.0.0/4 or ff00::/8.
func AllGroups(family kernel.Family) netip.Prefix {
	if family == kernel.IPv4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{224}), 4)
	}
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff}), 8)
}

// IsGroups reports whether a prefix holds only groups.
func IsGroups(prefix netip.Prefix) bool {
	all := AllGroups(FamilyOf(prefix.Addr()))
	return all.Contains(prefix.Addr()) && prefix.Bits() >= all.Bits()
}

// StaysOnLink reports whether no router forwards any group of a prefix (RFC 5771 §4, RFC 4291 §2.7).
func StaysOnLink(groups netip.Prefix) bool {
	if groups.Addr().Is4() {
		return groups.Bits() >= 24 && groups.Addr().IsLinkLocalMulticast()
	}
	lastScope := groups.Addr().As16()[1]&0xf | 0xf>>min(max(groups.Bits()-12, 0), 4)
	return lastScope <= 2
}

// IsRoutable reports whether an address can be that of a source or a router on another link.
func IsRoutable(address netip.Addr) bool {
	if address.Is4() {
		first := address.As4()[0]
		return address.IsGlobalUnicast() && first != 0 && first < 240
	}
	// ::/16 is reserved, and holds the forms of IPv4 addresses.
	bytes := address.As16()
	return address.IsGlobalUnicast() && bytes[0]|bytes[1] != 0
}

// Host returns the prefix that holds only the address.
func Host(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }

// CheckInterfaceName says why Linux would refuse the name.
func CheckInterfaceName(name string) error {
	odd := func(r rune) bool { return r == '/' || r == ':' || !strconv.IsPrint(r) }
	if name == "" || len(name) > 15 || name == "." || name == ".." || strings.ContainsFunc(name, odd) {
		return fmt.Errorf("no Linux interface can be named %q", name)
	}
	return nil
}
