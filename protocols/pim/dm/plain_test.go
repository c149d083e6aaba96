package dm

// These tests face neighbours that do only what RFC 3973 requires, as late as it allows, or what routers
// in the field do.

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/internal/modetest"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/sm"
)

// plain is a world whose neighbours have no generation id, State Refresh or LAN Prune Delay.
func plain(t *testing.T, family kernel.Family) *world {
	t.Helper()
	w := &world{Rig: modetest.New(t, family, base.Dense)}
	w.Start(Attach)
	w.greetPlainPeers()
	return w
}

func (w *world) greetPlainPeers() {
	w.source = packet.Source{Address: w.Far}
	w.r1, w.r2, w.r3, w.r7 = w.PlainPeer(up, 1), w.PlainPeer(up, 2), w.PlainPeer(lan, 3), w.PlainPeer(lan, 7)
	for _, peer := range []*modetest.Peer{w.r1, w.r2, w.r3, w.r7} {
		peer.Greet()
	}
}

func inBothFamilies(t *testing.T, start func(*testing.T, kernel.Family) *world, test step) {
	t.Helper()
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) { test(start(t, family)) })
	}
}

// refreshAsFRR unicasts a State Refresh with the checksum for ALL-PIM-ROUTERS.
func (w *world) refreshAsFRR(from *modetest.Peer) {
	from.SendBytes(w.Primary(from.Link, self), packet.Append(nil, w.refreshMessage(10, true), from.Address, packet.AllRouters(w.Family)))
}

func TestUnicastRefreshKeepsAPrunedSourceForALateMember(t *testing.T) {
	inBothFamilies(t, quiet, func(w *world) {
		data(w)
		for range 4 {
			w.Wait(time.Minute)
			w.refreshAsFRR(w.r1)
		}
		then(wait(20*second), joinStub)(w)
		w.Expect("up: prune to 1", "up: graft to 1")

		w.refreshAsFRR(w.PlainPeer(up, 9))
		w.ExpectDropped("not-neighbor", 1)
	})
}

func TestSourceBitsAreIgnored(t *testing.T) {
	rows := map[string]packet.Source{}
	for bits := range 8 {
		rows[fmt.Sprintf("SWR=%03b", bits)] = packet.Source{Sparse: bits&4 != 0, Wildcard: bits&2 != 0, RPT: bits&1 != 0}
	}
	eachRow(t, plain, rows, func(w *world, bits packet.Source) {
		bits.Address = w.Far
		w.source = bits
		then(data, pruneFrom3, wait(2500*time.Millisecond), joinFrom7, wait(10*second))(w)
		w.Forwards(up, "lan")
		then(pruneFrom3, wait(3*second))(w)
		w.Forwards(up, "")
		w.Wait(10 * second)
		w.Take()
		graftFrom7(w)
		w.Expect("lan: ack to 7", "up: graft to 1")
		w.ack(w.r1)
		w.r2.Prune(1, bits)
		w.Wait(2500 * time.Millisecond)
		w.Expect("up: join to 1", "up: graft to 1")
		w.ack(w.r1)
		w.r2.Prune(1, bits)
		w.r2.Join(1, bits)
		w.Wait(10 * second)
		w.Expect()
	})
}

func TestAssertCancelInEveryForm(t *testing.T) {
	eachRow(t, plain, map[string]packet.Assert{
		"RPT bit set":     {Metric: infinite, RPT: true},
		"RPT bit clear":   {Metric: infinite},
		"preference only": {Metric: packet.Metric{Preference: packet.MaxPreference}},
		"cost only":       {Metric: packet.Metric{Cost: packet.MaxCost}},
	}, func(w *world, cancel packet.Assert) {
		cancel.Group, cancel.Source = w.Group, w.Far
		data(w)
		w.assert(w.r7, 10)
		w.Forwards(up, "")
		w.r7.Send(&cancel)
		w.Forwards(up, "lan")

		w.assert(w.r2, 10)
		w.Take()
		w.r2.Send(&cancel)
		w.Expect("up: graft to 1")
	})
}

// A router that has only sent a State Refresh is in NoInfo, and so never sends an AssertCancel.
func TestWinnerThatSendsNoCancel(t *testing.T) {
	eachRow(t, plain, map[string]step{"grafts": graftFrom7, "joins": joinFrom7}, func(w *world, event step) {
		data(w)
		w.refresh(w.r7, 10, false)
		w.Forwards(up, "")
		event(w)
		w.Forwards(up, "lan")
	})
	inBothFamilies(t, plain, func(w *world) {
		then(data, refreshed)(w)
		w.Take()
		w.Route(up, 2, 30)
		w.Expect("up: graft to 2")

		w.assert(w.r1, 10)
		w.Route(up, 2, 40)
		w.Expect("up: graft to 1")
	})
}

func TestRPTBitOfAnAssertIsIgnored(t *testing.T) {
	inBothFamilies(t, plain, func(w *world) {
		data(w)
		w.r3.Send(&packet.Assert{Group: w.Group, Source: w.Far, Metric: modetest.Metric(10), RPT: true})
		w.Forwards(up, "")
	})
}

