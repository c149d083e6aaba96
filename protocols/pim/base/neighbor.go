package base

import (
	"net/netip"
	"reflect"
	"slices"
	"time"

	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/packet"
)

// Bounds on what the Hellos of one link can make us keep.
const (
	maxNeighbors   = 1024
	maxSecondaries = 256
)

// Neighbor is a router that has sent a Hello. Its exported fields are for reading.
type Neighbor struct {
	Link *Link
	// Address is its primary address.
	Address netip.Addr
	// Hello is its latest.
	Hello *packet.Hello

	gone     bool
	since    time.Time
	liveness loop.Timer

	bfdRequest exchange.BFDRequest
	bfdState   exchange.BFDState
}

// Alive reports whether the router is still a neighbour. One that returns is a new Neighbor.
func (n *Neighbor) Alive() bool { return n != nil && !n.gone }

// AddressOrInvalid is Address, or the invalid address for a nil neighbour.
func (n *Neighbor) AddressOrInvalid() netip.Addr {
	if n == nil {
		return netip.Addr{}
	}
	return n.Address
}

// Neighbor is NBR(I, A): the neighbour that has the primary or secondary address, or nil.
func (l *Link) Neighbor(address netip.Addr) *Neighbor {
	if at, found := l.findNeighbor(address); found {
		return l.Neighbors[at]
	}
	return l.secondaries[address]
}

func (l *Link) findNeighbor(primary netip.Addr) (int, bool) {
	return slices.BinarySearchFunc(l.Neighbors, primary, func(n *Neighbor, a netip.Addr) int { return n.Address.Compare(a) })
}

func (l *Link) receiveHello(source netip.Addr, hello *packet.Hello) {
	at, known := l.findNeighbor(source)
	hello.Addresses = hello.Addresses[:min(len(hello.Addresses), maxSecondaries)]
	if hello.HasBadBFDDiscriminator { // RFC 9186 §2
		l.router.WarnRarely("a Hello has a bad BFD discriminator, which is ignored", "interface", l.Name, "neighbor", source)
	}
	switch goodbye := hello.HasHoldtime && hello.Holdtime == 0; {
	case goodbye && known:
		l.Neighbors[at].drop("it said goodbye")
	case goodbye:
	case known:
		l.Neighbors[at].refresh(hello)
	case len(l.Neighbors) >= maxNeighbors:
		l.router.Drop(NeighborLimit)
	default:
		n := &Neighbor{Link: l, Address: source, Hello: &packet.Hello{}, since: l.router.Loop.Now()}
		n.liveness.Init(l.router.Loop, func() { n.drop("its holdtime ran out") })
		l.Neighbors = slices.Insert(slices.Clone(l.Neighbors), at, n)
		l.router.Log.Info("neighbor up", "interface", l.Name, "neighbor", source)
		n.record(hello, NeighborUp)
		n.notify("up")
	}
}

func (n *Neighbor) refresh(hello *packet.Hello) {
	switch {
	case hello.GenerationID != n.Hello.GenerationID:
		n.record(hello, NeighborRestarted)
	case !reflect.DeepEqual(hello, n.Hello) || n.listsFreeAddress():
		n.record(hello, NeighborUpdated)
	default:
		n.restartLiveness()
		n.Link.router.tables.neighbors.Refresh(n.key(), n.row())
	}
}

func (n *Neighbor) record(hello *packet.Hello, event NeighborEvent) {
	l := n.Link
	n.releaseAddresses()
	n.Hello = hello
	for _, address := range hello.Addresses {
		if other := l.secondaries[address]; other != nil && other != n {
			l.router.WarnRarely("two neighbors claim one address", "interface", l.Name, "address", address)
		}
		l.secondaries[address] = n // The latest claim holds (RFC 7761 §4.3.4).
	}
	n.restartLiveness()
	if event != NeighborUpdated {
		l.triggerHello()
	}
	n.requestBFD()
	l.router.tables.neighbors.Put(n.key(), n.row())
	n.announce(event)
}

func (n *Neighbor) restartLiveness() { n.liveness.Start(helloHoldtime(n.Hello)) }

func helloHoldtime(hello *packet.Hello) time.Duration {
	if hello.HasHoldtime {
		return Holdtime(hello.Holdtime)
	}
	return Holdtime(defaultHelloHoldtime)
}

// listsFreeAddress reports whether another neighbour has taken an address of this one's, and given it up. A repeated
// Hello takes back no other: two anycast gateways list one address for good, and RPF would swing between them.
func (n *Neighbor) listsFreeAddress() bool {
	return slices.ContainsFunc(n.Hello.Addresses, func(a netip.Addr) bool { return n.Link.secondaries[a] == nil })
}

func (n *Neighbor) releaseAddresses() {
	for _, address := range n.Hello.Addresses {
		if n.Link.secondaries[address] == n {
			delete(n.Link.secondaries, address)
		}
	}
}

func (n *Neighbor) drop(why string) {
	l := n.Link
	n.gone = true
	l.Neighbors = slices.DeleteFunc(slices.Clone(l.Neighbors), func(other *Neighbor) bool { return other == n })
	n.releaseAddresses()
	n.liveness.Stop()
	n.requestBFD()
	l.router.tables.neighbors.Delete(n.key())
	l.router.Log.Info("neighbor down", "interface", l.Name, "neighbor", n.Address, "reason", why)
	n.notify("down")
	n.announce(NeighborDown)
}

func (l *Link) dropNeighbors(why string) {
	for _, neighbor := range l.Neighbors {
		neighbor.drop(why)
	}
}

func (n *Neighbor) announce(event NeighborEvent) {
	r := n.Link.router
	n.Link.review()
	r.rpf.markStale(n.Link.Index)
	for _, listener := range r.listeners {
		if listener.Neighbor != nil {
			listener.Neighbor(n, event)
		}
	}
}
