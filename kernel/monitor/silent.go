package monitor

import (
	"time"

	"mcastd/kernel"
)

// Some routes change with no event at all. An IPv6 route that expires is announced only when it is collected.
// With skip_notify_on_dev_down, disable_ipv6 on a link with no address leaves no trace; nor does a router that
// stops answering neighbour discovery. So expiries are timed, and every route is checked now and then.
const (
	// expiryMargin covers the kernel's rounding, which reports a route that is about to expire as permanent.
	expiryMargin = 50 * time.Millisecond
	// sweepInterval grows by sweepShare for each route, which keeps sweeps to about a hundredth of a core.
	sweepInterval = 3 * time.Second
	sweepShare    = time.Millisecond
)

func expired(expires time.Time) bool { return !expires.IsZero() && time.Since(expires) >= 0 }

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// setExpiry needs the mutex held.
func (r *routes) setExpiry(e *entry, expires time.Time) {
	if e.expires = nil; expires.IsZero() {
		return
	}
	e.expires = new(expires)
	if next := earlier(r.nextExpiry, expires); !next.Equal(r.nextExpiry) {
		r.nextExpiry = next
		r.wakeReview()
	}
}

// expiryAlarm rings when a route may have expired. It is nil if none will.
func (r *routes) expiryAlarm() <-chan time.Time {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.nextExpiry.IsZero() {
		return nil
	}
	return time.After(time.Until(r.nextExpiry) + expiryMargin)
}

func (r *routes) queueExpired(waiting *queues) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.nextExpiry = time.Time{}
	for _, e := range r.tracked.All() {
		switch {
		case e.expires == nil:
		case time.Since(*e.expires) >= expiryMargin:
			waiting.add(likely, e)
		default:
			r.nextExpiry = earlier(r.nextExpiry, *e.expires)
		}
	}
}

// sweep has every route looked up again, and returns the time until the next sweep.
func (r *routes) sweep() time.Duration {
	r.mutex.Lock()
	count := r.tracked.Size()
	for _, table := range r.resolver.multicast {
		if table.routes != nil {
			count += table.routes.Size()
		}
	}
	r.mutex.Unlock()
	if count > 0 {
		r.doubtFamilies(kernel.Families[:]...)
	}
	return sweepInterval + time.Duration(count)*sweepShare
}
