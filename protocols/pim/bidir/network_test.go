package bidir_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// ladder has two ways from a shared LAN to the RPL, whose RPA is no router's:
//
//	rpl ─ root ─ a ─ left ──┐
//	 │      └─── b ─ right ─┼─ shared ─ leaf ─ far
//	other ─ near
type ladder struct {
	*pimtest.Network
	root, left, right, leaf, other *pimtest.Router
	rpl, a, b, shared, far, near   *pimtest.LAN
	rpa                            netip.Addr
	group                          forward.Flow
}

func newLadder(n *pimtest.Network, global string) *ladder {
	x := &ladder{Network: n, root: n.Router("root"), left: n.Router("left"), right: n.Router("right"), leaf: n.Router("leaf"), other: n.Router("other")}
	x.rpl, x.a, x.b = n.LAN("rpl", x.root, x.other), n.LAN("a", x.root, x.left), n.LAN("b", x.root, x.right)
	x.shared, x.far, x.near = n.LAN("shared", x.left, x.right, x.leaf), n.LAN("far", x.leaf), n.LAN("near", x.other)
	x.a.Cost, x.b.Cost, x.shared.Cost = 10, 20, 100
	x.rpa, x.group = x.rpl.Address(99), forward.Flow{Group: n.Group(1)}
	for _, r := range x.routers() {
		r.Global, r.Default = global, `"hello-interval": 1, "hello-holdtime": 4, "ietf-pim-bidir:bidir": {}`
		r.Family = fmt.Sprintf(`"ietf-pim-bidir:bidir": {},
			"ietf-pim-rp:rp": {"static-rp": {"%v-rp": [{"rp-address": "%v", "ietf-pim-bidir:bidir": {}}]}}`, n.Family, x.rpa)
	}
	n.Start()
	n.Advance(helloWait)
	return x
}

func (x *ladder) routers() []*pimtest.Router {
	return []*pimtest.Router{x.root, x.left, x.right, x.leaf, x.other}
}

// join adds a member and a sender at each end, and returns the streams that go up and down.
func (x *ladder) join() (up, down *pimtest.Stream) {
	x.far.Join(x.group)
	x.near.Join(x.group)
	x.Advance(time.Second)
	return x.far.Stream(x.group.Group), x.near.Stream(x.group.Group)
}

func (x *ladder) requireDF(df *pimtest.Router, asked ...*pimtest.Router) {
	path := fmt.Sprintf("%s/rp/bidir/interface-df-election/%v-rp[rp-address=*][interface-name=*]", base.FamilyPath(x.Family), x.Family)
	for _, r := range asked {
		state := map[bool]string{true: "win", false: "lose"}[r == df]
		x.Require(r.Row(path, x.rpa.String(), "shared"), "interface-state=df-state-"+state, "df-address="+x.shared.Primary(df.Number).String())
	}
}

func requireNoDuplicates(t *testing.T, stream *pimtest.Stream, lans ...*pimtest.LAN) {
	t.Helper()
	for _, lan := range lans {
		numbers := slices.Sorted(slices.Values(lan.Take(stream.Flow)))
		if total := len(numbers); total == 0 || len(slices.Compact(numbers)) != total {
			t.Fatalf("%s carried %d packets of %v, of which %d differ", lan.Name, total, stream.Flow, len(slices.Compact(numbers)))
		}
	}
}

func TestStreamsCrossTheRPLBothWaysWithNoSourceState(t *testing.T) {
	pimtest.BothFamilies(t, func(_ *testing.T, n *pimtest.Network) {
		x := newLadder(n, "")
		x.requireDF(x.left, x.left, x.right, x.leaf)
		up, down := x.join()
		x.Advance(time.Second)
		down.RequireAbsent(x.b)
		up.RequireAll(x.near, x.rpl, x.a)
		down.RequireAll(x.far)
		for _, r := range x.routers() {
			x.Require(r.Status(), "status/routes=1")
			x.RequireNone(r.Route(up.Flow))
		}
		x.far.Leave(x.group)
		x.near.Leave(x.group)
		x.Advance(8 * time.Minute)
		x.RequireNoRoutes()
	})
}

func TestBranchWithOnlySendersLosesNothing(t *testing.T) {
	pimtest.BothFamilies(t, func(_ *testing.T, n *pimtest.Network) {
		x := newLadder(n, "")
		x.near.Join(x.group)
		stream := x.far.Stream(x.group.Group)
		x.Advance(time.Second)
		stream.RequireAll(x.near)
		if joins := x.Take(packet.TypeJoinPrune); len(joins) > 0 {
			t.Errorf("%s sent a Join", joins[0].From.Name)
		}
	})
}

func TestNextRouterTakesOverFromAFailedDF(t *testing.T) {
	for name, fail := range map[string]func(*ladder){
		"stops":          func(x *ladder) { x.left.Stop(); x.left.Isolated = true; x.Reroute(); x.Advance(time.Second) },
		"falls silent":   func(x *ladder) { x.left.Isolated = true; x.Reroute(); x.Advance(5 * time.Second) },
		"leaves BIDIR":   func(x *ladder) { x.left.Links["shared"] = pimtest.Sparse; x.left.Apply(); x.Advance(time.Second) },
		"forgets the RP": func(x *ladder) { x.left.Family = `"ietf-pim-bidir:bidir": {}`; x.left.Apply(); x.Advance(time.Second) },
		"loses its path": func(x *ladder) { x.a.SetUp(false); x.Advance(time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			x := newLadder(pimtest.New(t, kernel.IPv6), "")
			up, down := x.join()
			fail(x)
			x.requireDF(x.right, x.right, x.leaf)
			up.RequireFlowing(x.near)
			down.RequireFlowing(x.far)
		})
	}
}

