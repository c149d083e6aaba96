package bidir

import (
	"time"

	"mcastd/protocols/pim/packet"
)

const (
	// A DF need not announce a better metric (RFC 5015 Figure 3), so it is asked: every verifyPeriod, and when
	// this router's own route changes. The DF's route may change later, so it is asked again after verifyDelay.
	verifyPeriod = winnerPeriod + 5*time.Second
	verifyDelay  = 5 * time.Second
	// announcerPeriod replaces verifyPeriod for a DF that repeats its Winner unasked. If that one is silent it
	// may be restarting and still forwarding, and an unanswered Offer would have another router take over.
	announcerPeriod = 3 * winnerPeriod
)

// verifyFloor asks the upstream DF for its metric, if the floor has any effect.
func (a *rpa) verifyFloor() {
	if e := a.elections[a.upstream()]; e != nil && a.floor.verify.Running() {
		e.queryDF()
	}
}

// verifyFloorIfRerouted takes a new route as a sign that the upstream DF has one too.
func (a *rpa) verifyFloorIfRerouted() {
	f := &a.floor
	if (f.route != a.path.Metric || f.upstream != a.upstream()) && f.verify.Running() {
		a.verifyFloor()
		f.verify.Hasten(verifyDelay)
	}
	f.route, f.upstream = a.path.Metric, a.upstream()
}

func (a *rpa) verifyTimedOut() {
	if e := a.elections[a.upstream()]; e != nil && e.state == lose && !e.df.elected() {
		a.floor.least = packet.Metric{}
	}
	a.upstreamChanged()
	a.verifyFloor()
}

func (a *rpa) receiveUpstreamWinner() {
	f, now := &a.floor, a.mode.router.Loop.Now()
	if periodic := (now.Sub(f.lastWinner) - winnerPeriod).Abs() < time.Second; periodic && f.verify.Running() {
		f.verify.Start(announcerPeriod)
	}
	f.lastWinner = now
}
