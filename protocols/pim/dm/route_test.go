package dm

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/internal/modetest"
	"mcastd/protocols/pim/packet"
)

func TestFloodReachesNeighborsAndMembers(t *testing.T) {
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) {
			w := flooding(t, family)
			w.Join(stub)
			w.Join(up)
			w.Forwards(up, "lan stub")
			w.ExpectRoute(leaves{
				"mode": "pim-dm", "rp-address": "", "incoming-interface": "up", "rpf-neighbor": w.r1.Address.String(),
				"joined": "true", "packets": "2", "expiration": "210",
				"outgoing-interface/stub/local-receivers": "true", "withheld-interface/up/reason": "incoming",
			})
			w.r3.Quit()
			w.r7.Quit()
			w.Forwards(up, "stub")
			w.Expect()
		})
	}
}

func TestMembersChooseTheirSources(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	w.Member(stub, w.Far, exchange.Exclude)
	w.Join(stub)
	w.Member(lan, w.Far, exchange.Include)
	w.Forwards(up, "lan")
	w.ExpectRoute(leaves{"withheld-interface/stub/reason": "excluded"})
	if got := w.DataFrom(up, w.Far.Next(), 64); got != "stub" {
		t.Errorf("another source's packet left by %q, want the stub", got)
	}
	w.Member(stub, w.Far, exchange.NoInterest)
	w.Forwards(up, "lan stub")
}

func TestMembersOutweighAPrune(t *testing.T) {
	w := flooding(t, kernel.IPv4)
	w.Join(lan)
	then(pruneFrom3, wait(time.Minute))(w)
	w.Forwards(up, "lan")
}

func TestConnectedSourceServesAMemberThatComesLater(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	w.Route(up, 0, 0)
	w.Forwards(up, "")
	w.Join(stub)
	w.Forwards(up, "stub")
	w.Expect()
}

func TestRouteEndsWithItsSource(t *testing.T) {
	w := flooding(t, kernel.IPv4)
	for range 5 {
		w.Wait(200 * second)
		w.Forwards(up, "lan")
	}
	w.ExpectRoute(leaves{"packets": "6"})
	w.Wait(240 * second)
	w.ExpectNoRoutes()
}

func TestSourceWithNoRouteIsDroppedUntilItHasOne(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	w.Unroute()
	w.Join(stub)
	w.Forwards(up, "")
	w.ExpectRoute(leaves{"upstream": "no-route"})
	w.Route(up, 1, 20)
	w.Expect("up: graft to 1")
	w.Forwards(up, "stub")
}

func TestLinkThatLeavesDenseModeForgetsItsState(t *testing.T) {
	for name, change := range map[string]func(w *world, on bool){
		"link": func(w *world, on bool) { w.SetLink(lan, on) },
		"mode": func(w *world, on bool) { w.Configure(lan, func(c *base.LinkConfig) { c.Dense = on }) },
	} {
		t.Run(name, func(t *testing.T) {
			w := flooding(t, kernel.IPv4)
			w.Join(lan)
			w.assert(w.r7, 10)
			change(w, false)
			w.Forwards(up, "")
			change(w, true)
			w.Forwards(up, "lan")
		})
	}
}

func TestMessagesThatCannotHaveARouteAreCounted(t *testing.T) {
	w := newWorld(t, kernel.IPv4, func(r *modetest.Rig) { r.Limits.Routes = 1 })
	addLAN(w)
	w.r3.Send(&packet.Assert{Group: w.Group, Source: netip.IPv4Unspecified(), RPT: true})
	w.ExpectDropped("bad-address", 1)
	data(w)
	w.DataFrom(up, w.Far.Next(), 64)
	w.ExpectDropped("route-limit", 1)
	w.Configure(lan, func(c *base.LinkConfig) { c.Dense = false })
	w.Take()
	graftFrom7(w)
	w.ExpectDropped("wrong-mode", 1)
	w.Expect()
}

func TestStopCancelsAssertsAndLeavesNothing(t *testing.T) {
	w := flooding(t, kernel.IPv4)
	w.Data(lan)
	pruneFrom3(w)
	w.r2.Prune(1, w.source)
	w.ExpectStopLeavesNothing()
	w.Expect("lan: assert 20", echo, "lan: assert infinite")
}

func TestGracefulRestartPrunesNothingBeforeItHasHeardItsMembers(t *testing.T) {
	w := newWorld(t, kernel.IPv4, func(r *modetest.Rig) { r.Config.Restart = 30 * second })
	w.Join(stub)
	w.Forwards(up, "stub")
	w.Do(w.Router.Stop)
	w.Start(Attach)
	w.r1.Greet()
	for range 29 {
		w.Forwards(up, "stub")
		w.Wait(second)
	}
	w.Expect()
	w.Wait(second)
	w.Expect("up: prune to 1")
	w.Forwards(up, "")
}

func TestEachMachineLogsItsTransitions(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	addLAN(w)
	w.Level.Set(slog.LevelDebug)
	then(data, pruneFrom3, wait(3*second), graftFrom7)(w)
	w.ack(w.r1)
	w.ExpectTransitions(
		"dense downstream lan: NoInfo to PrunePending: received a Prune",
		"dense downstream lan: PrunePending to Pruned: no Join has overridden the Prune",
		"dense upstream: Forwarding to Pruned: olist is empty",
		"dense downstream lan: Pruned to NoInfo: received a Graft",
		"dense upstream: Pruned to AckPending: olist is no longer empty",
		"dense upstream: AckPending to Forwarding: received a Graft-Ack",
	)
	w.Route(up, 0, 0)
	data(w)
	w.Data(lan)
	w.Wait(10 * time.Minute)
	w.ExpectTransitions(
		"dense origination: NotOriginator to Originator: a directly connected source has sent a packet",
		"dense assert lan: NoInfo to Winner: data has arrived on a downstream interface",
		"dense origination: Originator to NotOriginator: the source is no longer active",
		"dense assert lan: Winner to NoInfo: the Assert Timer has expired",
	)
}
