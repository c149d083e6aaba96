package bidir_test

import (
	"net/netip"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/internal/modetest"
	"mcastd/protocols/pim/packet"
)

// TestDownstreamTable is RFC 5015 Figure 1.
func TestDownstreamTable(t *testing.T) {
	join := func(w *world) { w.r3.Join(self, w.wildcard()) }
	prune := func(w *world) { w.r3.Prune(self, w.wildcard()) }
	wait := func(span time.Duration) func(*world) { return func(w *world) { w.Wait(span) } }
	// The router wins again, and must not remember the Join.
	stopBeingDF := func(w *world) { w.winner(w.r7, 30); w.Wait(time.Second) }
	type steps = []func(*world)
	rows := []struct {
		name           string
		steps          steps
		state, expires string
		echoes         []string
	}{
		{"no info/join", steps{join}, "join", "210", nil},
		{"no info/prune", steps{prune}, "", "", nil},
		{"no info/join to another router", steps{func(w *world) { w.r3.Join(7, w.wildcard()) }}, "", "", nil},
		{"join/join", steps{join, wait(time.Minute), join}, "join", "210", nil},
		{"join/prune", steps{join, prune, wait(3*time.Second - 1)}, "prune-pending", "208", nil},
		{"join/prune from the only neighbour", steps{join, func(w *world) { w.r7.Quit() }, prune}, "", "", nil},
		{"join/before expiry", steps{join, wait(209 * time.Second)}, "join", "1", nil},
		{"join/expiry", steps{join, wait(210 * time.Second)}, "", "", nil},
		{"join/stop being DF", steps{join, stopBeingDF}, "", "", nil},
		{"pending/join", steps{join, prune, join, wait(time.Minute)}, "join", "150", nil},
		{"pending/prune", steps{join, prune, wait(2 * time.Second), prune, wait(time.Second)}, "", "", []string{"lan: prune to 5"}},
		{"pending/timer", steps{join, prune, wait(3 * time.Second)}, "", "", []string{"lan: prune to 5"}},
		{"pending/expiry", steps{join, wait(209 * time.Second), prune, wait(5 * time.Second)}, "", "", nil},
		{"pending/stop being DF", steps{join, prune, stopBeingDF, wait(5 * time.Second)}, "", "", nil},
	}
	for _, family := range kernel.Families {
		for _, row := range rows {
			t.Run(family.String()+"/"+row.name, func(t *testing.T) {
				w := newWorld(t, family).elect()
				var echoes []modetest.Sent
				w.OnSend = func(s modetest.Sent) {
					if s.Link == lan && s.Message.Type() == packet.TypeJoinPrune {
						echoes = append(echoes, s)
					}
				}
				for _, step := range row.steps {
					step(w)
				}
				w.Compare(echoes, row.echoes...)
				if row.state == "" {
					w.ExpectNoRoutes()
					return
				}
				w.ExpectRoute(leaves{"outgoing-interface/lan/jp-state": row.state, "outgoing-interface/lan/expiration": row.expires})
				w.Forwards(up, "lan")
			})
		}
	}
}

// TestUpstreamTable is RFC 5015 Figure 2, from the state Joined.
func TestUpstreamTable(t *testing.T) {
	const period = time.Minute
	rows := []struct {
		name     string
		event    func(w *world, r2 *modetest.Peer)
		answer   []string
		next     string
		from, to time.Duration
	}{
		{"timer", func(*world, *modetest.Peer) {}, nil, "up: join to 1", period - time.Second, period},
		{"join not desired", func(w *world, _ *modetest.Peer) { w.Leave(stub) }, []string{"up: prune to 1"}, "", 0, 0},
		{"see join", func(w *world, r2 *modetest.Peer) { r2.Join(1, w.wildcard()) }, nil, "up: join to 1", 66 * time.Second, 84 * time.Second},
		{"see prune", func(w *world, r2 *modetest.Peer) { r2.Prune(1, w.wildcard()) }, nil, "up: join to 1", 0, 2500 * ms},
		{"see prune echo", func(w *world, _ *modetest.Peer) { w.r1.Prune(1, w.wildcard()) }, []string{"up: join to 1"}, "up: join to 1", period - time.Second, period},
		{"see prune to another", func(w *world, _ *modetest.Peer) { w.r1.Prune(2, w.wildcard()) }, nil, "up: join to 1", period - time.Second, period},
		{"generation id", func(w *world, _ *modetest.Peer) { w.r1.Restart() }, nil, "up: join to 1", 0, 2500 * ms},
		{
			"new DF", func(w *world, _ *modetest.Peer) { w.handOver(packet.DFPass, w.r1, 2, 5) },
			[]string{"up: prune to 1", "up: join to 2"}, "up: join to 2", period - time.Second, period,
		},
		{
			"new RPF link", func(w *world, _ *modetest.Peer) { w.winner(w.r7, 5); w.Route(lan, 3, 20) },
			[]string{"up: prune to 1", "lan: join to 7"}, "lan: join to 7", period - time.Second, period,
		},
		{"new next hop, same DF", func(w *world, _ *modetest.Peer) { w.Route(up, 2, 20) }, nil, "up: join to 1", period - time.Second, period},
		{"DF fails", func(w *world, _ *modetest.Peer) { w.r1.Quit() }, nil, "", 0, 0},
		{
			"DF steps down and wins again", func(w *world, _ *modetest.Peer) { w.offer(w.r1, 10); w.winner(w.r1, 10) },
			[]string{"up: prune to 1", "up: join to 1"}, "up: join to 1", period - time.Second, period,
		},
	}
	for _, family := range kernel.Families {
		for _, row := range rows {
			t.Run(family.String()+"/"+row.name, func(t *testing.T) {
				w := newWorld(t, family).elect()
				r2 := w.Peer(up, 2)
				w.Join(stub)
				joined := w.expectJoins("up: join to 1")[0].Message.(*packet.JoinPrune)
				if set := joined.Groups[0]; set.Group != w.Group || set.Joins[0] != w.wildcard() || joined.Holdtime != 210 {
					t.Fatalf("the Join is %+v", joined)
				}

				row.event(w, r2)
				w.expectJoins(row.answer...)
				start := w.Clock.Now()
				if row.next == "" {
					w.Wait(2 * period)
					w.expectJoins()
					return
				}
				w.Wait(row.to)
				if delay := w.expectJoins(row.next)[0].At.Sub(start); delay < row.from {
					t.Errorf("the Join came after %v, want %v or more", delay, row.from)
				}
			})
		}
	}
}

