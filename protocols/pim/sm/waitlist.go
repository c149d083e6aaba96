package sm

import (
	"maps"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/loop"
)

const waitlistRetry = time.Second

// waitlist holds the flows that have members or an SA, but met the limit of routes. Joins and data
// packets come again by themselves; these do not. They are kept by the interface that is charged.
type waitlist struct {
	mode  *Mode
	flows map[kernel.LinkIndex]map[forward.Flow]struct{}
	timer loop.Timer
}

func (w *waitlist) init(m *Mode) {
	w.mode, w.flows = m, make(map[kernel.LinkIndex]map[forward.Flow]struct{})
	w.timer.Init(m.router.Loop, w.retry)
}

func (w *waitlist) add(link kernel.LinkIndex, flow forward.Flow) {
	if w.flows[link] == nil {
		w.flows[link] = make(map[forward.Flow]struct{})
	}
	w.flows[link][flow] = struct{}{}
	w.timer.Hasten(waitlistRetry)
}

func (w *waitlist) remove(link kernel.LinkIndex, flow forward.Flow) {
	delete(w.flows[link], flow)
	if len(w.flows[link]) == 0 {
		delete(w.flows, link)
	}
}

func (w *waitlist) retry() {
	if !w.mode.router.Running() {
		clear(w.flows)
	}
	for _, link := range slices.Sorted(maps.Keys(w.flows)) {
		w.retryOn(link)
	}
	if len(w.flows) > 0 {
		w.timer.Start(waitlistRetry)
	}
}

func (w *waitlist) retryOn(link kernel.LinkIndex) {
	router := w.mode.router
	if router.RoomFor(link) <= 0 {
		return
	}
	for _, flow := range slices.SortedFunc(maps.Keys(w.flows[link]), forward.Flow.Compare) {
		if router.RoomFor(link) <= 0 {
			break
		}
		w.remove(link, flow)
		if t := w.mode.tree(flow.Group); t != nil {
			t.demandChanged(flow.Source, router.Link(link))
		}
	}
}
