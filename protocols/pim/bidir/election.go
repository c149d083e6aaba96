package bidir

import (
	"cmp"
	"net/netip"
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

const (
	// winnerPeriod spaces the periodic Winner messages, which make a second DF step down (RFC 5015 §3.5.6).
	winnerPeriod = time.Minute
	// restartGrace is how long a DF that has restarted has to win again. It may still be forwarding, and
	// its RP set may come only after a Triggered_Hello_Delay of 5 s.
	restartGrace = 10 * time.Second
)

var infinite = packet.Metric{Preference: packet.MaxPreference, Cost: packet.MaxCost}

// candidate is a router with the metric that it advertises. The zero value is no router.
type candidate struct {
	address netip.Addr
	metric  packet.Metric
}

func (b candidate) elected() bool { return b.address.IsValid() }
func (b candidate) hasPath() bool { return b.elected() && b.metric.Preference < packet.MaxPreference }

// beats compares as an assert does, except that a router with no path beats nobody. Two such routers
// would otherwise answer each other's Offers for ever.
func (b candidate) beats(other candidate) bool {
	return b.hasPath() && (!other.hasPath() || cmp.Or(b.metric.Compare(other.metric), other.address.Compare(b.address)) < 0)
}

type electionState uint8

const (
	offer electionState = iota
	lose
	win
	backoff
)

func (s electionState) String() string { return [...]string{"Offer", "Lose", "Win", "Backoff"}[s] }

// election is the state machine of RFC 5015 §3.5.3, for one RPA and one link.
type election struct {
	rpa   *rpa
	link  *base.Link
	state electionState
	// self is this router, df the acting DF, and best Best-Offer.
	self, df, best candidate
	since          time.Time
	// dfChanges lets a group notice a DF that has stepped down and won again in between.
	dfChanges uint32
	// timer is DFT, and count MC.
	timer loop.Timer
	count uint8
}

func newElection(a *rpa, link *base.Link) *election {
	e := &election{rpa: a, link: link, self: candidate{link.Address, a.metricOn(link)}}
	e.timer.Init(a.mode.router.Loop, e.timeOut)
	e.restart(candidate{}, "the election begins")
	return e
}

// close steps down first, or takes back an Offer that may yet be answered with a Pass. The others would
// wait for ever on a DF that is still their neighbour.
func (e *election) close() {
	if e.state != lose {
		e.self.metric = infinite
		e.send(packet.DFOffer)
	}
	e.timer.Stop()
	delete(e.rpa.elections, e.link)
	e.rpa.clearJoins(e.link, "the election has ended")
	e.rpa.markStale()
	e.rpa.mode.tables.elections.Delete(e.key())
}

// isDF is I_am_DF(RPA,I). There may be no election.
func (e *election) isDF() bool { return e != nil && (e.state == win || e.state == backoff) }

func (e *election) settings() Election   { return e.rpa.mode.config.election(e.link.Name) }
func (e *election) opLow() time.Duration { return e.rpa.mode.opLow(e.settings()) }

func (e *election) opHigh() time.Duration {
	return time.Duration(e.settings().Robustness) * e.settings().OfferPeriod
}

// enter makes every transition, and records the acting DF.
func (e *election) enter(state electionState, df candidate, reason string) {
	wasDF, newDF, newMetric := e.isDF(), df.address != e.df.address, df != e.df
	machine := fsm.Machine{Name: "DF election", Interface: e.link.Name, Address: e.rpa.address}
	fsm.Move(e.rpa.mode.router.Log, machine, &e.state, state, reason)
	e.df = df
	if wasDF && !e.isDF() {
		e.rpa.clearJoins(e.link, "this router is no longer the DF")
	}
	if newDF {
		e.since = e.rpa.mode.router.Loop.Now()
		e.dfChanges++
		e.rpa.markStale()
	}
	e.publish()
	if newDF && df.elected() {
		e.link.NotifyNewDF()
		if !e.isDF() {
			e.rpa.mode.router.DisownShared(e.link, base.Mapping{Kind: base.Bidir, RP: e.rpa.address})
		}
	}
	if newMetric && df.elected() && e.link == e.rpa.upstream() {
		e.rpa.upstreamChanged()
	}
}

// setTimer is DFT = delay; MC = 0.
func (e *election) setTimer(delay time.Duration) {
	e.count = 0
	e.timer.Start(delay)
}

// hastenTimer is DFT ?= OPlow; MC = 0.
func (e *election) hastenTimer() {
	e.count = 0
	e.timer.Hasten(e.opLow())
}

func (e *election) restart(df candidate, reason string) {
	e.enter(offer, df, reason)
	e.setTimer(e.opLow())
}

func (e *election) enterLose(df candidate, reason string) {
	e.enter(lose, df, reason)
	e.timer.Stop()
}

func (e *election) enterWin(reason string) {
	e.enter(win, e.self, reason)
	e.count = e.settings().Robustness
	e.timer.Start(winnerPeriod)
}

// queryDF has the DF announce itself and its metric, which it need do only in answer to an Offer (RFC 5015
// §3.5.2.2). Unlike an election, it changes nothing if there is no answer.
func (e *election) queryDF() {
	if e.state == lose && !e.timer.Running() {
		e.setTimer(e.opLow())
	}
}

func (e *election) send(subtype packet.DFSubtype) {
	e.link.Send(&packet.DFElection{
		Subtype: subtype, RP: e.rpa.address, Metric: e.self.metric,
		Target: e.best.address, TargetMetric: e.best.metric, Interval: e.settings().BackoffPeriod,
	})
}

func (e *election) timeOut() {
	switch wait := e.rpa.mode.helloWait(e.link); {
	case e.state == backoff:
		// The Pass makes another router forward, so this one must have stopped.
		e.enterLose(e.best, "the backoff period is over")
		e.rpa.updatePlane()
		e.send(packet.DFPass)
	case e.state == win:
		e.send(packet.DFWinner)
		if int(e.count)+1 < int(e.settings().Robustness) {
			e.count++
			e.timer.Start(e.opLow())
		} else {
			e.enterWin("the Winner messages have been sent")
		}
	case e.state == offer && wait > 0 && e.self.hasPath() && !e.df.elected():
		// The DF's answer would be dropped if it came before its Hello, and then there would be two DFs, or
		// none after a Pass.
		e.setTimer(wait)
	case e.count < e.settings().Robustness:
		e.send(packet.DFOffer)
		e.count++
		e.timer.Start(e.opLow())
	case e.state == lose: // Nobody has answered queryDF.
	case e.self.hasPath():
		e.enterWin("no better router has answered the Offers")
		e.send(packet.DFWinner)
	default:
		e.enterLose(candidate{}, "no router has a path to the RPA")
	}
}

// metricChanged handles a change of the metric, and the loss of the path. It treats a better metric like a
// worse one where the RFC has no row for it, so that the others always know the present one.
func (e *election) metricChanged(self candidate) {
	if self == e.self {
		return
	}
	e.self = self
	switch {
	case e.state == offer:
		e.hastenTimer()
	case e.state == lose:
		if self.beats(e.df) {
			e.restart(e.df, "our metric has become better than the DF's")
		}
	case !self.hasPath():
		e.restart(candidate{}, "the path to the RPA is lost")
	case e.state == win || self.beats(e.best):
		e.enter(win, self, "our metric has become better than the best Offer")
		e.setTimer(e.opLow())
	default:
		e.enter(backoff, self, "our metric has changed")
	}
}

func (e *election) neighborChanged(neighbor *base.Neighbor, event base.NeighborEvent) {
	eligible := event == base.NeighborUp || event == base.NeighborUpdated && neighbor.Hello.Bidir
	if e.state == backoff && neighbor.Address == e.best.address && !eligible {
		e.enterWin("the router with the best Offer has gone") // A Pass to it would leave the link with no DF.
		e.send(packet.DFWinner)
		return
	}
	switch event {
	case base.NeighborUp, base.NeighborRestarted:
		if neighbor.Address == e.df.address {
			e.rpa.markStale() // The groups must join it again.
			if event == base.NeighborRestarted && e.state == lose {
				e.enter(offer, e.df, "the DF has restarted") // If it no longer knows the RPA, it will never step down.
				e.setTimer(restartGrace)
			}
		}
		e.meetNeighbor(neighbor, event)
	case base.NeighborDown:
		if neighbor.Address == e.df.address {
			e.restart(candidate{}, "the DF is no longer a neighbor")
		}
	case base.NeighborUpdated:
		if neighbor.Address == e.df.address && !neighbor.Hello.Bidir {
			e.restart(candidate{}, "the DF no longer runs BIDIR")
		}
	}
}

// meetNeighbor handles a neighbour that is new or has restarted. A new one may be the DF, whose messages
// were dropped until its Hello came.
func (e *election) meetNeighbor(neighbor *base.Neighbor, event base.NeighborEvent) {
	switch {
	case e.state == win:
		e.send(packet.DFWinner) // RFC 5015 §3.5.1
	case e.state == offer:
		e.count = 0 // It has heard none of the Offers so far.
	case e.state != lose || event != base.NeighborUp || !neighbor.Hello.Bidir:
	case e.df.elected():
		e.queryDF()
	default:
		e.restart(candidate{}, "a new neighbor may be the DF")
	}
}
