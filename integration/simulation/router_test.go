package simulation_test

import (
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/memory"
	"mcastd/kernel/kerneltest"
	"mcastd/kernel/tcp/tcptest"
	"mcastd/kernel/udp/udptest"
	"mcastd/models/rules"
	"mcastd/models/schema"
	"mcastd/models/state"
	"mcastd/protocols"
	"mcastd/protocols/limits"
)

// router is a machine, which outlives its daemon's processes.
type router struct {
	network *network
	domain  *domain
	number  int
	ports   []*port

	// The settings that the history changes.
	graceful, staysOnSharedTree, unconfigured bool
	// off means that it has no power.
	off                bool
	lostRoute          netip.Prefix
	routes, nextRoutes []kernel.Route

	kernel *kerneltest.Host
	tcp    *tcptest.Host
	udp    *udptest.Host
	plane  *memory.Driver
	// died is when the last daemon ended, and missedChanges means that routes or mappings moved before the
	// present one began.
	died          time.Time
	missedChanges bool
	// arriving is the packet that the plane is forwarding.
	arriving *hop
	// process is nil while no daemon runs.
	process *process
}

// process is one run of the daemon.
type process struct {
	*protocols.Router
	*memory.Driver
	started time.Time
	store   *state.Store
	planes  []forward.Plane
	config  string
	// collector is nil on the routers that nobody subscribes to.
	collector *collector
}

// Open records the planes, which the kernel releases when the process dies.
func (p *process) Open(family kernel.Family, report func(forward.Report)) (forward.Plane, error) {
	plane, err := p.Driver.Open(family, report)
	if err == nil {
		p.planes = append(p.planes, plane)
	}
	return plane, err
}

func (r *router) String() string { return fmt.Sprint("r", r.number) }

func (n *network) addRouter(d *domain) *router {
	r := &router{network: n, domain: d, number: len(n.routers) + 1, graceful: n.oneIn(3), staysOnSharedTree: n.oneIn(4)}
	r.tcp = n.tcp.NewHost(r.owns)
	r.emptyPlane()
	n.routers = append(n.routers, r)
	return r
}

func (r *router) address(family kernel.Family) netip.Addr {
	return address(family, loopbacks, r.number)
}

func (r *router) loopback() kernel.Link {
	lo := kernel.Link{Index: loopbackIndex, Name: "lo", MTU: 65536, Up: true, Loopback: true}
	own := []netip.Addr{r.address(kernel.IPv4), r.address(kernel.IPv6)}
	if r == r.domain.cores[0] {
		own = append(own, anycastRP)
	}
	if r == r.network.embeddedRP {
		own = append(own, address(kernel.IPv6, embeddedSubnet, 1))
	}
	for _, a := range own {
		lo.Addresses = append(lo.Addresses, kernel.Address{Local: a, Subnet: netip.PrefixFrom(a, a.BitLen())})
	}
	return lo
}

func (r *router) emptyPlane() {
	r.plane = memory.New(r.network.clock.Now)
	r.plane.Transmit = r.transmitData
}

// resetKernel keeps the links and routes, and drops every socket and watcher.
func (r *router) resetKernel() {
	r.tcp.Crash()
	r.kernel, r.udp = kerneltest.NewHost(), &udptest.Host{Transmit: r.transmitUDP}
	r.kernel.Transmit = r.transmitControl
	r.kernel.SetLink(r.loopback())
	if r.network.records {
		r.kernel.SetLink(kerneltest.Ethernet(recorderIndex, recorderName))
	}
	for _, p := range r.ports {
		r.kernel.SetLink(p.kernelLink())
		if r.network.newShaper != nil {
			r.kernel.Shape(p.link.index, r.network.newShaper())
		}
	}
	for _, route := range r.routes {
		r.kernel.SetRoute(route)
	}
}

func (r *router) start() {
	n := r.network
	p := &process{Driver: r.plane, store: state.NewStore(), started: n.clock.Now()}
	p.Router = protocols.New(protocols.Env{
		Links: r.kernel, Routes: r.kernel, Sockets: r.kernel, TCP: r.tcp, UDP: r.udp, Plane: p,
		Store: p.store, Log: slog.New(slog.DiscardHandler), Limits: limits.Default(), NewLoop: n.clock.NewLoop,
	})
	r.process, r.missedChanges = p, n.routesAgree.After(r.died) || n.mappingsAgree.After(r.died)
	if r == n.observed {
		p.collector = n.subscribe(p.store)
	}
	r.configure()
}

// configure commits what the design and the router's settings now say, as a Set does.
func (r *router) configure() {
	n, p := r.network, r.process
	if p == nil {
		return
	}
	text := r.config()
	if text == p.config {
		return
	}
	p.config = text
	tree, err := schema.DecodeTree([]byte(text))
	n.must(err)
	root := tree.Model()
	commit, err := p.Prepare(root)
	n.must(err)
	if p.collector == nil {
		commit()
		return
	}
	n.must(rules.Check(root))
	p.store.Configure(tree.Visible(), commit)
}

// stop ends the daemon in good order, which must leave nothing open or running.
func (r *router) stop() {
	r.process.Stop()
	r.requireReleased()
	r.kill()
}

// kill ends the daemon at once. The plane goes on forwarding.
func (r *router) kill() {
	n, p := r.network, r.process
	p.collector.close()
	for _, l := range p.Loops() {
		n.clock.Remove(l.Loop)
	}
	for _, plane := range p.planes {
		n.must(plane.Release())
	}
	r.process, r.died = nil, n.clock.Now()
	r.resetKernel()
}
