package simulation_test

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
)

// mode is how a group is routed.
type mode string

const (
	ssm mode = "ssm"
	// sparse has an RP in each domain. They share sources by MSDP in IPv4, and by RFC 4610 in IPv6.
	sparse mode = "sparse"
	// elected and embedded have one RP for all domains, and are for IPv6.
	elected  mode = "elected"
	embedded mode = "embedded"
	bidir    mode = "bidir"
	dense    mode = "dense"
)

// mappedModes are those between which the configuration can move a group.
var mappedModes = [...][]mode{
	kernel.IPv4: {sparse, sparse, sparse, bidir, dense},
	kernel.IPv6: {sparse, elected, bidir, dense},
}

type group struct {
	address netip.Addr
	mode    mode
}

func (g *group) family() kernel.Family { return kernel.FamilyOf(g.address) }

func (g *group) String() string { return fmt.Sprintf("%v (%s)", g.address, g.mode) }

// peering is how the MSDP speakers are connected. Each meets another rule of RFC 3618 §10.
type peering string

const (
	meshGroup peering = "mesh group"
	// everyRP peers all RPs with each other, with no mesh group.
	everyRP peering = "every RP"
	// chain makes the RPs of consecutive domains each other's default peers.
	chain peering = "chain"
	// hopByHop peers every router with each of its neighbours.
	hopByHop peering = "hop by hop"
)

var anycastRP = address(kernel.IPv6, anycastSubnet, 1)

// design is what the network's operator intends, apart from the settings of domains, routers and ports.
type design struct {
	peering peering
	// bootstrap makes each domain learn its IPv4 RP from a BSR of its own.
	bootstrap bool
	// candidates stand as BSR and RP for the elected groups.
	candidates []*router
	embeddedRP *router
	// The BIDIR RP address is a free one on rpLink, or if that is nil the loopback of bidirRoot.
	rpLink    *link
	bidirRoot *router
	// observed has a subscriber.
	observed *router
}

func (n *network) chooseDesign(s size) {
	cores := n.cores()
	n.design = design{
		peering: pick(n, []peering{meshGroup, everyRP, chain, hopByHop}), bootstrap: n.oneIn(2),
		candidates: n.some(cores, 2), embeddedRP: pick(n, cores), bidirRoot: pick(n, cores), observed: pick(n, n.routers),
	}
	if n.oneIn(2) {
		n.rpLink = pick(n, n.hosts).link
	}
	pick(n, n.links).bfd = n.oneIn(4)
	for i := range s.groups {
		n.addGroup(n.families[i%len(n.families)], i+1)
	}
	for i := range s.streams {
		next := &stream{index: len(n.streams), host: pick(n, n.hosts), group: n.groups[i%len(n.groups)]}
		next.interval = longestPause - n.upTo(longestPause/2)
		if !slices.ContainsFunc(n.streams, func(other *stream) bool { return other.flow() == next.flow() }) {
			n.streams = append(n.streams, next)
		}
	}
	if s.unnumbered {
		n.unnumber()
	}
}

func (n *network) addGroup(family kernel.Family, number int) {
	g, format := &group{mode: pick(n, mappedModes[family])}, [...]string{"239.1.0.%d", "ff0e::1:%d"}[family]
	if n.oneIn(6) {
		g.mode, format = ssm, [...]string{"232.1.0.%d", "ff3e::8000:%d"}[family]
	} else if family == kernel.IPv6 && n.oneIn(6) {
		g.mode, format = embedded, "ff7e:140:2001:db8:ee00::%d"
	}
	g.address = netip.MustParseAddr(fmt.Sprintf(format, number))
	n.groups = append(n.groups, g)
}

func (n *network) rpAddress(family kernel.Family) netip.Addr {
	if n.rpLink != nil {
		return n.rpLink.address(family, 99)
	}
	return n.bidirRoot.address(family)
}

func (n *network) speaksMSDP(r *router) bool {
	return slices.Contains(n.families, kernel.IPv4) && len(n.domains) > 1 && (n.peering == hopByHop || r == r.domain.rp)
}

// rollOut takes a change of the design to one router after another.
func (n *network) rollOut() {
	const span = 5 * time.Second
	n.mappingsAgree = n.clock.Now().Add(span)
	for _, r := range n.routers {
		n.plan(n.upTo(span), r.configure)
	}
}
