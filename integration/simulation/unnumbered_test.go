package simulation_test

import (
	"net/netip"
	"slices"
	"testing"

	"mcastd/kernel"
)

// addressing is how routes name the routers of a link. All but numbered links have only link-local IPv6 addresses.
type addressing uint8

const (
	numbered addressing = iota
	// viaIPv6 is RFC 8950, and viaLoopback is as OSPF does it.
	viaIPv6
	viaLoopback
	// viaPlaceholder is zebra's 169.254.0.1. It and noGateway are for links of two routers.
	viaPlaceholder
	noGateway
)

// gateway is how the routes of the link's other routers name the port.
func (p *port) gateway(family kernel.Family) netip.Addr {
	switch l := p.link; {
	case l.addressing == noGateway:
		return netip.Addr{}
	case l.addressing == numbered:
		return l.primary(family, p.number)
	case l.addressing == viaIPv6 || family == kernel.IPv6:
		return l.primary(kernel.IPv6, p.number)
	case l.addressing == viaLoopback:
		return p.router.address(family)
	default:
		return netip.MustParseAddr("169.254.0.1")
	}
}

// unnumber takes the addresses off most links that have no hosts, unless MSDP peers by them.
func (n *network) unnumber() {
	for _, l := range n.links {
		switch {
		case len(l.hosts) > 0 || n.peering == hopByHop:
		case len(l.ports) > 2:
			l.addressing = pick(n, []addressing{numbered, viaIPv6, viaLoopback})
		case len(n.domains) > 1 && slices.Contains(n.families, kernel.IPv4):
			// With no gateway the link's DR registers the sources beyond it too, and a second RP sends SAs for them.
			l.addressing = pick(n, []addressing{numbered, viaIPv6, viaLoopback, viaPlaceholder})
		default:
			l.addressing = pick(n, []addressing{numbered, viaIPv6, viaLoopback, viaPlaceholder, noGateway})
		}
	}
}

// withRoutedLoopbacks returns the cores, and the routers that may send Registers from a borrowed address.
func (n *network) withRoutedLoopbacks() []*router {
	routers := n.cores()
	for _, r := range n.routers {
		if !slices.Contains(routers, r) && slices.ContainsFunc(r.ports, func(p *port) bool { return p.link.addressing != numbered }) {
			routers = append(routers, r)
		}
	}
	return routers
}

func unnumberedNetwork(n *network) size {
	s := smallNetwork(n)
	s.unnumbered = true
	return s
}

func TestUnnumberedSeeds(t *testing.T) { simulateSeeds(t, 1, 6, unnumberedNetwork) }
