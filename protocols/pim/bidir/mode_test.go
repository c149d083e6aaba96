package bidir_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/models/state"
	"mcastd/models/state/statetest"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/bidir"
	"mcastd/protocols/pim/internal/modetest"
	"mcastd/protocols/pim/packet"
)

func parse(t *testing.T, settings string) (bidir.Config, error) {
	t.Helper()
	return bidir.ParseConfig(statetest.Config(t, `{"ietf-routing:routing": {"control-plane-protocols": {"ietf-pim-base:pim":
		{"interfaces": {"interface": [{"name": "lan", "address-family": [{"address-family": "ietf-routing:ipv4",
			"ietf-pim-bidir:bidir": {"df-election": {`+settings+`}}}]}]}}}}}`), kernel.IPv4)
}

func TestElectionSettingsTakeEffect(t *testing.T) {
	config, err := parse(t, `"offer-interval": 1000, "backoff-interval": 4000, "offer-multiplier": 2`)
	if err != nil {
		t.Fatal(err)
	}
	w := newWorld(t, kernel.IPv4)
	w.Do(func() { w.mode.Apply(config) })
	w.offer(w.r3, 5)
	w.Wait(2*time.Second - 1)
	w.Compare(w.takeOn(lan))
	w.Wait(3 * time.Second)
	sent := w.Compare(w.takeOn(lan), "lan: offer 20", "lan: offer 20", "lan: winner 20")
	if gap := sent[1].At.Sub(sent[0].At); gap < 500*ms || gap > time.Second {
		t.Errorf("the Offers are %v apart, want half to all of offer-interval", gap)
	}

	w.offer(w.r3, 5)
	w.Wait(5 * time.Second)
	sent = w.Compare(w.takeOn(lan), "lan: backoff 20 for 3 at 5", "lan: pass 20 for 3 at 5")
	announced, waited := sent[0].Message.(*packet.DFElection).Interval, sent[1].At.Sub(sent[0].At)
	if announced != 4*time.Second || waited != announced {
		t.Errorf("the Backoff asked for %v and the Pass came after %v, want backoff-interval", announced, waited)
	}
}

func TestSettingsThatBreakTheElectionAreRefused(t *testing.T) {
	for _, leaf := range []string{"offer-interval", "offer-multiplier"} {
		_, err := parse(t, fmt.Sprintf(`%q: 0`, leaf))
		if refusal, ok := errors.AsType[*schema.Error](err); !ok || !strings.HasSuffix(refusal.Path, "/bidir/df-election/"+leaf) {
			t.Errorf("%s 0: got %v, want a refusal at its path", leaf, err)
		}
	}
}

func TestElectionIsReportedInTheModel(t *testing.T) {
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) {
			w := newWorld(t, family).elect()
			w.ExpectLeaves(w.election(up), leaves{
				"interface-state": "df-state-lose", "df-address": w.r1.Address.String(), "up-time": "100",
				"winner-metric": "10", "winner-metric-preference": "110",
			})
			identity := [...]models.E_IETFRouting_AddressFamily{models.IETFRouting_AddressFamily_ipv4, models.IETFRouting_AddressFamily_ipv6}[family]
			node := statetest.Tree(t, w.Store, w.Clock.Now()).Routing.ControlPlaneProtocols.Pim.GetAddressFamily(identity).Rp.Bidir
			if node.DfElection.GetIpv4Rp(w.Far.String()) == nil && node.DfElection.GetIpv6Rp(w.Far.String()) == nil {
				t.Errorf("df-election lacks %v", w.Far)
			}
			var elected []string
			for _, event := range w.Events {
				if *event.Leaves[0].Text == "new-df" {
					elected = append(elected, *event.Leaves[1].Text)
				}
			}
			if want := []string{"up", "lan", "stub"}; !slices.Equal(elected, want) {
				t.Errorf("new-df was raised for %q, want %q", elected, want)
			}
		})
	}
}

func TestUpstreamLinkIsOfferedAnInfiniteMetric(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	w.Wait(time.Second)
	w.Compare(w.takeOn(up), "up: offer infinite", "up: offer infinite", "up: offer infinite")
	w.expectElection(up, "lose", 0)
}

func TestEveryEqualCostPathIsOfferedAnInfiniteMetric(t *testing.T) {
	// The weights keep the RPF interface where it is, so that only the other path comes and goes.
	w := newWorld(t, kernel.IPv4).elect()
	single := w.Host.UnicastRoute(w.Far)
	single.NextHops[0].Weight = 1 << 20
	both := single
	both.NextHops = append(slices.Clone(single.NextHops), kernel.NextHop{Link: lan, Gateway: w.r3.Address, Weight: 1})
	w.Host.SetRoute(both)
	w.Wait(time.Second)
	w.Compare(w.takeOn(lan), thrice("lan: offer infinite").messages...)
	w.Host.SetRoute(single)
	w.Wait(time.Second)
	w.expectElection(lan, "win", self)
}

func TestDFRepeatsItsWinnerEveryMinute(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.Wait(2 * time.Minute)
	w.Compare(w.takeOn(lan), "lan: winner 20", "lan: winner 20")
}

