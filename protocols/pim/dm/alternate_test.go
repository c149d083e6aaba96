package dm

import (
	"testing"

	"mcastd/kernel"
	"mcastd/protocols/pim/internal/modetest"
)

// alsoByLAN adds an equal-cost path through router 3. Its weight leaves the RPF interface where it is.
func alsoByLAN(w *world) {
	route := w.Host.UnicastRoute(w.Far)
	route.NextHops = []kernel.NextHop{{Link: up, Gateway: w.r1.Address, Weight: 1 << 20}, {Link: lan, Gateway: w.r3.Address, Weight: 1}}
	w.Host.SetRoute(route)
	w.Clock.Settle()
}

// twoPaths is a world in which the LAN is an alternate link with a member, and the stub gets the flood.
func twoPaths(t *testing.T, family kernel.Family) *world {
	t.Helper()
	w := newWorld(t, family)
	then(addLAN, alsoByLAN)(w)
	w.Peer(stub, 8)
	w.Join(lan)
	w.Forwards(up, "stub")
	return w
}

func TestLinkOfAnotherEqualCostPathIsLeftToTheNearerRouter(t *testing.T) {
	type row struct {
		event step
		sent  sent
		out   string
	}
	data := func(w *world) { w.Data(lan) }
	eachRow(t, twoPaths, map[string]row{
		"data":                 {data, sent{"lan: assert infinite"}, "stub"},
		"data with no answer":  {then(data, wait(4*second), data), sent{"lan: assert infinite", "stub: assert 20", "lan: assert infinite"}, "stub"},
		"better assert":        {func(w *world) { w.Leave(lan); w.assert(w.r3, 10) }, sent{"lan: prune to 3"}, "stub"},
		"assert, with members": {func(w *world) { w.assert(w.r3, 10) }, nil, "stub"},
		"assert of one metric": {func(w *world) { w.Leave(lan); w.assert(w.r3, modetest.Cost) }, sent{"lan: prune to 3"}, "stub"},
		"cancel":               {func(w *world) { w.assert(w.r7, modetest.Infinite) }, nil, "stub"},
		"graft":                {graftFrom7, sent{"lan: assert infinite", "lan: ack to 7"}, "stub"},
		"refresh":              {refreshed, sent{"stub: refresh"}, "stub"},
		"the path goes":        {func(w *world) { w.Route(up, 1, modetest.Cost) }, nil, "lan stub"},
		"its router goes":      {func(w *world) { w.r3.Quit() }, nil, "lan stub"},
		"both routers go":      {func(w *world) { w.r3.Quit(); w.r1.Quit() }, nil, "stub"},
	}, func(w *world, row row) {
		row.event(w)
		w.Expect(row.sent...)
		w.Forwards(up, row.out)
	})
}

func TestWinnerCancelsWhenItsLinkBecomesAnAlternate(t *testing.T) {
	w := flooding(t, kernel.IPv4)
	w.Join(lan)
	w.Data(lan)
	alsoByLAN(w)
	w.Expect("lan: assert 20", "lan: assert infinite", "up: prune to 1")
	w.ExpectRoute(leaves{"withheld-interface/lan/reason": "incoming"})
}
