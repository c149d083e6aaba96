package handover

import (
	"time"

	"mcastd/protocols/internal/fsm"
)

const (
	// joinTimeout is how long the new path may take to deliver. It is also how late a report may come.
	joinTimeout = 5 * time.Second
	// maxPathSkew is how far one path may lag behind the other.
	maxPathSkew = 500 * time.Millisecond
	// maxReportSkew is how far apart the reports of two copies of a packet may reach us.
	maxReportSkew = 50 * time.Millisecond
)

type state uint8

const (
	// done is the state before Start and after the end.
	done state = iota

	// In these the entry has yet to move, and the new path has delivered nothing.

	// joining waits for the first packet of the new path.
	joining
	// idle has no timer: only the next packet can tell a slow source from a path that does not deliver.
	idle
	// probing has had that packet by the old path, and waits for its copy.
	probing
	// silent has given up on the new path.
	silent
	// paused is silent for a tunnel that has carried nothing lately, so the new path may yet work.
	paused

	// In these the entry has yet to move, and the new path works.

	// comparing waits for one packet to come by both paths.
	comparing
	// catchingUp waits for the new path to deliver the last packet of the old one.
	catchingUp
	// ready has nothing more to wait for.
	ready

	// In these the entry has moved.

	// draining waits for the old path's last reports, to learn which packets it did not deliver.
	draining
	// lingering forwards packets that the old entry dropped, and whose reports were delayed.
	lingering
	// holding keeps the tunnel's next packets back, in case the plane forwards their native copies.
	holding
)

func (s state) String() string {
	return [...]string{
		done: "Done", joining: "Joining", idle: "Idle", probing: "Probing", silent: "Silent", paused: "Paused",
		comparing: "Comparing", catchingUp: "CatchingUp", ready: "Ready",
		draining: "Draining", lingering: "Lingering", holding: "Holding",
	}[s]
}

func (s state) pending() bool { return s >= joining && s <= ready }

func (s state) awaitsNewPath() bool { return s >= joining && s <= paused }

// enter makes every transition, with what leaving the old state and entering the new one call for.
func (h *Handover) enter(to state, reason string) {
	from := h.state
	if !fsm.Move(h.pool.log, fsm.Machine{Name: "handover", Flow: h.flow}, &h.state, to, reason) {
		return
	}
	h.pool.track(h, from, to)
	switch to {
	case joining, lingering:
		h.timer.Start(joinTimeout)
	case probing, comparing:
		h.timer.Start(maxPathSkew)
	case idle, silent, paused, catchingUp, ready:
		h.owner.Review()
	case draining:
		h.timer.Start(maxReportSkew)
	case holding, done:
		h.timer.Stop()
	}
}

func (h *Handover) timerExpired() {
	switch h.state {
	case joining:
		h.joinTimedOut()
	case probing:
		h.enter(silent, "the new path lacks a packet that the old one delivered")
	case comparing, catchingUp:
		h.enter(ready, "the paths are too far apart in time")
	case draining:
		h.flush()
		h.enter(lingering, "the old path has had time for its last packets")
	case lingering:
		if len(h.onlyNew) == 0 {
			h.End("no more reports are expected")
			return
		}
		h.flush()
		h.timer.Start(joinTimeout)
	case holding:
		if len(h.held) > 0 {
			h.release("no native copy came")
		}
	default:
	}
}

// joinTimedOut never leaves a tunnel's handover idle. Its entry forwards nothing, so a stream that
// resumed would depend on this process.
func (h *Handover) joinTimedOut() {
	switch {
	case h.old == Interface:
		h.enter(idle, "the new path has delivered nothing yet")
	case h.pool.loop.Now().Sub(h.lastOld) >= maxPathSkew:
		h.enter(paused, "the source has paused")
	default:
		h.enter(silent, "the new path has delivered nothing")
	}
}
