package simulation_test

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
)

// size bounds a topology.
type size struct {
	domains, routersEach, hostLANs, groups, streams, steps int
	unnumbered, recorded                                   bool
}

const (
	loopbackIndex = 1
	// borderCost keeps the paths between a domain's routers inside it.
	borderCost = 1000
	// The subnets that are no link's.
	loopbacks, anycastSubnet, embeddedSubnet = 0xff00, 0xaa00, 0xee00
)

// domain is a PIM domain. Only its cores are ever RP or BSR.
type domain struct {
	number  int
	routers []*router
	cores   [2]*router
	rp      *router
	// deniedIn and deniedOut are the groups that the RP's SA filters refuse, or nil.
	deniedIn, deniedOut *group
}

type link struct {
	index kernel.LinkIndex
	ports []*port
	hosts []*host
	// A spare link may stay down, since its domain is connected without it.
	spare, border, pointToPoint, bfd bool
	cost                             int
	delay                            time.Duration
	addressing                       addressing

	// A silent link has a carrier and carries nothing.
	down, silent bool
	// loss is the share of packets that each receiver misses, and jitter reorders the others.
	loss   float64
	jitter time.Duration
}

func (l *link) String() string { return fmt.Sprint("net", l.index) }

// port is a router's interface on a link.
type port struct {
	router                    *router
	link                      *link
	number                    int
	unplugged                 bool
	priority, hello, interval int
	tracking                  bool
}

func (p *port) hasCarrier() bool { return !p.unplugged && !p.link.down }

func (p *port) works() bool { return p.hasCarrier() && !p.link.silent && !p.router.off }

func address(family kernel.Family, subnet, number int) netip.Addr {
	if family == kernel.IPv4 {
		return netip.AddrFrom4([4]byte{10, byte(subnet >> 8), byte(subnet), byte(number)})
	}
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, byte(subnet >> 8), byte(subnet), 15: byte(number)})
}

func (l *link) address(family kernel.Family, number int) netip.Addr {
	return address(family, int(l.index), number)
}

// primary is the address from which a router or host sends control packets.
func (l *link) primary(family kernel.Family, number int) netip.Addr {
	if family == kernel.IPv4 {
		return l.address(family, number)
	}
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 15: byte(number)})
}

func (l *link) subnet(family kernel.Family) netip.Prefix {
	return netip.PrefixFrom(l.address(family, 0), [...]int{24, 64}[family])
}

func (p *port) owns(a netip.Addr) bool {
	family := kernel.FamilyOf(a)
	if family == kernel.IPv4 && p.link.addressing != numbered {
		return p.router.kernel.Link(loopbackIndex).Owns(a)
	}
	return a == p.link.primary(family, p.number) || a == p.link.address(family, p.number)
}

func (p *port) kernelLink() kernel.Link {
	l := p.link
	made := kerneltest.Ethernet(l.index, l.String())
	made.Up, made.PointToPoint = p.hasCarrier(), l.pointToPoint
	for _, family := range kernel.Families {
		if l.addressing == numbered {
			made.Addresses = append(made.Addresses, kernel.Address{Local: l.address(family, p.number), Subnet: l.subnet(family)})
		}
	}
	local := l.primary(kernel.IPv6, p.number)
	made.Addresses = append(made.Addresses, kernel.Address{Local: local, Subnet: netip.PrefixFrom(local, 64).Masked()})
	return made
}

func pick[T any](n *network, from []T) T { return from[n.random.IntN(len(from))] }

// oneIn is true once in so many times.
func (n *network) oneIn(times int) bool { return n.random.IntN(times) == 0 }

func (n *network) upTo(limit time.Duration) time.Duration {
	return time.Duration(n.random.Int64N(limit.Milliseconds()+1)) * time.Millisecond
}

// some returns up to so many different routers.
func (n *network) some(from []*router, count int) (picked []*router) {
	for _, at := range n.random.Perm(len(from))[:min(count, len(from))] {
		picked = append(picked, from[at])
	}
	return picked
}

func (n *network) buildTopology(s size) {
	for range s.domains {
		d := n.addDomain(s.routersEach)
		if d.number == 0 {
			continue
		}
		for i := range 1 + n.random.IntN(2) {
			l := n.addLink(pick(n, d.routers), pick(n, pick(n, n.domains[:d.number]).routers))
			l.border, l.pointToPoint, l.spare = true, true, i > 0
		}
	}
	for range s.hostLANs {
		n.addHosts(pick(n, n.domains))
	}
}

// addDomain grows a tree of links and LANs, and adds spare ones across it.
func (n *network) addDomain(routers int) *domain {
	d := &domain{number: len(n.domains)}
	n.domains = append(n.domains, d)
	for range routers {
		r := n.addRouter(d)
		for i := range min(len(d.routers), 1+n.random.IntN(2)) {
			l := n.addLink(append(n.some(d.routers, pick(n, []int{1, 1, 1, 2, 3})), r)...)
			l.spare, l.pointToPoint = i > 0, len(l.ports) == 2 && n.oneIn(2)
		}
		d.routers = append(d.routers, r)
	}
	d.cores = [2]*router(n.some(d.routers, len(d.cores)))
	d.rp = d.cores[0]
	return d
}

func (n *network) addLink(routers ...*router) *link {
	l := &link{
		index: kernel.LinkIndex(len(n.links) + loopbackIndex + 1),
		cost:  1 + n.random.IntN(3), delay: time.Millisecond + n.upTo(9*time.Millisecond),
	}
	n.links = append(n.links, l)
	for i, r := range n.some(routers, len(routers)) {
		p := &port{router: r, link: l, number: i + 1, priority: 1, hello: 30, interval: 60}
		l.ports, r.ports = append(l.ports, p), append(r.ports, p)
	}
	return l
}

// addHosts puts hosts on a new LAN of one or two routers, or on one that routers use among themselves.
func (n *network) addHosts(d *domain) {
	l := pick(n, pick(n, d.routers).ports).link
	if l.pointToPoint || len(l.hosts) > 0 || !n.oneIn(3) {
		l = n.addLink(n.some(d.routers, pick(n, []int{1, 1, 2}))...)
	}
	l.spare = false
	for i := range 1 + n.random.IntN(2) {
		h := &host{network: n, link: l, number: 100 + i, old: n.oneIn(6), filters: map[*group]filter{}}
		l.hosts, n.hosts = append(l.hosts, h), append(n.hosts, h)
	}
}

func (n *network) cores() (cores []*router) {
	for _, d := range n.domains {
		cores = append(cores, d.cores[:]...)
	}
	return cores
}

func (r *router) port(index kernel.LinkIndex) *port {
	if at := slices.IndexFunc(r.ports, func(p *port) bool { return p.link.index == index }); at >= 0 {
		return r.ports[at]
	}
	return nil
}
