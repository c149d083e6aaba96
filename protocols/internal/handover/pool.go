package handover

import (
	"log/slog"
	"slices"

	"mcastd/kernel/forward"
	"mcastd/protocols/loop"
)

// Pool shares one plane's taps among its handovers. Each has one while it is pending.
type Pool struct {
	loop *loop.Loop
	log  *slog.Logger
	taps int
	// idle lists the handovers in that state, the oldest first.
	idle []*Handover
}

// NewPool returns a pool for the turns of a loop.
func NewPool(l *loop.Loop, log *slog.Logger) *Pool { return &Pool{loop: l, log: log} }

// FreeTap reports whether there is a tap for Start. It takes one from an idle handover if need be, so
// that sources which sent a single packet cost the others nothing.
func (p *Pool) FreeTap() bool {
	if p.taps == forward.MaxTaps && len(p.idle) > 0 {
		p.idle[0].owner.Yield()
	}
	return p.taps < forward.MaxTaps
}

// Start begins a handover, after FreeTap has returned true.
func (p *Pool) Start(h *Handover, owner Owner, flow forward.Flow, old OldPath) {
	*h = Handover{pool: p, owner: owner, flow: flow, old: old}
	h.timer.Init(p.loop, h.timerExpired)
	h.enter(joining, "the new path has been joined")
}

func (p *Pool) track(h *Handover, from, to state) {
	switch {
	case to.pending() && !from.pending():
		p.taps++
	case from.pending() && !to.pending():
		p.taps--
	}
	switch idle {
	case from:
		p.idle = slices.DeleteFunc(p.idle, func(other *Handover) bool { return other == h })
	case to:
		p.idle = append(p.idle, h)
	default:
	}
}