// TestNoPacketLoopsWhileTheDFChanges moves the metrics at random moments, in the middle of elections too.
func TestNoPacketLoopsWhileTheDFChanges(t *testing.T) {
	for seed := range uint64(6) {
		x := newLadder(pimtest.NewSeeded(t, kernel.Families[seed%2], seed), "")
		x.shared.Delay = time.Duration(seed) * time.Millisecond
		up, down := x.join()
		random := rand.New(rand.NewPCG(seed, 0))
		for range 12 {
			// At 200, a router's best way to the RPL is over the shared LAN.
			x.a.Cost, x.b.Cost = []int{10, 20, 30, 200}[random.IntN(4)], []int{15, 25, 200}[random.IntN(3)]
			x.Reroute()
			x.Advance(time.Duration(random.IntN(1500)) * time.Millisecond)
		}
		x.Advance(2 * time.Second)
		requireNoDuplicates(t, up, x.near, x.shared)
		requireNoDuplicates(t, down, x.rpl)
		x.requireDF(map[bool]*pimtest.Router{true: x.left, false: x.right}[x.a.Cost < x.b.Cost], x.left, x.right, x.leaf)
		up.RequireFlowing(x.near)
		down.RequireFlowing(x.far)
	}
}

func TestElectionSurvivesTheLossOfAnyOneMessage(t *testing.T) {
	for lost := range 6 {
		x := newLadder(pimtest.New(t, kernel.IPv4), "")
		count := -1
		x.shared.Lose = func(sent pimtest.Sent) bool {
			if sent.Message.Type() != packet.TypeDFElection {
				return false
			}
			count++
			return count == lost
		}
		x.a.Cost = 30
		x.Reroute()
		x.Advance(3 * time.Second)
		x.requireDF(x.right, x.left, x.right, x.leaf)
	}
}

func TestRoutersWithNoPathFallSilent(t *testing.T) {
	x := newLadder(pimtest.New(t, kernel.IPv4), "")
	x.a.SetUp(false)
	x.b.SetUp(false)
	x.Advance(2 * time.Second)
	x.Log = nil
	x.Advance(10 * time.Second)
	if sent := x.Take(packet.TypeDFElection); len(sent) > 0 {
		t.Errorf("%s is still electing: %+v", sent[0].From.Name, sent[0].Message)
	}
}

func TestKilledRoutersForwardThroughAGracefulRestart(t *testing.T) {
	x := newLadder(pimtest.New(t, kernel.IPv4), `"graceful-restart": {"enabled": true, "duration": 5}`)
	up, down := x.join()
	for _, r := range x.routers() {
		x.Advance(time.Second)
		r.Kill()
		x.Advance(time.Second)
		r.Start()
		x.Advance(6 * time.Second)
	}
	up.RequireAll(x.near)
	down.RequireAll(x.far)
}

func TestRestartDoesNotSendToTheFormerUpstreamLink(t *testing.T) {
	x := newLadder(pimtest.New(t, kernel.IPv4), `"graceful-restart": {"enabled": true}`)
	x.far.Join(x.group)
	x.Advance(time.Second)
	x.left.Kill()
	x.a.Cost = 200
	x.Reroute()
	x.left.Start()
	x.Advance(3 * time.Second)
	x.left.Worker.SetMembership(exchange.Membership{Link: x.shared.Index, Flow: x.group}, exchange.Include)
	x.Advance(time.Second)
	if entry := x.left.Plane.Entries(x.Family)[x.group]; entry.In != x.shared.Index || slices.Contains(entry.Out, x.a.Index) {
		t.Errorf("left has the entry %+v, want one that goes up shared and not up a", entry)
	}
}

// Each of the two routers takes the other for its next hop, so their link has no DF, as an RPL has none.
func TestRPLOfTwoRoutersWhoseRoutesHaveNoGateway(t *testing.T) {
	pimtest.BothFamilies(t, func(t *testing.T, n *pimtest.Network) {
		t.Helper()
		left, right := n.Router("left"), n.Router("right")
		rpl, a, b := n.LAN("rpl", left, right), n.LAN("a", left), n.LAN("b", right)
		for _, r := range []*pimtest.Router{left, right} {
			r.Default = `"ietf-pim-bidir:bidir": {}`
			r.Family = fmt.Sprintf(`"ietf-pim-bidir:bidir": {},
				"ietf-pim-rp:rp": {"static-rp": {"%v-rp": [{"rp-address": "%v", "ietf-pim-bidir:bidir": {}}]}}`, n.Family, n.Address(60, 1))
			r.Host.SetRoute(kernel.Route{Prefix: n.Subnet(60), NextHops: []kernel.NextHop{{Link: rpl.Index, Weight: 1}}})
		}
		n.Start()
		n.Advance(helloWait)
		a.Join(forward.Flow{Group: n.Group(1)})
		b.Join(forward.Flow{Group: n.Group(1)})
		a.Stream(n.Group(1)).RequireFlowing(b)
		b.Stream(n.Group(1)).RequireFlowing(a)
	})
}