func TestJoinBeforeThePassCountsOnceTheRouterIsDF(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	w.winner(w.r1, 10)
	w.r3.Join(self, w.wildcard())
	w.expectJoins()
	w.Forwards(up, "")
	w.handOver(packet.DFPass, w.r7, self, 20)
	w.expectJoins("up: join to 1")
	w.Forwards(up, "lan")
}

func TestEntriesThatDoNotFitTheGroupAreCountedAndDropped(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	var told []netip.Addr
	w.mode.WrongRP = func(group, rp, sender netip.Addr) { told = []netip.Addr{group, rp, sender} }
	other := w.wildcard()
	other.Address = other.Address.Next()
	w.r3.Join(self, other)
	w.r3.Join(self, packet.Source{Address: w.Far, Sparse: true})
	w.r3.Send(&packet.Assert{Group: w.Group, Source: w.Far})
	w.ExpectNoRoutes()
	w.ExpectDropped("wrong-rp", 1)
	w.ExpectDropped("wrong-mode", 2)
	if len(told) == 0 || told[0] != w.Group || told[1] != other.Address || told[2] != w.r3.Address {
		t.Errorf("WrongRP was told %v", told)
	}
}

func TestTreeIsRebuiltTowardsANewRPA(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	r8 := w.Peer(stub, 8)
	r8.Join(self, w.wildcard())
	w.Join(lan)
	w.Take()

	old := w.wildcard()
	w.Mapping.RP = w.Far.Next()
	w.Do(func() {
		w.mode.SetRPs([]netip.Addr{w.Mapping.RP})
		w.Router.Remap(w.Family.Multicast())
	})
	if got := w.expectJoins("up: prune to 1")[0].Message.(*packet.JoinPrune).Groups[0].Prunes[0]; got != old {
		t.Errorf("the Prune names %v, want %v", got, old)
	}
	w.winner(w.r1, 10)
	w.Wait(3 * time.Second)
	if got := w.expectJoins("up: join to 1", "up: join to 1")[0].Message.(*packet.JoinPrune).Groups[0].Joins[0]; got != w.wildcard() {
		t.Errorf("the Join names %v, want %v", got, w.wildcard())
	}
	w.Forwards(up, "lan")
	w.ExpectLeaves(w.Leaves("/df-election/"), leaves{"rp-address": w.Mapping.RP.String()})
}

func TestStopPrunesTheTreesAndLeavesNothing(t *testing.T) {
	w := newWorld(t, kernel.IPv6).elect()
	w.r3.Join(self, w.wildcard())
	w.Take()
	w.ExpectStopLeavesNothing()
	w.expectJoins("up: prune to 1")
}

// A DF forgets its Joins when it steps down, and a busy router may read its next Winner in the same turn.
func TestDFThatStepsDownAndWinsInOneTurnIsJoinedAgain(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.Join(stub)
	w.expectJoins("up: join to 1")
	w.Do(func() {
		from, to := w.r1.Address, packet.AllRouters(w.Family)
		for _, subtype := range []packet.DFSubtype{packet.DFOffer, packet.DFWinner} {
			message := &packet.DFElection{Subtype: subtype, RP: w.Mapping.RP}
			w.Host.Deliver(kernel.PIM, kernel.Packet{
				Link: up, Source: from, Destination: to, HopLimit: 1, Payload: packet.Append(nil, message, from, to),
			})
		}
	})
	w.expectJoins("up: join to 1")
}
