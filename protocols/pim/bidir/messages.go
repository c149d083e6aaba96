package bidir

import (
	"net/netip"

	"mcastd/protocols/pim/packet"
)

// receive holds the rows of RFC 5015 Figure 3 whose event is a message.
func (e *election) receive(from netip.Addr, m *packet.DFElection) {
	sender, target := candidate{from, m.Metric}, candidate{m.Target, m.TargetMetric}
	switch {
	case m.Subtype == packet.DFOffer:
		e.receiveOffer(sender)
	case m.Subtype == packet.DFWinner:
		e.receiveDF(sender, sender)
		if e.link == e.rpa.upstream() {
			e.rpa.receiveUpstreamWinner()
		}
	case e.link.Owns(m.Target):
		e.receiveForUs(sender, m)
	case m.Subtype == packet.DFPass:
		e.receiveDF(target, target)
	case e.state == offer && !e.self.beats(target):
		e.enter(offer, sender, "received a better Backoff")
		e.setTimer(m.Interval + e.opLow())
	default:
		e.receiveDF(sender, target)
	}
}

func (e *election) receiveOffer(sender candidate) {
	if sender.address == e.df.address {
		// A DF that offers has stepped down and forgotten its Joins, which it needs again if it wins.
		e.enter(e.state, candidate{}, "the DF has stepped down")
	}
	switch better := sender.beats(e.self); {
	case better && e.isDF():
		e.best = sender
		e.enter(backoff, e.self, "received a better Offer")
		e.send(packet.DFBackoff)
		e.timer.Start(e.settings().BackoffPeriod)
		if (candidate{e.self.address, e.rpa.path.Metric}).beats(sender) {
			e.rpa.verifyFloor() // The link is about to be lost for the floor alone.
		}
	case better:
		e.enter(offer, e.df, "received a better Offer")
		e.setTimer(e.opHigh())
	case !e.self.hasPath():
	case e.state == offer:
		e.hastenTimer()
	case e.state == lose:
		e.restart(e.df, "received a worse Offer")
	case e.state == backoff:
		e.enterWin("received a worse Offer")
		e.send(packet.DFWinner)
	default:
		e.send(packet.DFWinner)
	}
}

// receiveDF handles a Winner, or a Pass or a Backoff for another router. The message names the
// acting DF, and the router whose metric is compared with ours.
func (e *election) receiveDF(df, compared candidate) {
	switch {
	case !e.self.beats(compared):
		e.enterLose(df, "received a better Winner, Pass or Backoff")
	case e.state == offer:
		e.enter(offer, df, "received a worse Winner, Pass or Backoff")
		e.hastenTimer()
	default:
		e.restart(df, "received a worse Winner, Pass or Backoff")
	}
}

// receiveForUs handles a Backoff or a Pass that names this router.
func (e *election) receiveForUs(sender candidate, m *packet.DFElection) {
	switch {
	case e.state != offer:
		e.restart(sender, "received a Pass or Backoff for us without an Offer")
	case m.Subtype == packet.DFBackoff:
		e.enter(offer, sender, "received a Backoff for us")
		e.setTimer(m.Interval + e.opLow())
	case e.self.hasPath():
		e.enterWin("received a Pass for us")
		if m.TargetMetric != e.self.metric {
			e.setTimer(e.opLow())
		}
	default:
		e.restart(candidate{}, "received a Pass for us after the path to the RPA was lost")
	}
}
