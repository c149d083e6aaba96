package bidir_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/bidir"
	"mcastd/protocols/pim/internal/modetest"
	"mcastd/protocols/pim/packet"
)

const (
	up, lan, stub = modetest.Up, modetest.LAN, modetest.Stub
	self          = modetest.Self
	infinite      = modetest.Infinite
	ms            = time.Millisecond
)

type leaves = map[string]string

// world is a router whose RPA is Far, with router 1 upstream and routers 3 and 7 on the LAN.
type world struct {
	*modetest.Rig
	mode       *bidir.Mode
	r1, r3, r7 *modetest.Peer
}

// helloWait is how long a new link waits for Hellos.
const helloWait = 5600 * ms

// newWorld returns as the elections begin, on links that have been up for some time.
func newWorld(t *testing.T, family kernel.Family, prepare ...func(*modetest.Rig)) *world {
	t.Helper()
	w := &world{Rig: modetest.New(t, family, base.Bidir)}
	for _, step := range prepare {
		step(w.Rig)
	}
	w.start()
	return w
}

func (w *world) start() {
	w.Start(func(router *base.Router) { w.mode = bidir.New(router) })
	w.r1, w.r3, w.r7 = w.Peer(up, 1), w.Peer(lan, 3), w.Peer(lan, 7)
	w.Wait(helloWait)
	w.Do(func() { w.mode.SetRPs([]netip.Addr{w.Mapping.RP}) })
}

// elect makes router 1 the upstream DF, and this router the DF of its other links.
func (w *world) elect() *world {
	w.winner(w.r1, 10)
	w.Wait(time.Second)
	w.Take()
	return w
}

func (w *world) offer(from *modetest.Peer, cost uint32) {
	from.Send(&packet.DFElection{Subtype: packet.DFOffer, RP: w.Mapping.RP, Metric: modetest.Metric(cost)})
}

func (w *world) winner(from *modetest.Peer, cost uint32) {
	from.Send(&packet.DFElection{Subtype: packet.DFWinner, RP: w.Mapping.RP, Metric: modetest.Metric(cost)})
}

// handOver sends a Backoff or a Pass from a DF whose own cost is 40.
func (w *world) handOver(subtype packet.DFSubtype, from *modetest.Peer, target int, cost uint32) {
	from.Send(&packet.DFElection{
		Subtype: subtype, RP: w.Mapping.RP, Metric: modetest.Metric(40), Interval: 2 * time.Second,
		Target: w.Primary(from.Link, target), TargetMetric: modetest.Metric(cost),
	})
}

// takeOn is Take for one link.
func (w *world) takeOn(link kernel.LinkIndex) []modetest.Sent {
	return slices.DeleteFunc(w.Take(), func(s modetest.Sent) bool { return s.Link != link })
}

// expectJoins checks the Join/Prune messages that have been sent, and drops the others.
func (w *world) expectJoins(want ...string) []modetest.Sent {
	w.T.Helper()
	return w.Compare(w.Take(packet.TypeJoinPrune), want...)
}

// expectElection checks the state of a link's election, and the number of its DF or 0.
func (w *world) expectElection(link kernel.LinkIndex, state string, df int) {
	w.T.Helper()
	want := leaves{"interface-state": "df-state-" + state, "df-address": ""}
	if df != 0 {
		want["df-address"] = w.Primary(link, df).String()
	}
	w.ExpectLeaves(w.election(link), want)
}

func (w *world) election(link kernel.LinkIndex) leaves {
	w.T.Helper()
	return w.Leaves("interface-df-election", w.Mapping.RP.String(), w.Host.Link(link).Name)
}

func (w *world) wildcard() packet.Source {
	return packet.Source{Address: w.Mapping.RP, Sparse: true, Wildcard: true, RPT: true}
}
