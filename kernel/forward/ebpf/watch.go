package ebpf

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/internal/rtnl"
)

const (
	// Linux announces no change to TCX programs, so the links are polled in turn, so many each time.
	pollInterval = 500 * time.Millisecond
	linksPerPoll = 256
	// A script that deletes a qdisc often adds its own next, and would fail if ours were back already.
	qdiscPause = 200 * time.Millisecond
	// This bounds the work of a fight with another program.
	repairPause = 5 * time.Millisecond

	eventRoom = 1 << 20
)

// watcher notices what other programs do to the attached links, and renews the lease.
type watcher struct {
	*backend
	// These belong to the goroutine that follows the kernel's events.
	changed    map[kernel.LinkIndex]struct{}
	allChanged bool
	pause      time.Duration
}

func subscribe() (*rtnl.Events, error) {
	return rtnl.Subscribe(eventRoom, unix.RTNLGRP_TC, unix.RTNLGRP_LINK)
}

// watch takes over the subscription. Stop must be called without the plane's lock.
func (b *backend) watch(events *rtnl.Events) (stop func() error) {
	w := &watcher{backend: b, changed: make(map[kernel.LinkIndex]struct{})}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { w.poll(ctx) })
	running.Go(func() {
		if err := events.Follow(ctx, w.note, func(lost bool) error { w.repairChanged(ctx, lost); return nil }); err != nil {
			b.log.Error("cannot follow changes to filters any more", "error", err)
		}
	})
	return func() error {
		cancel()
		running.Wait()
		return events.Close()
	}
}

// note skips RTM_NEWQDISC, which a survey itself may cause.
func (w *watcher) note(m rtnl.Message) {
	switch m.Kind {
	case unix.RTM_DELQDISC:
		if rtnl.IsIngressQdisc(m) {
			index := rtnl.TrafficControlLink(m)
			w.changed[index], w.pause = struct{}{}, qdiscPause
			w.hooks.shared.qdiscDeleted(index)
		}
	case unix.RTM_NEWTFILTER:
		// Linux announces a new matchall filter with no handle, so isForeign would not do.
		if _, ours := familyOf(rtnl.ParseFilter(m)); !ours {
			w.changed[rtnl.TrafficControlLink(m)] = struct{}{}
		}
	case unix.RTM_DELTFILTER, unix.RTM_DELCHAIN:
		w.changed[rtnl.TrafficControlLink(m)] = struct{}{}
	case unix.RTM_NEWACTION:
		w.allChanged = true
	case unix.RTM_NEWLINK:
		if link, ok := rtnl.ParseLink(m); ok && link.Flags&unix.IFF_ALLMULTI == 0 {
			w.changed[link.Index] = struct{}{}
		}
	}
}

func (w *watcher) attached() (links []kernel.LinkIndex) {
	w.plane.Take(func(core.Locked) { links = slices.Collect(maps.Keys(w.links)) })
	return links
}

func (w *watcher) repairChanged(ctx context.Context, lost bool) {
	var links []kernel.LinkIndex
	w.plane.Take(func(core.Locked) {
		for index := range w.changed {
			if w.links[index] != nil {
				links = append(links, index)
			}
		}
	})
	if lost || w.allChanged {
		links = w.attached()
	}
	pause := max(w.pause, repairPause)
	clear(w.changed)
	if w.allChanged, w.pause = false, 0; len(links) == 0 {
		return
	}
	select {
	case <-ctx.Done():
		return
	case <-time.After(pause):
	}
	for _, index := range links {
		w.plane.Take(func(core.Locked) { w.repair(index) })
	}
}

func (w *watcher) poll(ctx context.Context) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for waiting := []kernel.LinkIndex(nil); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		w.plane.Take(func(core.Locked) { _ = w.objects.renewLease() }) // Writing to an array cannot fail.
		if len(waiting) == 0 {
			waiting = w.attached()
		}
		turn := waiting[:min(len(waiting), linksPerPoll)]
		for _, index := range turn {
			programs, _ := w.hooks.tcx.list(index)
			w.plane.Take(func(core.Locked) {
				if a := w.links[index]; a != nil && (a.failed || !programs.equal(a.programs)) {
					w.repair(index)
				}
			})
		}
		waiting = waiting[len(turn):]
	}
}
