package monitor

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/gaissmai/bart"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

// routes holds the tracked addresses. A route is looked up, stored and reported under one lock, so
// that no tracker hears an older route after a newer one.
type routes struct {
	settle func() error
	wake   chan struct{}
	// firstSweep is put off by the tests of events, which a sweep would pass for them.
	firstSweep time.Duration
	// ignored counts the events of the present batch that touch no tracked address.
	ignored int

	mutex    sync.Mutex
	resolver resolver
	tracked  bart.Table[*entry]
	doubts   doubts
	// announced counts events, and settled those whose change is known to be complete.
	announced, settled uint64
	// nextExpiry is no later than the first of the entries' expiries. It is zero if there is none.
	nextExpiry time.Time
}

// entry is a tracked address.
type entry struct {
	address  netip.Addr
	route    kernel.Route
	trackers []*tracker
	// expires is nil for a route that stays, as nearly all do.
	expires *time.Time
	// queued has a bit for each queue of the review that the entry waits in.
	queued uint8
}

func newRoutes(conn *rtnl.Conn, settle func() error) *routes {
	return &routes{
		settle:     settle,
		firstSweep: sweepInterval,
		wake:       make(chan struct{}, 1),
		resolver:   resolver{conn: conn, objects: map[uint32][]kernel.NextHop{}},
	}
}

// SetMulticastTable implements kernel.Routes.
func (r *routes) SetMulticastTable(family kernel.Family, table kernel.TableID) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.resolver.multicast[family].id != table {
		r.resolver.multicast[family] = tableCopy{id: table}
		r.doubts.families[family] = true
		r.wakeReview()
	}
}

// NewTracker implements kernel.Routes.
func (r *routes) NewTracker(changed func(netip.Addr, kernel.Route)) kernel.Tracker {
	return &tracker{routes: r, changed: changed, entries: map[netip.Addr]*entry{}}
}

type tracker struct {
	routes  *routes
	changed func(netip.Addr, kernel.Route)
	entries map[netip.Addr]*entry
}

func hostPrefix(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }

func (t *tracker) Track(address netip.Addr) kernel.Route {
	if !address.IsValid() {
		return kernel.Route{}
	}
	r := t.routes
	r.mutex.Lock()
	defer r.mutex.Unlock()
	e, known := r.tracked.Get(hostPrefix(address))
	if !known {
		route, expires, err := r.resolver.resolve(address)
		e = &entry{address: address, route: route}
		r.setExpiry(e, expires)
		r.tracked.Insert(hostPrefix(address), e)
		// An event that was ignored a moment ago may belong to a change that is still under way.
		if err != nil || r.announced != r.settled {
			r.doubtPrefix(hostPrefix(address))
		}
	}
	if t.entries[address] == nil {
		t.entries[address] = e
		e.trackers = append(e.trackers, t)
	}
	return e.route
}

func (t *tracker) Untrack(address netip.Addr) {
	e := t.entries[address]
	if e == nil {
		return
	}
	delete(t.entries, address)
	t.routes.mutex.Lock()
	defer t.routes.mutex.Unlock()
	e.trackers = slices.DeleteFunc(e.trackers, func(other *tracker) bool { return other == t })
	if len(e.trackers) == 0 {
		t.routes.tracked.Delete(hostPrefix(address))
	}
}

func (t *tracker) Close() {
	for address := range t.entries {
		t.Untrack(address)
	}
}

// refresh looks an entry up again, and reports a change.
func (r *routes) refresh(e *entry) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(e.trackers) == 0 {
		return nil
	}
	route, expires, err := r.resolver.resolve(e.address)
	r.setExpiry(e, expires)
	if err != nil || route.Equal(e.route) {
		return err
	}
	e.route = route
	for _, t := range e.trackers {
		t.changed(e.address, route)
	}
	return nil
}
