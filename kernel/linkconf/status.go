package linkconf

import (
	"net"
	"net/netip"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

// Status is all that the kernel has for a link at one moment.
type Status struct {
	Name         string
	Kind         Kind
	HardwareAddr net.HardwareAddr
	Enabled      bool
	Oper         OperState
	MTU          int
	// Forwarding tells whether unicast packets that arrive on the link are forwarded.
	Forwarding [len(kernel.Families)]bool
	IPv6       bool
	// IPv6MTU is zero where the link cannot run IPv6 at all.
	IPv6MTU   int
	Addresses []Address
	// AltNames are the alternative names.
	AltNames []string
}

// Counters are a link's totals. Linux does not count unicast and broadcast packets apart.
type Counters struct {
	InBytes, OutBytes, InErrors, OutErrors, InDropped, OutDropped uint64
	// InMulticast stays zero on a link whose driver does not count multicast packets.
	InMulticast uint64
}

// Kind is the sort of a link.
type Kind uint8

// The kinds of link.
const (
	OtherKind Kind = iota
	Ethernet
	Loopback
	Bridge
	VLAN
	Bond
	Tunnel
	PPP
	InfiniBand
	Virtual
)

func kindOf(link rtnl.Link) Kind {
	switch link.Kind {
	case "bridge":
		return Bridge
	case "vlan":
		return VLAN
	case "bond", "team":
		return Bond
	case "vxlan", "geneve", "gretap", "ip6gretap":
		return Tunnel
	case "dummy", "vrf":
		return Virtual
	}
	switch link.Hardware {
	case unix.ARPHRD_ETHER:
		return Ethernet
	case unix.ARPHRD_LOOPBACK:
		return Loopback
	case unix.ARPHRD_NONE, unix.ARPHRD_TUNNEL, unix.ARPHRD_TUNNEL6, unix.ARPHRD_SIT, unix.ARPHRD_IPGRE, unix.ARPHRD_IP6GRE, unix.ARPHRD_PIMREG:
		return Tunnel
	case unix.ARPHRD_PPP:
		return PPP
	case unix.ARPHRD_INFINIBAND:
		return InfiniBand
	default:
		return OtherKind
	}
}

// OperState is the operational state of RFC 2863 §3.1.14.
type OperState uint8

// The states, numbered as Linux numbers them.
const (
	Unknown OperState = iota
	NotPresent
	Down
	LowerLayerDown
	Testing
	Dormant
	Up
)

func operStateOf(link rtnl.Link) OperState {
	// Drivers that never lose a carrier, such as the loopback's, leave the state unknown.
	if state := OperState(link.OperState); state != Unknown || !link.Up() {
		return state
	}
	return Up
}

// Address is an address of a link, usable or not.
type Address struct {
	// Prefix is the address with the length of its subnet.
	Prefix netip.Prefix
	Origin Origin
	State  AddressState
}

// Origin tells where an address came from.
type Origin uint8

// The origins.
const (
	OtherOrigin Origin = iota
	// Ours was added by AddAddress, in this process or an earlier one.
	Ours
	Static
	// Leased was given a lifetime by a program, which is what DHCP clients do.
	Leased
	LinkLayer
	Random
)

// AddressState is the state of an IPv6 address (RFC 4862 §2, RFC 4429).
type AddressState uint8

// The states.
const (
	Preferred AddressState = iota
	Deprecated
	Tentative
	Optimistic
	Duplicate
)

func addressOf(from rtnl.Address) Address {
	address := Address{Prefix: netip.PrefixFrom(from.Local, from.Subnet.Bits()), Origin: originOf(from)}
	switch {
	case from.Flags&unix.IFA_F_DADFAILED != 0:
		address.State = Duplicate
	case from.Flags&unix.IFA_F_OPTIMISTIC != 0:
		address.State = Optimistic
	case from.Flags&unix.IFA_F_TENTATIVE != 0:
		address.State = Tentative
	case from.Flags&unix.IFA_F_DEPRECATED != 0:
		address.State = Deprecated
	}
	return address
}

func originOf(address rtnl.Address) Origin {
	const kernelLoopback, kernelAdvertised, kernelLinkLocal = 1, 2, 3 // IFAPROT_*
	octets := address.Local.As16()
	switch {
	case address.Protocol == ourMark:
		return Ours
	case address.Protocol == kernelLoopback || address.Local.IsLoopback():
		return OtherOrigin
	case address.Local.Is6() && address.Flags&(unix.IFA_F_TEMPORARY|unix.IFA_F_STABLE_PRIVACY) != 0:
		return Random
	case address.Protocol == kernelAdvertised || address.Protocol == kernelLinkLocal:
		if octets[11] == 0xff && octets[12] == 0xfe { // RFC 4291 appendix A
			return LinkLayer
		}
		return OtherOrigin
	case address.Flags&unix.IFA_F_PERMANENT == 0:
		return Leased
	default:
		return Static
	}
}
