package monitor

import (
	"context"
	"slices"
	"time"

	"mcastd/kernel"
)

// The queues of entries that wait to be looked up again.
const (
	// likely holds those whose prefix or link was named by an event.
	likely = iota
	// possible holds those that an event may have changed without naming them.
	possible
	// later holds those that get one more look after a pause.
	later
	queueCount
)

const (
	// reviewBatch is how many lookups may keep a new event waiting: a few milliseconds.
	reviewBatch = 1024
	// secondLook is the pause of the queue later. Since Linux 6.16 an IPv6 route changes without the
	// lock that Settle waits for, and is announced a few instructions before it is complete.
	secondLook = 250 * time.Millisecond
)

// queues belongs to the goroutine of the review, as do the entries' bits.
type queues [queueCount][]*entry

func (q *queues) add(queue int, e *entry) {
	if e.queued&(1<<queue) == 0 {
		e.queued |= 1 << queue
		q[queue] = append(q[queue], e)
	}
}

func (q *queues) next(queue int) *entry {
	e := q[queue][0]
	e.queued &^= 1 << queue
	if q[queue] = q[queue][1:]; len(q[queue]) == 0 {
		q[queue] = nil
	}
	return e
}

// review looks up again what events have put in doubt, until the context ends.
func (r *routes) review(ctx context.Context) error {
	var waiting queues
	var pause <-chan time.Time
	ready := make(chan struct{})
	close(ready)
	sweep := time.NewTimer(r.firstSweep)
	defer sweep.Stop()
	for {
		var work <-chan struct{}
		if len(waiting[likely])+len(waiting[possible]) > 0 {
			work = ready
		}
		if pause == nil && len(waiting[later]) > 0 {
			pause = time.After(secondLook)
		}
		var err error
		select {
		case <-ctx.Done():
			return nil
		case <-r.wake:
			err = r.collect(&waiting)
		case <-work:
			err = r.refreshSome(&waiting)
		case <-r.expiryAlarm():
			r.queueExpired(&waiting)
		case <-sweep.C:
			sweep.Reset(r.sweep())
		case <-pause:
			for pause = nil; len(waiting[later]) > 0; {
				waiting.add(possible, waiting.next(later))
			}
		}
		if err != nil {
			return err
		}
	}
}

// collect turns doubts into waiting entries.
func (r *routes) collect(waiting *queues) error {
	r.mutex.Lock()
	taken, announced := r.doubts, r.announced
	r.doubts = doubts{}
	r.mutex.Unlock()
	if err := r.settle(); isTransient(err) {
		r.doubtFamilies(kernel.Families[:]...)
	} else if err != nil {
		return err
	}

	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.settled, r.resolver.unicast.routes = announced, nil
	for _, family := range kernel.Families {
		if taken.families[family] || taken.multicast[family] || len(taken.links) > 0 {
			r.resolver.forget(family)
		}
	}
	for prefix := range taken.prefixes {
		for _, e := range r.tracked.Subnets(prefix) {
			waiting.add(likely, e)
			if e.address.Is6() {
				waiting.add(later, e)
			}
		}
	}
	if len(taken.links) == 0 && !slices.Contains(taken.families[:], true) {
		return nil
	}
	overLostLink := func(hop kernel.NextHop) bool { return taken.links[hop.Link] }
	for _, e := range r.tracked.All() {
		switch {
		case slices.ContainsFunc(e.route.NextHops, overLostLink):
			waiting.add(likely, e)
		// A route with no carrier may have hidden another until its link went.
		case taken.families[kernel.FamilyOf(e.address)], len(taken.links) > 0 && !e.route.Reachable():
			waiting.add(possible, e)
		}
	}
	return nil
}

func (r *routes) refreshSome(waiting *queues) error {
	queue := likely
	if len(waiting[likely]) == 0 {
		queue = possible
	}
	for range min(reviewBatch, len(waiting[queue])) {
		e := waiting.next(queue)
		if err := r.refresh(e); isTransient(err) {
			waiting.add(later, e)
		} else if err != nil {
			return err
		}
	}
	return nil
}
