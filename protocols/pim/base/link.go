package base

import (
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
)

// Link is an interface for as long as PIM is up on it. One that comes up again is a new Link. Its
// exported fields are for reading; Index and Name never change.
type Link struct {
	Index kernel.LinkIndex
	Name  string
	// Address is the primary address, from which messages are sent.
	Address netip.Addr
	// DR is the designated router. It is invalid while a graceful restart waits for Hellos.
	DR     netip.Addr
	Config LinkConfig
	Kernel *kernel.Link
	// Neighbors is in the order of their addresses.
	Neighbors []*Neighbor

	router      *Router
	up          bool
	implicit    bool
	since       time.Time
	addresses   linkAddresses
	secondaries map[netip.Addr]*Neighbor
	negotiated  lanDelay

	generationID uint32
	owesHello    bool
	periodic     loop.Timer
	triggered    loop.Timer
	// duplicate runs while another router sends Hellos from Address.
	duplicate loop.Timer

	// head is the request for the multipoint session that this router heads.
	head exchange.BFDRequest

	override, suppression sharedDraw
	refreshes             refreshSlots
}

func (t *interfaceTable) newLink(name string, kernelLink *kernel.Link, config LinkConfig) *Link {
	r := t.router
	l := &Link{
		Index: kernelLink.Index, Name: name, Address: t.primaryAddress(kernelLink, netip.Addr{}),
		Config: config, Kernel: kernelLink,
		router: r, up: true, since: r.Loop.Now(), generationID: r.Loop.Rand().Uint32(),
		secondaries: make(map[netip.Addr]*Neighbor),
	}
	l.addresses = l.listAddresses()
	l.periodic.Init(r.Loop, l.sendPeriodicHello)
	l.triggered.Init(r.Loop, l.sendHello)
	l.duplicate.Init(r.Loop, l.publish)
	t.up[l.Index] = l
	l.startHellos()
	l.requestHead()
	l.negotiate()
	l.DR = l.electDR()
	r.Log.Info("interface up", "interface", l.Name, "address", l.Address)
	l.notify("up")
	l.announce()
	return l
}

// Up reports whether PIM is still up on the link.
func (l *Link) Up() bool { return l.up }

// Runs reports whether the link is up and carries groups of the kind. A nil link runs nothing.
func (l *Link) Runs(kind Kind) bool { return l != nil && l.up && l.Config.runs(kind) }

// IsDR is I_am_DR(I).
func (l *Link) IsDR() bool { return l.up && l.DR == l.Address }

// IndexOrZero is Index, or zero for a nil link.
func (l *Link) IndexOrZero() kernel.LinkIndex {
	if l == nil {
		return 0
	}
	return l.Index
}

// Speaks reports whether the link sends and takes messages.
func (l *Link) Speaks() bool {
	return l.up && !l.Config.Passive && !isLoopback(l.Kernel)
}

func (l *Link) change(kernelLink *kernel.Link, config LinkConfig) {
	address := l.router.interfaces.primaryAddress(kernelLink, l.Address)
	if address != l.Address || config.Passive {
		l.sayGoodbye() // RFC 7761 §4.3.1
		l.duplicate.Stop()
	}
	if address != l.Address {
		l.router.Log.Info("interface address changed", "interface", l.Name, "address", address)
	}
	before, addresses := l.Config, l.addresses
	l.Kernel, l.Config, l.Address = kernelLink, config, address
	l.addresses = l.listAddresses()
	if config == before && addresses.equal(l.addresses) {
		return
	}
	if config.Passive {
		l.dropNeighbors("the interface is passive")
	}
	if config.startsMoreThan(&before) {
		l.generationID = l.router.Loop.Rand().Uint32() // The neighbours repeat the Joins that we dropped.
	}
	l.startHellos()
	l.requestBFD()
	if !l.review() {
		l.announce()
	}
}

func (l *Link) close() {
	if now := l.router.HostLink(l.Index); now != nil && now.Up {
		l.sayGoodbye()
	}
	l.up = false
	delete(l.router.interfaces.up, l.Index)
	l.dropNeighbors("the interface is down")
	l.requestHead()
	l.periodic.Stop()
	l.triggered.Stop()
	l.duplicate.Stop()
	l.DR = netip.Addr{}
	l.router.Log.Info("interface down", "interface", l.Name)
	l.notify("down")
	l.announce()
}

// review works out again what follows from the neighbours, and reports whether the DR has changed.
func (l *Link) review() bool {
	if !l.up {
		return false
	}
	l.negotiate()
	dr := l.electDR()
	if dr == l.DR {
		return false
	}
	l.DR = dr
	l.notify("new-dr")
	l.announce()
	return true
}

// announce tells everything that depends on the link that it has changed.
func (l *Link) announce() {
	r := l.router
	if l.up {
		l.publish()
	}
	r.rpf.markStale(l.Index)
	for _, listener := range r.listeners {
		if listener.Link != nil {
			listener.Link(l)
		}
	}
	r.members.linkChanged(l)
}

func (l *Link) publish() { l.router.tables.interfaces.Put(l.Name, l.row()) }

// IsDRBut reports whether this router would be the DR without the neighbour.
func (l *Link) IsDRBut(absent *Neighbor) bool { return l.bestRouter(absent) == l.Address }

func (l *Link) electDR() netip.Addr {
	dr := l.bestRouter(nil)
	if dr == l.Address && l.Speaks() && l.router.restart.awaitingHellos.Running() {
		return netip.Addr{}
	}
	return dr
}

// bestRouter is DR(I) (RFC 7761 §4.3.2), leaving out one neighbour or none.
func (l *Link) bestRouter(absent *Neighbor) netip.Addr {
	byPriority := !slices.ContainsFunc(l.Neighbors, func(n *Neighbor) bool { return !n.Hello.HasDRPriority })
	dr, priority := l.Address, l.Config.DRPriority
	for _, n := range l.Neighbors {
		better := n.Address.Compare(dr) > 0
		if byPriority && n.Hello.DRPriority != priority {
			better = n.Hello.DRPriority > priority
		}
		if better && n != absent {
			dr, priority = n.Address, n.Hello.DRPriority
		}
	}
	return dr
}
