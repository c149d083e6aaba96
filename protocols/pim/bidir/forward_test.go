package bidir_test

import (
	"slices"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/internal/modetest"
	"mcastd/protocols/pim/packet"
)

func TestPacketsGoBothWaysWithOneEntry(t *testing.T) {
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) {
			w := newWorld(t, family).elect()
			w.Join(stub)
			w.r3.Join(self, w.wildcard())
			w.Forwards(up, "lan stub")
			w.Forwards(lan, "up stub")
			for host := range 50 {
				if got := w.DataFrom(stub, w.Address(stub, 10+host), 64); got != "up lan" {
					t.Fatalf("a packet from the stub left by %q", got)
				}
			}
			if entries := w.Plane.Entries(family); len(entries) != 1 {
				t.Errorf("the plane has %v, want only (*,G)", entries)
			}
			w.ExpectRoute(leaves{
				"mode": "pim-bidir", "rp-address": w.Far.String(), "incoming-interface": "up", "rpf-neighbor": w.r1.Address.String(),
				"upstream": "neighbor", "joined": "true", "packets": "52", "outgoing-interface/stub/local-receivers": "true",
			})
		})
	}
}

func TestLinkOfAnotherDFIsNeitherServedNorHeard(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.winner(w.r7, 10)
	w.Join(lan)
	w.expectJoins()
	w.Forwards(up, "")
	w.Forwards(lan, "")
	w.ExpectRoute(leaves{
		"joined": "false", "withheld-interface/lan/reason": "not-df", "withheld-interface/lan/forwarder": w.r7.Address.String(),
	})
}

func TestBranchWithOnlySendersForwardsFromItsFirstPacketAndThenEnds(t *testing.T) {
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) {
			w := newWorld(t, family).elect()
			for range 4 {
				w.Forwards(stub, "up")
				w.Wait(200 * time.Second)
			}
			w.expectJoins()
			w.ExpectRoute(leaves{"packets": "4"})
			w.Wait(4 * time.Minute)
			w.ExpectNoRoutes()
			w.Forwards(stub, "up")
		})
	}
}

func TestEntryOutlivesItsReceiversOnlyForSenders(t *testing.T) {
	for sending, packets := range map[bool]string{true: "2", false: ""} {
		w := newWorld(t, kernel.IPv4).elect()
		w.Join(stub)
		w.Forwards(lan, "up stub")
		w.Leave(stub)
		if sending {
			w.Forwards(lan, "up")
		}
		w.Wait(10 * time.Second)
		w.ExpectRoute(leaves{"packets": packets})
	}
}

func TestHostsThatNameSourcesAreMembersOfTheGroup(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.Member(stub, w.Far, exchange.Include)
	w.Member(stub, w.Far.Next(), exchange.Include)
	w.Member(stub, w.Far.Next(), exchange.NoInterest)
	w.expectJoins("up: join to 1")
	w.Forwards(up, "stub")
	w.Member(stub, w.Far, exchange.NoInterest)
	w.expectJoins("up: prune to 1")
}

func TestMembersAreServedAgainWhenTheirLinkReturns(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.Join(stub)
	w.SetLink(stub, false)
	w.expectJoins("up: join to 1", "up: prune to 1")
	w.SetLink(stub, true)
	w.Wait(helloWait + time.Second)
	w.Forwards(up, "stub")
}

func TestDFStopsForwardingBeforeItsPassLeaves(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.Join(lan)
	w.offer(w.r7, 10)
	w.Forwards(up, "lan")
	var atPass *forward.Entry
	w.OnSend = func(s modetest.Sent) {
		if m, ok := s.Message.(*packet.DFElection); ok && m.Subtype == packet.DFPass {
			atPass = new(w.Plane.Entries(w.Family)[forward.Flow{Group: w.Group}])
		}
	}
	w.Wait(time.Second)
	if atPass == nil || slices.Contains(atPass.Out, lan) || slices.Contains(atPass.Accept, lan) {
		t.Errorf("the entry at the Pass was %+v, want it without the LAN", atPass)
	}
}

func TestGroupBeyondTheRouteLimitIsCounted(t *testing.T) {
	w := newWorld(t, kernel.IPv4, func(r *modetest.Rig) { r.Limits.Routes = 1 }).elect()
	w.Join(stub)
	w.Group = w.Group.Next()
	w.r3.Join(self, w.wildcard())
	w.ExpectDropped("route-limit", 1)
	w.expectJoins("up: join to 1")
}

func restarted(t *testing.T) *world {
	t.Helper()
	w := newWorld(t, kernel.IPv4, func(r *modetest.Rig) { r.Config.Restart = time.Minute }).elect()
	w.r3.Join(self, w.wildcard())
	w.Do(w.Router.Stop)
	w.expectJoins("up: join to 1")
	w.start()
	return w
}

func TestGracefulRestartForwardsThroughTheElection(t *testing.T) {
	w := restarted(t)
	w.r3.Join(self, w.wildcard())
	w.winner(w.r1, 10)
	for range 3 {
		for _, pause := range []time.Duration{0, 200 * ms, 25 * time.Second} {
			w.Wait(pause)
			w.Forwards(up, "lan")
			w.Forwards(stub, "up lan")
		}
	}
}

func TestGracefulRestartYieldsALinkToItsNewDF(t *testing.T) {
	w := restarted(t)
	w.Forwards(lan, "up")
	w.winner(w.r7, 10)
	w.Forwards(lan, "")
	w.Forwards(up, "")
	w.Forwards(stub, "up")
}
