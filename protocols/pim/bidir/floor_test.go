package bidir_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

func TestMetricStaysAboveThatOfTheUpstreamDF(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.Join(stub)
	for _, step := range []struct {
		df   uint32
		want []string
	}{
		{19, nil},
		{20, thrice("lan: winner 21").messages},
		{50, thrice("lan: winner 51").messages},
		{10, thrice("lan: winner 20").messages},
	} {
		w.winner(w.r1, step.df)
		w.Forwards(up, "stub")
		w.Wait(time.Second)
		w.Compare(w.takeOn(lan), step.want...)
	}
}

func TestFloorOutlastsAnElectionButNotTheLink(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.winner(w.r1, 50)
	w.offer(w.r1, infinite)
	w.Wait(time.Second)
	w.ExpectLeaves(w.election(stub), leaves{"winner-metric": "51"})
	w.Peer(up, 2) // With one neighbour, a route with no gateway would lead to it and not to the RPL.
	w.Route(up, 0, 5)
	w.ExpectLeaves(w.election(stub), leaves{"winner-metric": "5"})
}

func TestDFThatMayBeDownstreamGetsNoPacketsUntilItCouldHaveHandedOver(t *testing.T) {
	for name, release := range map[string]func(*world){
		"it stays":              func(w *world) { w.Wait(ms) },
		"the next hop replaces": func(w *world) { w.winner(w.r1, 20) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, kernel.IPv4).elect()
			w.Join(stub)
			w.winner(w.Peer(up, 2), 20)
			w.Wait(1599 * ms)
			w.Forwards(lan, "stub")
			w.Forwards(up, "")
			release(w)
			w.Forwards(lan, "up stub")
			w.Forwards(up, "stub")
		})
	}
}

// The old path works while the DF hands over (RFC 5015 §3.5.2.3), and no cycle can pass through hosts.
func TestRouterWithOnlyHostsBelowItIsNeverHeld(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.r3.Quit()
	w.r7.Quit()
	w.Join(stub)
	w.Peer(up, 2)
	w.Route(up, 2, 20)
	w.winner(w.r1, 50)
	w.Forwards(up, "stub")
	w.ExpectLeaves(w.election(stub), leaves{"winner-metric": "51"})
}

// crossed has loop-free routes that all have the metric 20. By their addresses, b would be the DF of a's
// upstream LAN and a that of b's.
//
//	near ─ root ─┬─ x ── one ─┬─ a ─ far
//	             └─ y ── two ─┴─ b
//
// Both a and b are on both LANs.
type crossed struct {
	*pimtest.Network
	x, y, a, b                *pimtest.Router
	near, core, one, two, far *pimtest.LAN
	up, down                  *pimtest.Stream
}

func newCrossed(n *pimtest.Network) *crossed {
	root := n.Router("root")
	c := &crossed{Network: n, x: n.Router("x"), y: n.Router("y"), a: n.Router("a"), b: n.Router("b")}
	c.near, c.core, c.far = n.LAN("near", root), n.LAN("core", root, c.x, c.y), n.LAN("far", c.a)
	c.one, c.two = n.LAN("one", c.x, c.a, c.b), n.LAN("two", c.y, c.a, c.b)
	c.one.Delay, c.two.Delay = ms, ms
	for _, r := range []*pimtest.Router{root, c.x, c.y, c.a, c.b} {
		r.Default = `"ietf-pim-bidir:bidir": {}`
		r.Family = fmt.Sprintf(`"ietf-pim-bidir:bidir": {},
			"ietf-pim-rp:rp": {"static-rp": {"%v-rp": [{"rp-address": "%v", "ietf-pim-bidir:bidir": {}}]}}`, n.Family, c.near.Address(99))
	}
	n.Start()
	c.route(c.x, 110, c.core, root)
	c.route(c.y, 110, c.core, root)
	group := forward.Flow{Group: n.Group(1)}
	c.near.Join(group)
	c.far.Join(group)
	n.Advance(5 * time.Second)
	c.up, c.down = c.far.Stream(group.Group), c.near.Stream(group.Group)
	return c
}

func (c *crossed) route(r *pimtest.Router, preference uint32, lan *pimtest.LAN, via *pimtest.Router) {
	r.Host.SetRoute(kernel.Route{
		Prefix: c.Subnet(int(c.near.Index)), Preference: preference, Metric: 20,
		NextHops: []kernel.NextHop{{Link: lan.Index, Gateway: lan.Primary(via.Number), Weight: 1}},
	})
}

func TestRoutesThatHideTheirCostMakeNoLoop(t *testing.T) {
	for name, preference := range map[string]uint32{"one protocol": 110, "static routes downstream": 1} {
		for seed := range uint64(4) {
			t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) {
				c := newCrossed(pimtest.NewSeeded(t, kernel.Families[seed%2], seed))
				c.route(c.a, preference, c.one, c.x)
				c.route(c.b, preference, c.two, c.y)
				c.Advance(10 * time.Second)
				requireNoDuplicates(t, c.up, c.one)
				requireNoDuplicates(t, c.down, c.far)
				c.up.RequireFlowing(c.near)
				c.down.RequireFlowing(c.far)
				c.Log = nil
				c.Advance(10 * time.Second)
				if sent := c.Take(packet.TypeDFElection); len(sent) > 0 {
					t.Errorf("%s is still electing: %+v", sent[0].From.Name, sent[0].Message)
				}
			})
		}
	}
}

func TestCycleThatNoElectionCanEndIsCutAndLogged(t *testing.T) {
	w := newWorld(t, kernel.IPv4).elect()
	w.Join(stub)
	for cost := uint32(20); cost < 60; cost += 2 {
		w.winner(w.r1, cost)
		w.Wait(200 * ms)
	}
	w.Forwards(lan, "stub")
	if !strings.Contains(w.Log.String(), "form a cycle") {
		t.Errorf("the log has no warning:\n%s", &w.Log)
	}
	w.Wait(2 * time.Second)
	w.Forwards(lan, "up stub")
	w.ExpectLeaves(w.election(lan), leaves{"winner-metric": "59", "winner-metric-preference": "110"})
	w.winner(w.r1, 70)
	w.Do(func() { w.mode.SetRPs([]netip.Addr{}) })
	w.ExpectStopLeavesNothing()
}
