package sm

import (
	"net/netip"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/internal/handover"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/rp"
)

// Env is what sparse mode needs beyond the router.
type Env struct {
	// MSDP may be nil.
	MSDP exchange.SourceAnnouncer
	// Invalid hears of each message that names the wrong RP.
	Invalid func(rp.Invalid)
}

// Mode routes the sparse and SSM groups of one router. SetRemoteSource is safe for concurrent use.
type Mode struct {
	router *base.Router
	env    Env
	config Config

	trees   indexedSet[*tree]
	sources map[forward.Flow]*source
	// statesOn finds the routes that an event on a link concerns.
	statesOn map[*base.Link]*indexedSet[*interfaceState]
	anycast  map[netip.Addr]anycastSet
	// registerSource is the configured one while the host has it, and otherwise invalid.
	registerSource netip.Addr
	handovers      *handover.Pool

	remoteInbox *loop.Mailbox[forward.Flow, exchange.Source]
	// remote holds the sources that MSDP has told of, by group. It follows MSDP alone, since a group
	// may cease to be wanted and be wanted again without MSDP seeing it.
	remote map[netip.Addr]map[netip.Addr]struct{}

	relays   relays
	waitlist waitlist
}

// New adds sparse mode and SSM to a router.
func New(router *base.Router, env Env) *Mode {
	m := &Mode{
		router: router, env: env, handovers: handover.NewPool(router.Loop, router.Log),
		sources: make(map[forward.Flow]*source), statesOn: make(map[*base.Link]*indexedSet[*interfaceState]),
		remote: make(map[netip.Addr]map[netip.Addr]struct{}),
	}
	m.remoteInbox = loop.NewMailbox(router.Loop, m.remoteSourceChanged)
	m.relays.mode = m
	m.waitlist.init(m)
	router.SetMode(base.Sparse, m)
	router.SetMode(base.SSM, m)
	router.Handle(packet.TypeRegister, m.receiveRegister)
	router.Handle(packet.TypeRegisterStop, m.receiveRegisterStop)
	router.Listen(base.Listener{
		Link:     m.linkChanged,
		Neighbor: m.neighborChanged,
		HostLink: func(kernel.LinkIndex, *kernel.Link) { m.resolveAddresses() },
	})
	return m
}

// Apply moves to a configuration.
func (m *Mode) Apply(config Config) {
	previous := m.config
	m.config = config
	m.resolveAddresses()
	if config.StayShared == previous.StayShared && config.SharedFlows.Equal(previous.SharedFlows) {
		return
	}
	for _, t := range m.trees {
		for _, s := range t.sources {
			s.switchPolicyChanged()
		}
	}
}

// resolveAddresses follows the settings that name addresses of this host.
func (m *Mode) resolveAddresses() {
	m.resolveAnycastSets()
	m.resolveRegisterSource()
}

func (m *Mode) touchSources() {
	for _, t := range m.trees {
		t.touchSources()
	}
}

func (m *Mode) linkChanged(link *base.Link) {
	if states := m.statesOn[link]; states != nil {
		for _, i := range *states {
			i.route.Touch()
		}
	}
}

func (m *Mode) neighborChanged(neighbor *base.Neighbor, event base.NeighborEvent) {
	states := m.statesOn[neighbor.Link]
	if states == nil || event != base.NeighborDown && event != base.NeighborRestarted {
		return
	}
	for _, i := range *states {
		if i.winner() == neighbor {
			i.endAssert("the winner is down or has restarted")
		}
	}
}

// tree returns the tree of a group, or nil if the group is not a sparse or SSM one.
func (m *Mode) tree(address netip.Addr) *tree {
	group := m.router.Group(address)
	if group == nil {
		return nil
	}
	t, _ := group.Tree.(*tree)
	return t
}
