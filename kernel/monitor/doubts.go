package monitor

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

// doubts is what events have put in doubt since the last review.
type doubts struct {
	prefixes map[netip.Prefix]bool
	// links have lost their routes.
	links    map[kernel.LinkIndex]bool
	families [len(kernel.Families)]bool
	// multicast marks the multicast tables that have changed.
	multicast [len(kernel.Families)]bool
}

func (r *routes) wakeReview() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// doubtPrefix needs the mutex held.
func (r *routes) doubtPrefix(prefix netip.Prefix) {
	if r.doubts.prefixes == nil {
		r.doubts.prefixes = map[netip.Prefix]bool{}
	}
	r.doubts.prefixes[prefix] = true
	r.wakeReview()
}

func (r *routes) doubtLink(link kernel.LinkIndex) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.doubts.links == nil {
		r.doubts.links = map[kernel.LinkIndex]bool{}
	}
	r.doubts.links[link] = true
	r.wakeReview()
}

func (r *routes) doubtFamilies(families ...kernel.Family) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, family := range families {
		r.doubts.families[family] = true
	}
	r.wakeReview()
}

func (r *routes) handle(message rtnl.Message) {
	switch message.Kind {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		if prefix, table, ok := rtnl.ParseDestination(message); ok {
			r.routeChanged(prefix, table)
		}
	case unix.RTM_NEWRULE, unix.RTM_DELRULE:
		if family, ok := message.Family(); ok {
			r.doubtFamilies(family)
		}
	case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		r.doubtFamilies(kernel.Families[:]...)
	}
}

func (r *routes) routeChanged(prefix netip.Prefix, table kernel.TableID) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.announced++
	if family := kernel.FamilyOf(prefix.Addr()); table == r.resolver.multicast[family].id {
		r.resolver.multicast[family].routes = nil
		r.doubts.multicast[family] = true
	}
	if prefix.Addr().Is6() && table == r.resolver.unicast.id {
		r.resolver.unicast.routes = nil
	}
	if r.tracked.OverlapsPrefix(prefix) {
		r.doubtPrefix(prefix)
	} else {
		r.ignored++
	}
}

func (r *routes) flush(lost bool) error {
	if lost {
		r.doubtFamilies(kernel.Families[:]...)
	}
	// While a routing daemon loads a table, let its events gather rather than wake for each.
	if r.ignored > 0 {
		r.ignored = 0
		time.Sleep(time.Millisecond)
	}
	return nil
}
