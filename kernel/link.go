package kernel

import (
	"net"
	"net/netip"
	"slices"
)

// LinkIndex is the kernel's index of a link. Zero means no link.
type LinkIndex int32

// Link is a network interface at one moment. It is never modified once it has been handed out.
type Link struct {
	Index LinkIndex
	Name  string
	MTU   int
	// Up means that the link is enabled and has a carrier.
	Up           bool
	Loopback     bool
	PointToPoint bool
	// HardwareAddr is nil where frames have no Ethernet header, as in a tunnel.
	HardwareAddr net.HardwareAddr
	// Addresses are those that can be used now, of both families, in the kernel's order: within a
	// subnet, the primary IPv4 address comes first. Tentative IPv6 addresses are left out.
	Addresses []Address
	// AltNames are the link's alternative names, which the configuration may use in place of Name.
	AltNames []string
	Kind     LinkKind
	// Parent is the link that a VLAN, macvlan or ipvlan is stacked on, if that is in this namespace.
	Parent LinkIndex
	// Master is the bridge, bond or VRF device of which the link is a port.
	Master LinkIndex
	// VRF is the routing table of the VRF that the link is in, or is the device of. Zero is the default VRF.
	VRF TableID
}

// LinkKind is the driver of a virtual link, as `ip link add type` names it. It is empty for hardware.
type LinkKind string

// The kinds of link that need special treatment.
const (
	Bridge  LinkKind = "bridge"
	Dummy   LinkKind = "dummy"
	IPVLAN  LinkKind = "ipvlan"
	MACVLAN LinkKind = "macvlan"
	VLAN    LinkKind = "vlan"
	// VRFDevice is the master of a VRF's links, and the VRF's loopback.
	VRFDevice LinkKind = "vrf"
)

// Address is one address of a link.
type Address struct {
	Local netip.Addr
	// Subnet is what the address makes directly connected: its own prefix, or its peer's.
	Subnet netip.Prefix
	Scope  Scope
	// Secondary marks an IPv4 address that came after another of its subnet, or a temporary IPv6 one.
	Secondary bool
	// Deprecated means that the preferred lifetime is over (RFC 4862 §5.5.4).
	Deprecated bool
}

// Scope is how far from its link the kernel takes an address to be valid.
type Scope uint8

// The scopes, from the widest.
const (
	GlobalScope Scope = iota
	LinkScope
	HostScope
)

// Names returns the link's name and then its alternative ones. A nil link has none.
func (l *Link) Names() []string {
	if l == nil {
		return nil
	}
	return append([]string{l.Name}, l.AltNames...)
}

// Primary returns the source address for control packets on the link: the first IPv4 address, or
// the first IPv6 link-local address. It is invalid where the link has none.
func (l *Link) Primary(family Family) netip.Addr {
	if family == IPv4 {
		return l.Routable(IPv4)
	}
	return l.first(func(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() })
}

// Routable returns the first address of the family that other routers could reach, or an invalid
// one. IPv4 link-local addresses count, since routers do number links with them.
func (l *Link) Routable(family Family) netip.Addr {
	return l.first(func(a netip.Addr) bool {
		return family.Has(a) && !a.IsLoopback() && (a.Is4() || !a.IsLinkLocalUnicast())
	})
}

// Owns reports whether the address is one of the link's own.
func (l *Link) Owns(address netip.Addr) bool {
	return slices.ContainsFunc(l.Addresses, func(a Address) bool { return a.Local == address })
}

// Connects reports whether the address is in one of the link's subnets.
func (l *Link) Connects(address netip.Addr) bool {
	return slices.ContainsFunc(l.Addresses, func(a Address) bool { return a.Subnet.Contains(address) })
}

func (l *Link) first(wanted func(netip.Addr) bool) netip.Addr {
	for _, address := range l.Addresses {
		if wanted(address.Local) {
			return address.Local
		}
	}
	return netip.Addr{}
}

// Links follows the host's links.
type Links interface {
	// WatchLinks calls changed for every link that exists before it returns, and then whenever one
	// changes. A link that is gone is nil.
	WatchLinks(changed func(LinkIndex, *Link)) (stop func())
}
