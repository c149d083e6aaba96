package monitor

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/gaissmai/bart"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

// resolver finds the RPF route to an address.
type resolver struct {
	conn      *rtnl.Conn
	multicast [len(kernel.Families)]tableCopy
	objects   map[uint32][]kernel.NextHop
	// unicast is for routeOfObject, and foundLarge is when that last found its table too large to copy.
	unicast    tableCopy
	foundLarge time.Time
}

type tableCopy struct {
	id kernel.TableID
	// routes holds the best live route of each prefix. It is nil until an address needs it.
	routes *bart.Table[rtnl.Route]
	// expires is when the first of the routes does, or zero.
	expires time.Time
}

// forget drops what has been read for a family, because it may be out of date.
func (r *resolver) forget(family kernel.Family) {
	r.multicast[family].routes = nil
	clear(r.objects)
}

// resolve returns the route, and when it expires if it does.
func (r *resolver) resolve(address netip.Addr) (kernel.Route, time.Time, error) {
	route, err := r.lookUp(address)
	if err != nil {
		return kernel.Route{}, time.Time{}, err
	}
	return forRPF(route), route.Expires, nil
}

func (r *resolver) lookUp(address netip.Addr) (rtnl.Route, error) {
	if !address.IsValid() || address.IsUnspecified() || address.IsMulticast() {
		return rtnl.Route{}, nil
	}
	route, err := r.conn.Lookup(address)
	if err == nil && address.Is6() && route.HasObject && route.Type == unix.RTN_UNICAST {
		route, err = r.routeOfObject(address, route)
	}
	if _, refused := errors.AsType[*rtnl.Refusal](err); err != nil && (!refused || isTransient(err)) {
		return rtnl.Route{}, err
	}
	if family := kernel.FamilyOf(address); r.multicast[family].id != 0 && route.Type != unix.RTN_LOCAL {
		table, err := r.read(family, &r.multicast[family])
		if err != nil {
			return rtnl.Route{}, err
		}
		if preferred, ok := table.Lookup(address); ok && preferred.Type != unix.RTN_THROW {
			route = preferred
		}
	}
	if route.Object != 0 {
		if route.Paths, err = r.paths(route.Object); err != nil {
			return rtnl.Route{}, err
		}
	}
	return route, nil
}

func isTransient(err error) bool { return errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.ENOMEM) }

func (r *resolver) read(family kernel.Family, table *tableCopy) (*bart.Table[rtnl.Route], error) {
	if table.routes != nil && !expired(table.expires) {
		return table.routes, nil
	}
	routes, err := r.conn.Table(family, table.id)
	if err != nil {
		return nil, err
	}
	table.routes, table.expires = new(bart.Table[rtnl.Route]), time.Time{}
	for _, route := range routes {
		if route.Type == unix.RTN_UNICAST && len(route.Paths) == 0 && route.Object == 0 || expired(route.Expires) {
			continue
		}
		table.expires = earlier(table.expires, route.Expires)
		if best, ok := table.routes.Get(route.Prefix); !ok || route.Metric < best.Metric {
			table.routes.Insert(route.Prefix, route)
		}
	}
	return table.routes, nil
}

func (r *resolver) paths(object uint32) (paths []kernel.NextHop, err error) {
	paths, known := r.objects[object]
	if !known {
		if paths, err = r.conn.Paths(object); err != nil {
			return nil, err
		}
		r.objects[object] = paths
	}
	return paths, nil
}

func forRPF(from rtnl.Route) kernel.Route {
	if from.Type == unix.RTN_LOCAL {
		return kernel.Route{Prefix: from.Prefix, Local: true, NextHops: from.Paths}
	}
	if from.Type != unix.RTN_UNICAST || len(from.Paths) == 0 {
		return kernel.Route{}
	}
	// Paths that have been handed out are in order already, so this never writes to them.
	order := func(a, b kernel.NextHop) int {
		return cmp.Or(cmp.Compare(a.Link, b.Link), a.Gateway.Compare(b.Gateway))
	}
	if !slices.IsSortedFunc(from.Paths, order) {
		slices.SortFunc(from.Paths, order)
	}
	route := kernel.Route{Prefix: from.Prefix, NextHops: from.Paths}
	// The metric of a connected route, 256 in IPv6, is no distance, and would lose asserts.
	if connected := from.Protocol == unix.RTPROT_KERNEL && !from.Paths[0].Gateway.IsValid(); !connected {
		route.Preference, route.Metric = preference(from.Protocol), from.Metric
	}
	return route
}

func preference(protocol uint8) uint32 {
	const frrRIPng, frrStatic = 190, 196
	switch protocol {
	case unix.RTPROT_KERNEL, unix.RTPROT_BOOT, unix.RTPROT_STATIC, unix.RTPROT_RA, unix.RTPROT_DHCP, frrStatic:
		return 1
	case unix.RTPROT_BGP:
		return 20
	case unix.RTPROT_EIGRP:
		return 90
	case unix.RTPROT_BABEL:
		return 100
	case unix.RTPROT_OSPF:
		return 110
	case unix.RTPROT_ISIS:
		return 115
	case unix.RTPROT_RIP, frrRIPng:
		return 120
	default:
		return 200
	}
}
