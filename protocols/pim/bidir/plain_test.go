package bidir_test

// These tests face neighbours that do only what RFC 5015 requires, and as late as it allows.

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/bidir"
	"mcastd/protocols/pim/internal/modetest"
	"mcastd/protocols/pim/packet"
)

// plainDF has won its link. It answers Offers, hands over to a better one, and sends nothing unasked.
type plainDF struct {
	*modetest.Peer
	cost   uint32
	passed bool
	// offers counts those that it has heard.
	offers int
}

// addDF leaves it to the test to send the Hello.
func (w *world) addDF(link kernel.LinkIndex, number int, cost uint32) *plainDF {
	df, others := &plainDF{Peer: w.PlainPeer(link, number), cost: cost}, w.OnSend
	send := func(subtype packet.DFSubtype, offer packet.Metric) {
		df.Send(&packet.DFElection{
			Subtype: subtype, RP: w.Mapping.RP, Metric: modetest.Metric(df.cost),
			Target: w.Primary(link, self), TargetMetric: offer, Interval: time.Second,
		})
	}
	w.OnSend = func(s modetest.Sent) {
		if others != nil {
			others(s)
		}
		m, ok := s.Message.(*packet.DFElection)
		if !ok || s.Link != link || m.Subtype != packet.DFOffer || df.passed {
			return
		}
		df.offers++
		if m.Metric.Compare(modetest.Metric(df.cost)) >= 0 {
			w.Later(0, func() { send(packet.DFWinner, m.Metric) })
			return
		}
		w.Later(0, func() { send(packet.DFBackoff, m.Metric) })
		w.Later(time.Second, func() {
			df.passed = true
			send(packet.DFPass, m.Metric)
		})
	}
	return df
}

// booting is a world whose links have just come up, and have no neighbours.
func booting(t *testing.T, family kernel.Family) *world {
	t.Helper()
	w := &world{Rig: modetest.New(t, family, base.Bidir)}
	w.Start(func(router *base.Router) { w.mode = bidir.New(router) })
	w.Do(func() { w.mode.SetRPs([]netip.Addr{w.Mapping.RP}) })
	return w
}

func inBothFamilies(t *testing.T, name string, test func(*world)) {
	t.Helper()
	for _, family := range kernel.Families {
		t.Run(family.String()+"/"+name, func(t *testing.T) { test(booting(t, family)) })
	}
}

func TestDFThatAnswersBeforeItsHello(t *testing.T) {
	for _, delay := range []time.Duration{2 * time.Second, 5100 * ms} {
		inBothFamilies(t, fmt.Sprint("upstream/", delay), func(w *world) {
			w.Later(delay, w.addDF(up, 1, 10).Greet)
			w.Join(stub)
			w.Play(6500 * ms)
			w.expectElection(up, "lose", 1)
			w.expectJoins("up: join to 1")
		})
		for _, cost := range []uint32{10, 30} {
			inBothFamilies(t, fmt.Sprint("LAN/", delay, "/cost ", cost), func(w *world) {
				df := w.addDF(lan, 3, cost)
				w.Later(delay, df.Greet)
				w.Join(lan)
				for range 160 {
					w.Play(50 * ms)
					if forwards := w.Data(up) == "lan"; forwards != df.passed {
						w.T.Fatalf("this router forwards: %v, and the DF has passed: %v", forwards, df.passed)
					}
				}
				if df.passed != (cost > modetest.Cost) {
					w.T.Errorf("the DF has passed: %v", df.passed)
				}
			})
		}
	}
}

// Router 2 has yielded to router 1 without a word, and router 1's Winner came before its Hello.
func TestNewNeighborMayHaveReplacedTheDF(t *testing.T) {
	inBothFamilies(t, "", func(w *world) {
		former := w.PlainPeer(up, 2)
		former.Greet()
		w.winner(former, 15)
		w.Wait(time.Minute)
		w.addDF(up, 1, 10).Greet()
		w.Play(200 * ms)
		w.expectElection(up, "lose", 1)
	})
}

func TestOnlyALinkThatMayHaveAnUnknownDFWaitsForHellos(t *testing.T) {
	inBothFamilies(t, "", func(w *world) {
		w.Configure(stub, func(c *base.LinkConfig) { c.Passive = true })
		w.SetLink(stub, false)
		w.SetLink(stub, true)
		w.Wait(time.Second)
		w.expectElection(stub, "win", self)
		w.expectElection(lan, "offer", 0)

		df := w.addDF(lan, 3, 30)
		df.Greet()
		w.winner(df.Peer, 30)
		w.Play(1200 * ms)
		w.expectElection(lan, "win", self)
	})
}