func TestRPLHasNoElectionAndEndsTheJoins(t *testing.T) {
	for name, number := range map[string]int{"nobody's address": 99, "this router's": self, "a neighbour's": 1} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, kernel.IPv4, func(r *modetest.Rig) { r.Mapping.RP = r.Address(up, number) })
			w.Join(stub)
			w.Wait(time.Second)
			w.Compare(w.takeOn(up))
			w.ExpectLeaves(w.election(up), leaves{"interface-state": ""})
			w.winner(w.r1, 10)
			w.ExpectDropped("wrong-interface", 1)
			w.Forwards(up, "stub")
			w.Forwards(lan, "up stub")
		})
	}
}

func TestRouterIsTheRootOfAnRPAOnALinkWithoutPIM(t *testing.T) {
	for address, upstream := range map[string]string{"10.0.9.9/32": "this-router", "10.0.9.10/30": "directly-connected"} {
		t.Run(address, func(t *testing.T) {
			w := newWorld(t, kernel.IPv4, func(r *modetest.Rig) { r.Host.SetLink(kerneltest.Ethernet(9, "dummy", address)) })
			w.Join(stub)
			w.r1.Join(self, w.wildcard())
			w.Wait(time.Second)
			w.expectJoins()
			w.Forwards(lan, "up stub")
			w.Forwards(up, "stub")
			w.ExpectRoute(leaves{"upstream": upstream, "incoming-interface": ""})
		})
	}
}

func TestRouteOverALinkWithoutBidirIsNoPath(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.Join(stub)
	w.Configure(up, func(c *base.LinkConfig) { c.Bidir = false })
	w.Wait(time.Second)
	w.expectElection(lan, "lose", 0)
	w.Forwards(lan, "")
	w.ExpectRoute(leaves{"upstream": "interface-without-pim", "withheld-interface/stub/reason": "not-df"})
	w.winner(w.r1, 10)
	w.ExpectDropped("wrong-mode", 1)
}

func TestElectionsFollowLinksAndTheRPSet(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.SetLink(lan, false)
	w.ExpectLeaves(w.election(lan), leaves{"interface-state": ""})
	w.SetLink(lan, true)
	w.Wait(helloWait + time.Second)
	w.expectElection(lan, "win", self)

	w.Do(func() { w.mode.SetRPs(nil) })
	w.ExpectLeaves(w.Leaves("/rp/bidir"), leaves{"interface-state": "", "rp-address": ""})
	w.winner(w.r1, 10)
	w.ExpectDropped("wrong-rp", 1)
	if tracked := w.Host.Tracked(); tracked != 0 {
		t.Errorf("%d routes are still tracked", tracked)
	}
}

func TestElectionsStartAgainWhenPIMIsTurnedOffAndOn(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.Join(stub)
	w.Do(func() { w.Router.Apply(base.Config{}) })
	w.Do(func() { w.Router.Apply(w.Config) })
	w.Wait(helloWait + time.Second)
	w.Forwards(lan, "up stub")
	w.ExpectStopLeavesNothing()
}

func TestElectionsAreBoundedAndMakeRoom(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	var addresses []netip.Addr
	for address := w.Far; len(addresses) < 257; address = address.Next() {
		addresses = append(addresses, address)
	}
	electing := func() (rows []state.Rendered) {
		return slices.DeleteFunc(slices.Collect(w.Store.All(w.Clock.Now())), func(row state.Rendered) bool {
			return !strings.Contains(row.Path, "/df-election/")
		})
	}
	w.Do(func() { w.mode.SetRPs(addresses) })
	if got := len(electing()); got != 256 || !strings.Contains(w.Log.String(), "too many BIDIR RPs") {
		t.Fatalf("%d RPs hold elections, want 256 and a warning in:\n%s", got, &w.Log)
	}
	w.Do(func() { w.mode.SetRPs(addresses[1:]) })
	w.ExpectLeaves(w.Leaves("/df-election/", addresses[256].String()), leaves{"rp-address": addresses[256].String()})
}

func TestNeighborWithoutTheOptionIsLoggedRarely(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	w.r3.Hello.Bidir = false
	w.r3.Greet()
	w.r3.Restart()
	if got := strings.Count(w.Log.String(), "does not run BIDIR"); got != 1 {
		t.Errorf("got %d warnings, want 1:\n%s", got, &w.Log)
	}
}

func TestEachMachineLogsItsTransitions(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.Level.Set(slog.LevelDebug)
	w.r3.Join(self, w.wildcard())
	w.offer(w.r7, 10)
	w.Wait(time.Second)
	w.ExpectTransitions(
		"BIDIR downstream lan: NoInfo to Join: received a Join",
		"BIDIR upstream: NotJoined to Joined: JoinDesired is true",
		"DF election lan: Win to Backoff: received a better Offer",
		"DF election lan: Backoff to Lose: the backoff period is over",
		"BIDIR downstream lan: Join to NoInfo: this router is no longer the DF",
		"BIDIR upstream: Joined to NotJoined: the group has no members, Joins or senders",
	)
	w.Peer(stub, 8)
	w.winner(w.Peer(up, 2), 20)
	w.Wait(2 * time.Second)
	w.ExpectTransitions(
		"BIDIR metric floor: Attached to HeldDown: an upstream DF that is not a next hop has raised our metric",
		"BIDIR metric floor: HeldDown to Attached: the upstream DF's metric has stopped rising",
	)
}