func TestSpokeThatHearsOnlyTheHubLosesNothing(t *testing.T) {
	inBothFamilies(t, plain, func(w *world) {
		w.OnSend = func(s modetest.Sent) {
			if s.Link == lan && s.Message.Type() == packet.TypeJoinPrune {
				w.Later(2990*time.Millisecond, func() { joinFrom7(w) })
			}
		}
		then(data, pruneFrom3)(w)
		for range 100 {
			w.Forwards(up, "lan")
			w.Play(100 * time.Millisecond)
		}
	})
}

func TestEchoOfAPruneThatWasNotHeardIsOverriddenAtOnce(t *testing.T) {
	inBothFamilies(t, plain, func(w *world) {
		data(w)
		w.r1.Prune(1, w.source)
		w.Expect("up: join to 1", "up: graft to 1")
	})
}

func TestOverrideIsRepeatedUntilANeighborWithoutStateRefreshAcknowledgesIt(t *testing.T) {
	inBothFamilies(t, plain, func(w *world) {
		data(w)
		w.r2.Prune(1, w.source)
		w.Wait(w.route().upstream.override.Remaining() + 3*second)
		w.ack(w.r1)
		w.Wait(time.Minute)
		w.Expect("up: join to 1", "up: graft to 1", "up: graft to 1")
	})
}

func TestPruneThatComesBeforeTheFirstPacketIsOverridden(t *testing.T) {
	inBothFamilies(t, plain, func(w *world) {
		w.r2.Prune(1, w.source)
		w.Wait(2500 * time.Millisecond)
		w.Expect("up: join to 1", "up: graft to 1")
		w.ack(w.r1)
		w.ExpectNoRoutes()
	})
	inBothFamilies(t, quiet, func(w *world) {
		w.r2.Prune(1, w.source)
		w.Wait(time.Minute)
		w.Expect()
		joinStub(w)
		w.Expect("up: graft to 1")
	})
}

func TestLoserRepeatsItsPruneWithoutThePruneNowFlag(t *testing.T) {
	inBothFamilies(t, plain, func(w *world) {
		then(joinStub, data)(w)
		for _, want := range []sent{{"lan: prune to 7"}, nil, nil, {"lan: prune to 7"}, nil} {
			w.refresh(w.r7, 10, false)
			w.Expect(want...)
			w.Wait(50 * second)
		}
	})
}

func TestWithoutStateRefreshTheFloodReturnsAndIsPrunedAgain(t *testing.T) {
	inBothFamilies(t, plain, func(w *world) {
		then(data, pruneFrom3, wait(3*second))(w)
		for range 4 {
			w.Forwards(up, "")
			then(wait(50*second), refreshed)(w)
		}
		w.Wait(7 * second)
		w.Forwards(up, "lan")
	})
	inBothFamilies(t, quiet, func(w *world) {
		then(data, wait(210*second), data, wait(209*second), joinStub)(w)
		w.Expect("up: prune to 1", "up: prune to 1", "up: graft to 1")
	})
}

func TestNeighborWhoseHelloIsLate(t *testing.T) {
	start := func(t *testing.T, family kernel.Family) *world {
		t.Helper()
		w := &world{Rig: modetest.New(t, family, base.Dense)}
		w.Start(Attach)
		w.r1, w.source = w.PlainPeer(up, 1), packet.Source{Address: w.Far}
		return w
	}
	type row struct {
		setup step
		sent  string
	}
	eachRow(t, start, map[string]row{"wanted": {joinStub, "up: graft to 1"}, "unwanted": {then(), "up: prune to 1"}}, func(w *world, row row) {
		then(row.setup, data, refreshedP, wait(5*second))(w)
		w.ExpectDropped("not-neighbor", 1)
		w.r1.Greet()
		data(w)
		w.Expect(row.sent)
	})
}

// turningDense is a world whose group is still sparse, and whose router 3 has joined the source.
func turningDense(t *testing.T, family kernel.Family) *world {
	t.Helper()
	w := &world{Rig: modetest.New(t, family, base.Sparse)}
	for name, config := range w.Config.Interfaces {
		config.Sparse = true
		w.Config.Interfaces[name] = config
	}
	w.Start(func(router *base.Router) {
		Attach(router)
		sm.New(router, sm.Env{})
	})
	w.greetPlainPeers()
	w.r3.Join(self, packet.Source{Address: w.Far, Sparse: true})
	w.Expect("up: join to 1")
	w.Mapping.Kind = base.Dense
	w.Do(func() { w.Router.Remap(w.Family.Multicast()) })
	return w
}

func TestGroupThatTurnsDenseGraftsWhatSparseModePruned(t *testing.T) {
	inBothFamilies(t, turningDense, func(w *world) { w.Expect("up: join to 1", "up: graft to 1") })
}

func TestPruneOfASparseTreeIsIgnoredOnlyWhileTheModeChanges(t *testing.T) {
	inBothFamilies(t, turningDense, func(w *world) {
		w.source.Sparse = true
		then(wait(200*second), pruneFrom3, wait(5*second))(w)
		w.Forwards(up, "lan")
		w.ExpectDropped("wrong-mode", 1)
		then(wait(5*second), pruneFrom3, wait(5*second))(w)
		w.Forwards(up, "")
	})
}

func TestEntriesOfAnotherFamilyAreCounted(t *testing.T) {
	w := plain(t, kernel.IPv4)
	w.source.Address = netip.MustParseAddr("2001:db8::9")
	then(pruneFrom3, graftFrom7)(w)
	w.ExpectDropped("bad-address", 2)
}