// belowPlainDF makes this router the DF of the LAN, below a DF of cost 50, which then silently gets 10.
func (w *world) belowPlainDF() *plainDF {
	df := w.addDF(up, 1, 50)
	w.r3 = w.PlainPeer(lan, 3)
	df.Greet()
	w.r3.Greet()
	w.Play(7 * time.Second)
	w.ExpectLeaves(w.election(lan), leaves{"interface-state": "df-state-win", "winner-metric": "51"})
	w.Play(7 * time.Second)
	df.cost = 10
	return df
}

func TestFloorFollowsADFThatNeverAnnouncesABetterMetric(t *testing.T) {
	for name, test := range map[string]struct {
		event  func(*world, *plainDF)
		within time.Duration
		want   string
	}{
		"nothing else changes":  {func(*world, *plainDF) {}, 65 * time.Second, "20"},
		"our route changes too": {func(w *world, _ *plainDF) { w.Route(up, 1, 15) }, 200 * ms, "15"},
		"our route changes first": {func(w *world, df *plainDF) {
			df.cost = 50
			w.Route(up, 1, 15)
			w.Later(4*time.Second, func() { df.cost = 10 })
		}, 5200 * ms, "15"},
		"a router further away makes an Offer": {func(w *world, _ *plainDF) { w.offer(w.r3, 30) }, 2 * time.Second, "20"},
		"the DF goes for good":                 {func(_ *world, df *plainDF) { df.passed = true; df.Quit() }, 65 * time.Second, "20"},
	} {
		inBothFamilies(t, name, func(w *world) {
			df := w.belowPlainDF()
			test.event(w, df)
			w.Play(test.within)
			w.ExpectLeaves(w.election(lan), leaves{"interface-state": "df-state-win", "winner-metric": test.want})
			df.offers = 0
			w.Wait(10 * time.Minute)
			if df.offers > 0 {
				w.T.Errorf("the DF was asked %d times more, with the floor out of use", df.offers)
			}
		})
	}
}

func TestDFThatRepeatsItsWinnerIsNotAskedWhileItRestarts(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	for range 5 {
		w.winner(w.r1, 50)
		w.Wait(time.Minute)
	}
	w.Wait(110 * time.Second)
	w.Compare(w.takeOn(up))
	w.Wait(20 * time.Second)
	w.Compare(w.takeOn(up), thrice("up: offer infinite").messages...)
	w.expectElection(up, "lose", 1)
}

func TestHubKeepsForwardingWhileAnotherSpokesJoinHolds(t *testing.T) {
	for name, test := range map[string]struct {
		event func(*world)
		lasts time.Duration
	}{
		"it expires":   {func(*world) {}, 140 * time.Second},
		"it is pruned": {func(w *world) { w.r7.Prune(self, w.wildcard()) }, 3 * time.Second},
	} {
		inBothFamilies(t, name, func(w *world) {
			w.r3, w.r7 = w.PlainPeer(lan, 3), w.PlainPeer(lan, 7)
			w.r3.Greet()
			w.r7.Greet()
			w.Wait(helloWait + time.Second)
			w.r7.Join(self, w.wildcard())
			w.Wait(time.Minute)
			w.r3.Join(self, w.wildcard())
			w.r3.Prune(self, w.wildcard())
			w.Wait(10 * time.Second)
			test.event(w)
			w.Wait(test.lasts - ms)
			w.Forwards(up, "lan")
			w.Wait(ms)
			w.Forwards(up, "")
		})
	}
}

func TestJoinOfASpokeThatHasGoneHoldsNothingUp(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.r3.Join(self, w.wildcard())
	w.r7.Join(self, w.wildcard())
	w.r7.Quit()
	w.r3.Prune(self, w.wildcard())
	w.ExpectNoRoutes()
}

func TestSparseBitIsIgnoredAndTheWCBitAloneIsRefused(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.r3.Join(self, packet.Source{Address: w.Far, Sparse: true, Wildcard: true})
	w.ExpectNoRoutes()
	w.ExpectDropped("bad-address", 1)
	w.r3.Join(self, packet.Source{Address: w.Far, Wildcard: true, RPT: true})
	w.Forwards(up, "lan")
}

// RFC 5015 does not say how an infinite metric is written.
func TestHighestPreferenceIsNoPath(t *testing.T) {
	for _, metric := range []packet.Metric{{Preference: packet.MaxPreference}, {Preference: 0xffff_ffff, Cost: packet.MaxCost}} {
		w := newWorld(t, kernel.IPv4).elect()
		w.Peer(up, 9).Send(&packet.DFElection{Subtype: packet.DFOffer, RP: w.Mapping.RP, Metric: metric})
		w.Wait(time.Second)
		w.expectElection(up, "lose", 1)
	}
}
