package bidir

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// maxElectingRPAs bounds the elections of each link, since a bootstrap router may announce
// thousands of RPs.
const maxElectingRPAs = 256

// Mode is BIDIR on one router. Its methods belong in the turns of the router's loop.
type Mode struct {
	// WrongRP, if set, is told of each Join or Prune that names an RP which is not its group's.
	WrongRP func(group, rp, sender netip.Addr)

	router *base.Router
	config Config
	tables tables

	// links holds the links that hold elections.
	links map[*base.Link]struct{}
	// hellosDue holds, for each link that sends Hellos, by when all its routers must have answered the first.
	hellosDue map[*base.Link]time.Time
	// listed holds the RP set's addresses, and rpas those of them and of the trees that are in use.
	listed   map[netip.Addr]bool
	rpas     map[netip.Addr]*rpa
	electing int

	// jitter is shared within a turn, so that elections which start together end together and the
	// groups' entries change once.
	jitter   float64
	jittered time.Time
}

// New makes BIDIR a mode of the router.
func New(router *base.Router) *Mode {
	m := &Mode{
		router: router, tables: newTables(router.Store, router.Family),
		links: map[*base.Link]struct{}{}, hellosDue: map[*base.Link]time.Time{}, rpas: map[netip.Addr]*rpa{},
	}
	router.SetMode(base.Bidir, m)
	router.Handle(packet.TypeDFElection, m.receive)
	router.Listen(base.Listener{Link: m.linkChanged, Neighbor: m.neighborChanged})
	return m
}

// Apply changes the settings. Each election uses them from its next step.
func (m *Mode) Apply(config Config) { m.config = config }

// SetRPs names the RP addresses of all BIDIR mappings. Their elections run before any group needs them.
func (m *Mode) SetRPs(addresses []netip.Addr) {
	m.listed = make(map[netip.Addr]bool, len(addresses))
	for _, address := range addresses {
		m.listed[address] = true
	}
	m.reconcile()
}

// Stop takes the mode's state out of the store, after the router has stopped.
func (m *Mode) Stop() { m.tables.close() }

// reconcile keeps the listed RPAs for as long as any link holds elections.
func (m *Mode) reconcile() {
	for _, a := range m.sortedRPAs() {
		a.closeIfUnused()
	}
	if len(m.links) > 0 {
		for _, address := range slices.SortedFunc(maps.Keys(m.listed), netip.Addr.Compare) {
			m.rpa(address).startElections()
		}
	}
}

func (m *Mode) sortedRPAs() []*rpa {
	return slices.SortedFunc(maps.Values(m.rpas), func(a, b *rpa) int { return a.address.Compare(b.address) })
}

func (m *Mode) linkChanged(link *base.Link) {
	if _, known := m.hellosDue[link]; !link.Speaks() {
		delete(m.hellosDue, link)
	} else if !known {
		m.hellosDue[link] = m.router.Loop.Now().Add(m.router.HelloWait())
	}
	before := len(m.links)
	if link.Runs(base.Bidir) && !link.Kernel.Loopback {
		m.links[link] = struct{}{}
	} else {
		delete(m.links, link)
	}
	if before == 0 && len(m.links) == 0 {
		return
	}
	for _, a := range m.sortedRPAs() {
		a.linkChanged(link)
	}
	if before == 0 || len(m.links) == 0 {
		m.reconcile()
	}
}

// helloWait is for how much longer the link may have routers that are not neighbours yet.
func (m *Mode) helloWait(link *base.Link) time.Duration {
	return max(m.hellosDue[link].Sub(m.router.Loop.Now()), 0)
}

func (m *Mode) neighborChanged(neighbor *base.Neighbor, event base.NeighborEvent) {
	link := neighbor.Link
	if _, elects := m.links[link]; !elects {
		return
	}
	if event != base.NeighborDown && !neighbor.Hello.Bidir && len(m.rpas) > 0 { // RFC 5015 §3.2
		m.router.WarnRarely("a neighbor does not run BIDIR, so it takes no part in DF elections",
			"interface", link.Name, "neighbor", neighbor.Address)
	}
	for _, a := range m.sortedRPAs() {
		if e := a.elections[link]; e != nil {
			e.neighborChanged(neighbor, event)
		}
	}
}

func (m *Mode) receive(received base.Received) {
	message := received.Message.(*packet.DFElection)
	link, a := received.From.Link, m.rpas[message.RP]
	switch {
	case !link.Runs(base.Bidir):
		m.router.Reject(packet.TypeDFElection, base.WrongMode)
	case a == nil || a.elections == nil:
		m.router.Reject(packet.TypeDFElection, base.WrongRP)
	case a.elections[link] == nil: // The sender does not see that this is the RPL.
		m.router.Reject(packet.TypeDFElection, base.WrongInterface)
	default:
		a.elections[link].receive(received.From.Address, message)
	}
}

// opLow is OPlow.
func (m *Mode) opLow(settings Election) time.Duration {
	if l := m.router.Loop; !m.jittered.Equal(l.Now()) {
		m.jitter, m.jittered = (1+l.Rand().Float64())/2, l.Now()
	}
	return time.Duration(m.jitter * float64(settings.OfferPeriod))
}
