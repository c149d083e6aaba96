package bidir

import (
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// maxRaises is how often in a row the floor may rise before the DFs are taken to form a cycle.
const maxRaises = 16

type floorState uint8

const (
	// attached is the usual state: the trees include the upstream link.
	attached floorState = iota
	// heldDown leaves the upstream link out of the trees, as its DF may get its packets from this router.
	heldDown
	// inCycle is heldDown with a metric that loses to every router with a route.
	inCycle
)

func (s floorState) String() string { return [...]string{"Attached", "HeldDown", "Cycle"}[s] }

// floor keeps a router's metric above that of its upstream DF. RFC 5015 is free of loops only where that
// holds, and takes it from the routing protocol. But a kernel route need not carry the protocol's cost,
// and then two routers can each be the DF of the other's upstream link. With the floor, the metrics in
// such a cycle rise until a router outside it wins.
type floor struct {
	state floorState
	// least is just worse than the metric of the last upstream DF. It is zero where there is no such link.
	least packet.Metric
	// advertised is the route's metric, raised to the floor.
	advertised packet.Metric
	// holdDown runs after each raise, for as long as a DF takes to hand over. raises counts those within it.
	holdDown loop.Timer
	raises   int
	// verify runs while the floor is above the route's metric. lastWinner is when a Winner last came upstream.
	verify     loop.Timer
	lastWinner time.Time
	// route and upstream are those of the last pathChanged.
	route    packet.Metric
	upstream *base.Link
}

func justWorse(m packet.Metric) packet.Metric {
	if m.Cost == packet.MaxCost {
		return packet.Metric{Preference: m.Preference + 1}
	}
	return packet.Metric{Preference: m.Preference, Cost: m.Cost + 1}
}

func isWorse(a, b packet.Metric) bool { return a.Compare(b) > 0 }

// updateFloor reports whether the advertised metric has changed. While the upstream link has no DF, the
// floor stays where it was until it is next verified.
func (a *rpa) updateFloor() bool {
	f := &a.floor
	before := f.advertised
	switch e := a.elections[a.upstream()]; {
	case e == nil || a.onRPL():
		f.least = packet.Metric{}
		a.resetRaises("there is no upstream election")
	case !e.isDF() && e.df.hasPath():
		a.followDF(e)
	}
	if isWorse(f.least, a.path.Metric) {
		f.advertised = f.least
		if !f.verify.Running() {
			f.verify.Start(verifyPeriod)
		}
	} else {
		f.advertised = a.path.Metric
		f.verify.Stop()
	}
	if f.state == inCycle { // Raising the cost alone would never lose to a route of a worse protocol.
		f.advertised.Preference = max(f.advertised.Preference, packet.MaxPreference-1)
	}
	return f.advertised != before
}

// followDF takes the floor from the election of the upstream link. Next hops form no cycle, so one must
// pass through a router whose DF is not its next hop, and that router stops the packets.
func (a *rpa) followDF(e *election) {
	f, least := &a.floor, justWorse(e.df.metric)
	raised := isWorse(least, f.least) && isWorse(least, a.path.Metric) && a.hasDownstreamRouters()
	f.least = least
	if raised {
		f.raises++
		f.holdDown.Start(e.settings().BackoffPeriod + 2*e.opHigh())
	}
	switch {
	case f.raises > maxRaises:
		a.mode.router.WarnRarely("the DFs towards an RP form a cycle; check the unicast routes, and that each next hop runs BIDIR",
			"rp", a.address, "interface", e.link.Name, "df", e.df.address)
		a.enterFloor(inCycle, "the upstream DF's metric keeps rising")
	case a.path.LeadsThrough(e.link.Neighbor(e.df.address)):
		a.enterFloor(attached, "the upstream DF is a next hop")
	case raised:
		a.enterFloor(heldDown, "an upstream DF that is not a next hop has raised our metric")
	}
}

// enterFloor makes every transition of the floor.
func (a *rpa) enterFloor(state floorState, reason string) {
	if fsm.Move(a.mode.router.Log, fsm.Machine{Name: "BIDIR metric floor", Address: a.address}, &a.floor.state, state, reason) {
		a.markStale()
	}
}

func (a *rpa) resetRaises(reason string) {
	a.floor.raises = 0
	a.floor.holdDown.Stop()
	a.enterFloor(attached, reason)
}

// upstreamChanged handles a change of the upstream DF or of its metric.
func (a *rpa) upstreamChanged() {
	if a.updateFloor() {
		a.updateElections()
	}
}
