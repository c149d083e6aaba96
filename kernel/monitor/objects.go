package monitor

import (
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

// Linux caches an IPv6 lookup in the next hop. Where routes share a next-hop object, as all of zebra's do, it
// answers with whichever of them that CPU used first: another prefix, with other paths. Only the path that
// it picks is right. So such a route is found in a copy of its table.
const (
	// maxCopiedRoutes keeps the copy, which any change discards, to some tens of milliseconds.
	maxCopiedRoutes = 10_000
	// largeTableRetry is how long a larger table is not read again.
	largeTableRetry = 10 * time.Minute
)

// routeOfObject replaces an answer that came through a next-hop object. In a large table it returns only
// the path that the kernel picks.
func (r *resolver) routeOfObject(address netip.Addr, answer rtnl.Route) (rtnl.Route, error) {
	picked, err := r.conn.PickPath(address)
	if err != nil || time.Since(r.foundLarge) < largeTableRetry {
		return picked, err
	}
	if r.unicast.id != answer.Table {
		r.unicast = tableCopy{id: answer.Table}
	}
	table, err := r.read(kernel.IPv6, &r.unicast)
	if err != nil {
		return rtnl.Route{}, err
	}
	if table.Size() > maxCopiedRoutes {
		r.unicast, r.foundLarge = tableCopy{}, time.Now()
		return picked, nil
	}
	route, _ := table.Lookup(address)
	if route.Object != 0 {
		if route.Paths, err = r.paths(route.Object); err != nil {
			return rtnl.Route{}, err
		}
	}
	isPicked := func(path kernel.NextHop) bool {
		return len(picked.Paths) > 0 && path.Link == picked.Paths[0].Link && path.Gateway == picked.Paths[0].Gateway
	}
	// The answer's table may be the wrong one too, under policy rules.
	if route.Type != unix.RTN_UNICAST || len(picked.Paths) > 0 && !slices.ContainsFunc(route.Paths, isPicked) {
		return picked, nil
	}
	return route, nil
}
