package socket

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

// kind is what a socket carries.
type kind struct {
	family   kernel.Family
	protocol kernel.Protocol
}

// Message types (RFC 9776 §4, RFC 9777 §5).
const (
	igmpQuery   = 0x11
	mldQuery    = 130
	mldReport   = 131
	mldDone     = 132
	mldV2Report = 143
)

type facts struct {
	name   string
	number uint8
	// groups are those that a router of the protocol is a member of. Snooping switches learn of it
	// that way, and the host's stack loops its own reports back only to a member.
	groups []netip.Addr
	// allHosts is where general queries go.
	allHosts netip.Addr
}

var (
	ip = netip.MustParseAddr

	igmp = kind{kernel.IPv4, kernel.Membership}
	mld  = kind{kernel.IPv6, kernel.Membership}

	kinds = map[kind]facts{
		igmp:                      {"IGMP", unix.IPPROTO_IGMP, []netip.Addr{ip("224.0.0.2"), ip("224.0.0.22")}, ip("224.0.0.1")},
		mld:                       {"MLD", unix.IPPROTO_ICMPV6, []netip.Addr{ip("ff02::2"), ip("ff02::16")}, ip("ff02::1")},
		{kernel.IPv4, kernel.PIM}: {"IPv4 PIM", unix.IPPROTO_PIM, []netip.Addr{ip("224.0.0.13")}, netip.Addr{}},
		{kernel.IPv6, kernel.PIM}: {"IPv6 PIM", unix.IPPROTO_PIM, []netip.Addr{ip("ff02::d")}, netip.Addr{}},
	}
)

func (k kind) String() string { return kinds[k].name }

func (k kind) number() uint8 { return kinds[k].number }

func (k kind) isQuery(payload []byte) bool {
	return len(payload) > 0 && (k == igmp && payload[0] == igmpQuery || k == mld && payload[0] == mldQuery)
}

func byFamily[T any](family kernel.Family, ipv4, ipv6 T) T {
	if family == kernel.IPv4 {
		return ipv4
	}
	return ipv6
}

func domain(family kernel.Family) int { return byFamily(family, unix.AF_INET, unix.AF_INET6) }

func level(family kernel.Family) int { return byFamily(family, unix.IPPROTO_IP, unix.IPPROTO_IPV6) }
