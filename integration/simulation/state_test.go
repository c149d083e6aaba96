package simulation_test

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/models"
)

// view is what a router's operational state says.
type view struct {
	routes []route
	sas    map[forward.Flow][]netip.Addr
	// transient names each row that only hosts can cause.
	transient []string
	// static has the flows that follow static routes.
	static map[forward.Flow]*models.StaticRoutesRouteFlow
}

type route struct {
	flow forward.Flow
	rpt  bool
	// counted means that the row has the counters of a forwarding entry.
	counted bool
	in      *string
	out     []string
}

var transientLists = []string{"-route[", "/sa-cache/", "/rejected-sas/", "/peer-rpf/", "/group[", "/ignored-join[", "/flow["}

func flowOf(keys []string) forward.Flow {
	source, _ := netip.ParseAddr(keys[1]) // The source of (*,G) stays invalid.
	return forward.Flow{Source: source, Group: netip.MustParseAddr(keys[0])}
}

func (r *router) view() view {
	v := view{sas: map[forward.Flow][]netip.Addr{}, static: map[forward.Flow]*models.StaticRoutesRouteFlow{}}
	for row := range r.process.store.All(r.network.clock.Now()) {
		add := func(packets *uint64, in *string, out []string) {
			v.routes = append(v.routes, route{flowOf(row.Keys), row.Keys[2] == "true", packets != nil, in, out})
		}
		switch node := row.Node.(type) {
		case *models.PimAddressFamilyTopologyTreeInfoIpv4Route:
			add(node.Packets, node.IncomingInterface, slices.Sorted(maps.Keys(node.OutgoingInterface)))
		case *models.PimAddressFamilyTopologyTreeInfoIpv6Route:
			add(node.Packets, node.IncomingInterface, slices.Sorted(maps.Keys(node.OutgoingInterface)))
		case *models.StaticRoutesRouteFlow:
			v.static[flowOf(row.Keys[1:])] = node
		case *models.MsdpSaCacheEntry:
			for _, rp := range slices.Sorted(maps.Keys(node.OriginRp)) {
				v.sas[flowOf(row.Keys)] = append(v.sas[flowOf(row.Keys)], netip.MustParseAddr(rp))
			}
		}
		if slices.ContainsFunc(transientLists, func(list string) bool { return strings.Contains(row.Path, list) }) {
			v.transient = append(v.transient, fmt.Sprint(row.Path, row.Keys))
		}
	}
	return v
}

func (r *router) entries() map[forward.Flow]forward.Entry {
	entries := r.plane.Entries(kernel.IPv4)
	maps.Copy(entries, r.plane.Entries(kernel.IPv6))
	return entries
}

// requirePlane checks that the plane has the entries that the routes claim, and no others.
func (n *network) requirePlane(r *router, v view) {
	entries := r.entries()
	require := func(flow forward.Flow, in string, out []string) {
		entry, found := entries[flow]
		delete(entries, flow)
		if hasIn, hasOut := r.linkNames(entry); !found || hasIn != in || !slices.Equal(hasOut, out) {
			n.fail("%v shows %v from %q to %v, but its plane has %+v (%v)", r, flow, in, out, entry, found)
		}
	}
	for flow, row := range v.static {
		require(flow, row.GetIncomingInterface(), row.GetOutgoingInterface())
	}
	for _, row := range v.routes {
		if !row.counted || v.static[row.flow] != nil {
			continue
		}
		shown := ""
		if row.in != nil {
			shown = *row.in
		}
		require(row.flow, shown, slices.DeleteFunc(row.out, func(name string) bool { return name == shown }))
	}
	if len(r.staticRoutes()) > 0 {
		// Beside static routes, a BIDIR route may stand as one entry for each source.
		maps.DeleteFunc(entries, func(flow forward.Flow, _ forward.Entry) bool {
			return flow.Source.IsValid() && slices.ContainsFunc(n.groups, func(g *group) bool { return g.address == flow.Group && g.mode == bidir })
		})
	}
	if len(entries) > 0 {
		n.fail("%v has no routes for the entries %v", r, entries)
	}
}

func (r *router) linkNames(entry forward.Entry) (in string, out []string) {
	for _, p := range r.ports {
		if p.link.index == entry.In {
			in = p.link.String()
		} else if slices.Contains(entry.Out, p.link.index) {
			out = append(out, p.link.String())
		}
	}
	if slices.Contains(entry.Out, recorderIndex) {
		out = append(out, recorderName)
	}
	slices.Sort(out)
	return in, out
}

// load counts a router's running timers by worker, and the addresses whose routes it follows.
func (r *router) load() map[string]int {
	load := map[string]int{"tracked addresses": r.kernel.Tracked()}
	for _, l := range r.process.Loops() {
		load[l.Name+" timers"] = l.RunningTimers()
	}
	return load
}

func (n *network) requireIdle(r *router) {
	if v := r.view(); len(v.transient) > 0 || len(r.entries()) > 0 {
		n.fail("with all hosts quiet, %v still has the rows %v and the entries %v", r, v.transient, r.entries())
	}
}

// requireReleased checks a router that has been stopped, or has no configuration.
func (r *router) requireReleased() {
	held := r.load()
	held["raw sockets"], held["TCP sockets"], held["UDP sockets"] = r.kernel.OpenSockets(), r.tcp.Sockets(), r.udp.OpenSockets()
	if maps.DeleteFunc(held, func(_ string, count int) bool { return count == 0 }); len(held) > 0 {
		r.network.fail("%v has stopped, but holds %v", r, held)
	}
}
