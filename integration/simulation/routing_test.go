package simulation_test

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
)

// convergence is the longest that a router's unicast routes lag a change.
const convergence = 2 * time.Second

// destination is a prefix, and the routers that it is connected to.
type destination struct {
	prefix  netip.Prefix
	origins []*router
}

// destinations leaves out the prefixes that nothing is sent to or from.
func (n *network) destinations() (all []destination) {
	add := func(prefix netip.Prefix, r *router, live bool) {
		at := slices.IndexFunc(all, func(d destination) bool { return d.prefix == prefix })
		if at < 0 {
			at, all = len(all), append(all, destination{prefix: prefix})
		}
		if live {
			all[at].origins = append(all[at].origins, r)
		}
	}
	for _, r := range n.withRoutedLoopbacks() {
		for _, own := range r.loopback().Addresses {
			add(own.Subnet, r, !r.off)
		}
	}
	for _, l := range n.links {
		for _, family := range n.families {
			for _, p := range l.ports {
				if len(l.hosts) > 0 {
					add(l.subnet(family), p.router, p.hasCarrier() && !p.router.off)
				}
			}
		}
	}
	return all
}

func (l *link) metric() int {
	if l.border {
		return borderCost + l.cost
	}
	return l.cost
}

// neighbors yields the far end of each working adjacency.
func (r *router) neighbors(yield func(*port) bool) {
	for _, near := range r.ports {
		for _, far := range near.link.ports {
			if far != near && near.works() && far.works() && !yield(far) {
				return
			}
		}
	}
}

func distances(origins []*router) map[*router]int {
	found := map[*router]int{}
	for _, r := range origins {
		found[r] = 0
	}
	for pending := slices.Clone(origins); len(pending) > 0; pending = pending[1:] {
		for far := range pending[0].neighbors {
			distance := found[pending[0]] + far.link.metric()
			if known, reached := found[far.router]; !reached || distance < known {
				found[far.router], pending = distance, append(pending, far.router)
			}
		}
	}
	return found
}

// shortestPaths gives each router a route for each destination, with all the paths of equal cost.
func (n *network) shortestPaths() map[*router][]kernel.Route {
	tables := map[*router][]kernel.Route{}
	for _, d := range n.destinations() {
		found, family := distances(d.origins), kernel.FamilyOf(d.prefix.Addr())
		for _, r := range n.routers {
			route := kernel.Route{Prefix: d.prefix, Preference: 110, Metric: uint32(found[r])}
			for far := range r.neighbors {
				if distance, reached := found[far.router]; reached && distance+far.link.metric() == found[r] && r.lostRoute != d.prefix {
					route.NextHops = append(route.NextHops, kernel.NextHop{Link: far.link.index, Gateway: far.gateway(family), Weight: 1})
				}
			}
			tables[r] = append(tables[r], route)
		}
	}
	return tables
}

// reroute stands for the unicast protocol: each router gets its new routes in its own time.
func (n *network) reroute() {
	n.routesAgree = n.clock.Now().Add(convergence)
	tables := n.shortestPaths()
	for _, r := range n.routers {
		r.nextRoutes = tables[r]
		n.plan(n.upTo(convergence), r.installRoutes)
	}
	n.plan(convergence, n.tcp.Retransmit)
}

func (r *router) installRoutes() {
	for i, route := range r.nextRoutes {
		if i >= len(r.routes) || !route.Equal(r.routes[i]) {
			r.kernel.SetRoute(route)
		}
	}
	r.routes = r.nextRoutes
}

func (r *router) owns(a netip.Addr) bool {
	return r.kernel.Link(loopbackIndex).Owns(a) || slices.ContainsFunc(r.ports, func(p *port) bool { return p.owns(a) })
}

// nextHop returns the neighbour's port to which a unicast packet goes, or nil.
func (r *router) nextHop(to netip.Addr) *port {
	hops := r.kernel.UnicastRoute(to).NextHops
	if len(hops) == 0 {
		return nil
	}
	for far := range r.neighbors {
		if far.link.index == hops[0].Link && (hops[0].Gateway == far.gateway(kernel.FamilyOf(to)) && far.link.addressing != numbered || far.owns(cmp.Or(hops[0].Gateway, to))) {
			return far
		}
	}
	return nil
}

// reaches reports whether a TCP segment gets through.
func (n *network) reaches(from, to netip.Addr) bool {
	r := n.owners[from]
	if r == nil {
		r = n.routers[slices.IndexFunc(n.routers, func(r *router) bool { return r.owns(from) })]
		n.owners[from] = r
	}
	for range n.routers {
		if r.owns(to) {
			return true
		}
		far := r.nextHop(to)
		if far == nil {
			break
		}
		r = far.router
	}
	return false
}
