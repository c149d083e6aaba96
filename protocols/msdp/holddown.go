package msdp

import (
	"slices"
	"time"

	"mcastd/protocols/loop"
)

const (
	// holdDown is SA-Hold-Down-Period: an SA is forwarded at most twice in a period (RFC 3618 §4). It also
	// ends an SA that is going round a loop of peers, since only its RP sends it afresh (§6).
	holdDown = advertisementPeriod / 2
	// repeatSpan is how soon after its forwarding an SA is only a repeat, as with each packet of a new source.
	repeatSpan = dataPeriod
	// releaseInterval is how often the held refreshes are looked at.
	releaseInterval = time.Second
)

// holdState is what became of the last refresh that came during a record's hold-down.
type holdState uint8

const (
	notHeld holdState = iota
	heldBack
	// released lasts until a refresh goes on without waiting. No other is held meanwhile, or waiting
	// would keep an SA going round a loop.
	released
)

// heldRefreshes wait for their hold-downs to end. To drop them would leave the peers without an SA for
// up to 90 s, where §4 demands one in each period. An entry may outlive its record.
type heldRefreshes struct {
	w       *Worker
	waiting []heldRefresh
	timer   loop.Timer
}

type heldRefresh struct {
	id        recordID
	forwarded tick
}

func (h *heldRefreshes) init(w *Worker) {
	h.w = w
	h.timer.Init(w.loop, h.release)
}

// forward passes on an SA that has just been heard again, as the hold-down allows.
func (h *heldRefreshes) forward(id recordID, r *record) {
	switch age := r.heard.since(r.forwarded); {
	case age >= holdDown:
		r.forwarded, r.hold = r.heard, notHeld
		h.w.order.floodAgain(id, r)
	case age > repeatSpan && r.hold == notHeld:
		r.hold = heldBack
		h.waiting = append(h.waiting, heldRefresh{id, r.forwarded})
		h.timer.Hasten(releaseInterval)
	}
}

func (h *heldRefreshes) release() {
	now := h.w.now()
	h.waiting = slices.DeleteFunc(h.waiting, func(refresh heldRefresh) bool {
		if now.since(refresh.forwarded) < holdDown {
			return false
		}
		if refresh.id > h.w.sas.cache.used {
			return true
		}
		if r := h.w.sas.cache.at(refresh.id); r.hold == heldBack && r.forwarded == refresh.forwarded {
			r.forwarded, r.hold = now, released
			h.w.order.floodAgain(refresh.id, r)
		}
		return true
	})
	if len(h.waiting) == 0 {
		h.clear()
	} else {
		h.timer.Start(releaseInterval)
	}
}

func (h *heldRefreshes) clear() {
	h.waiting = nil
	h.timer.Stop()
}
