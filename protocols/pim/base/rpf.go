package base

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/packet"
)

// Upstream says where a tree goes on towards its root, or why it cannot.
type Upstream uint8

// The values of Upstream, from the worst to the best.
const (
	// NoRP is the status of a path that follows no address.
	NoRP Upstream = iota
	NoRoute
	LinkWithoutPIM
	NoNeighbor
	ViaNeighbor
	Connected
	ThisRouter
)

// RPF is the way towards one address. It is comparable.
type RPF struct {
	Status Upstream
	// Link is RPF_interface. It is nil unless the status is NoNeighbor, ViaNeighbor or Connected.
	Link *Link
	// Neighbor is NBR(RPF_interface, next hop). With Connected it is set if the address itself is a
	// neighbour's, as an RP's may be.
	Neighbor *Neighbor
	// Generation is the neighbour's generation id, so that its restart is a change of the RPF.
	Generation uint32
	// Metric is infinite where there is no route.
	Metric packet.Metric
	// MaskLen is the length of the route's prefix.
	MaskLen uint8
	// DR is set with Connected, where this router is the link's DR.
	DR bool
	// Remote is set with Connected for a sparse-mode source that may well be beyond the link: its route names no
	// gateway, or the link accepts remote sources. Neighbor, if there is one, must then be joined.
	Remote bool
	// JoinInterval is that of Link, so that a new setting is a change of the RPF.
	JoinInterval time.Duration
	// HostLink is the link of the route, whether or not PIM runs there. It may be nil.
	HostLink *kernel.Link
	// spread stands for the links of a BIDIR or dense path's next hops, so that LeadsOver changes only with the RPF.
	spread uint64
}

// Path follows the RPF of one tree. Embed it by value, and do not copy it. The zero value follows
// nothing, and has the status NoRP.
type Path struct {
	RPF
	target   *target
	changed  func()
	hash     uint64
	position int32
	kind     Kind
	// toSource means that the address is the source of the flow, and not an RP.
	toSource bool
}

// target is an address that paths lead to. Events on a link concern only the targets routed over it.
type target struct {
	router  *Router
	address netip.Addr
	route   kernel.Route
	hops    []hop
	paths   []*Path
}

// rpfTable follows the routes to the addresses that paths lead to.
type rpfTable struct {
	host *hostaddr.Host
	// tracker is nil while the router is not running.
	tracker    kernel.Tracker
	targets    map[netip.Addr]*target
	targetsOn  map[kernel.LinkIndex]map[netip.Addr]*target
	staleLinks map[kernel.LinkIndex]bool
}

func (table *rpfTable) init(host *hostaddr.Host) {
	*table = rpfTable{
		host:       host,
		targets:    make(map[netip.Addr]*target),
		targetsOn:  make(map[kernel.LinkIndex]map[netip.Addr]*target),
		staleLinks: make(map[kernel.LinkIndex]bool),
	}
}

// Follow makes the path lead to an address over links that run the kind; an invalid address ends it.
// The flow chooses among equal-cost routes. The RPF is set at once, and changed is called after each
// later change of it. The router must be running.
func (p *Path) Follow(r *Router, address netip.Addr, kind Kind, flow forward.Flow, changed func()) {
	p.Close()
	if !address.IsValid() {
		return
	}
	t := r.rpf.targets[address]
	if t == nil {
		t = &target{router: r, address: address}
		r.rpf.targets[address] = t
		t.setRoute(r.rpf.tracker.Track(address))
	}
	*p = Path{target: t, changed: changed, hash: hashFlow(flow), position: int32(len(t.paths)), kind: kind}
	p.toSource = kind != AnyKind && address == flow.Source
	t.paths = append(t.paths, p)
	p.RPF = t.choose(p)
}

// Close stops following.
func (p *Path) Close() {
	t := p.target
	if t == nil {
		return
	}
	last := len(t.paths) - 1
	t.paths[p.position] = t.paths[last]
	t.paths[p.position].position = p.position
	t.paths[last], t.paths = nil, t.paths[:last]
	*p = Path{}
	if r := t.router; last == 0 {
		t.unindex()
		delete(r.rpf.targets, t.address)
		if r.Running() {
			r.rpf.tracker.Untrack(t.address)
		}
	}
}

// LookUp returns the RPF towards an address once, over links that run any mode.
func (r *Router) LookUp(address netip.Addr) RPF {
	if !r.Running() {
		return RPF{Status: NoRoute}
	}
	r.rpf.resolveStaleLinks()
	var path Path
	defer path.Close()
	path.Follow(r, address, AnyKind, forward.Flow{Source: address}, func() {})
	return path.RPF
}

// routeChanged asks for the route again, since the news may be from before the address was last tracked.
func (table *rpfTable) routeChanged(address netip.Addr, _ kernel.Route) {
	if t := table.targets[address]; t != nil {
		t.setRoute(table.tracker.Track(address))
	}
}

func (t *target) setRoute(route kernel.Route) {
	t.unindex()
	t.route = route
	index := t.router.rpf.targetsOn
	for _, next := range route.NextHops {
		if index[next.Link] == nil {
			index[next.Link] = make(map[netip.Addr]*target)
		}
		index[next.Link][t.address] = t
	}
	t.hops = t.resolve()
	t.rechoose()
}

func (t *target) unindex() {
	index := t.router.rpf.targetsOn
	for _, next := range t.route.NextHops {
		if delete(index[next.Link], t.address); len(index[next.Link]) == 0 {
			delete(index, next.Link)
		}
	}
}

func (t *target) rechoose() {
	for _, p := range slices.Clone(t.paths) {
		if p.target != t {
			continue
		}
		if rpf := t.choose(p); rpf != p.RPF {
			p.RPF = rpf
			p.changed()
		}
	}
}

// markStale has the targets on a link resolved again before the next message or report is handled.
func (table *rpfTable) markStale(link kernel.LinkIndex) {
	if table.targetsOn[link] != nil {
		table.staleLinks[link] = true
	}
	if parent := table.host.Link(link); parent != nil {
		for _, stacked := range table.host.Stacked(parent) {
			table.markStale(stacked.Index)
		}
	}
}

func (table *rpfTable) resolveStaleLinks() {
	if len(table.staleLinks) == 0 {
		return
	}
	stale := sortedKeys(table.staleLinks)
	clear(table.staleLinks)
	for _, link := range stale {
		for _, address := range slices.SortedFunc(maps.Keys(table.targetsOn[link]), netip.Addr.Compare) {
			if t := table.targets[address]; t != nil {
				if hops := t.resolve(); !slices.Equal(hops, t.hops) {
					t.hops = hops
					t.rechoose()
				}
			}
		}
	}
}

// chooseAgain has each path that has several next hops choose among them.
func (table *rpfTable) chooseAgain() {
	for _, address := range slices.SortedFunc(maps.Keys(table.targets), netip.Addr.Compare) {
		if t := table.targets[address]; t != nil && len(t.hops) > 1 {
			t.rechoose()
		}
	}
}
