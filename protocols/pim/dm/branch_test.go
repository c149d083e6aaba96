package dm

import (
	"net/netip"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/internal/modetest"
	"mcastd/protocols/pim/packet"
)

// echo is a PruneEcho.
const echo = "lan: prune to 5"

func pruneFrom3(w *world) { w.r3.Prune(self, w.source) }
func joinFrom7(w *world)  { w.r7.Join(self, w.source) }
func graftFrom7(w *world) { w.graft(w.r7) }
func routeByLAN(w *world) { w.Route(lan, 3, modetest.Cost) }

func pruneFor(holdtime uint16) step {
	return func(w *world) { w.r3.JoinPrune(self, holdtime, packet.GroupSet{Prunes: []packet.Source{w.source}}) }
}

// TestDownstreamTable is RFC 3973 Figure 2. A member on the stub keeps the upstream machine still.
func TestDownstreamTable(t *testing.T) {
	inPending, inPruned := then(pruneFrom3, wait(second)), then(pruneFrom3, wait(10*second))
	type row struct {
		setup, event step
		state        pruneState
		timer        time.Duration
		sent         sent
	}
	ack, moved := sent{"lan: ack to 7"}, sent{"lan: graft to 3"}
	eachRow(t, flooding, map[string]row{
		"NI/prune":                 {then(), pruneFrom3, prunePending, 3 * second, sent{echo}},
		"NI/prune, one neighbour":  {func(w *world) { w.r7.Quit() }, pruneFrom3, branchPruned, 210 * second, nil},
		"NI/prune to another":      {then(), func(w *world) { w.r3.Prune(7, w.source) }, noPrune, 0, nil},
		"NI/join":                  {then(), joinFrom7, noPrune, 0, nil},
		"NI/graft":                 {then(), graftFrom7, noPrune, 0, ack},
		"NI/RPF link":              {routeByLAN, pruneFrom3, noPrune, 0, nil},
		"NI/refresh":               {then(), refreshed, noPrune, 0, sent{"lan: refresh"}},
		"PP/prune":                 {inPending, pruneFrom3, prunePending, 2 * second, nil},
		"PP/join":                  {inPending, joinFrom7, noPrune, 0, nil},
		"PP/graft":                 {inPending, graftFrom7, noPrune, 0, ack},
		"PP/PPT":                   {inPending, wait(2 * second), branchPruned, 207 * second, sent{echo}},
		"PP/RPF link":              {inPending, routeByLAN, noPrune, 0, moved},
		"PP/refresh":               {inPending, refreshed, prunePending, 2 * second, sent{"lan: refresh"}},
		"P/prune":                  {inPruned, pruneFor(300), branchPruned, 300 * second, nil},
		"P/shorter prune":          {inPruned, pruneFor(30), branchPruned, 200 * second, nil},
		"P/join":                   {inPruned, joinFrom7, noPrune, 0, nil},
		"P/graft":                  {inPruned, graftFrom7, noPrune, 0, ack},
		"P/PT":                     {then(inPruned, data), wait(200 * second), noPrune, 0, nil},
		"P/RPF link":               {inPruned, routeByLAN, noPrune, 0, moved},
		"P/refresh":                {then(inPruned, pruneFor(30)), refreshed, branchPruned, 210 * second, sent{"lan: refresh pruned"}},
		"P/new neighbour":          {inPruned, func(w *world) { w.Peer(lan, 8) }, noPrune, 0, nil},
		"P/neighbour restarts":     {inPruned, func(w *world) { w.r7.Restart() }, noPrune, 0, nil},
		"P/refresh, older router":  {then(inPruned, func(w *world) { w.r7.Hello.HasStateRefresh = false; w.r7.Greet() }), refreshed, branchPruned, 200 * second, sent{"lan: refresh pruned"}},
		"P/graft meant for others": {inPruned, func(w *world) { w.r7.Send(&packet.Graft{Upstream: w.r3.Address, Groups: w.sets(w.source)}) }, branchPruned, 200 * second, nil},
	}, func(w *world, row row) {
		then(joinStub, row.setup)(w)
		w.Take()
		row.event(w)
		w.Expect(row.sent...)
		if b := w.route().branch(w.Router.Link(lan)); b.prune != row.state || b.pruneTimer.Remaining() != row.timer {
			w.T.Errorf("state %v with %v left, want %d with %v", b.prune, b.pruneTimer.Remaining(), row.state, row.timer)
		}
	})
}

// TestAssertTable is RFC 3973 Figure 4, on the LAN. This router's cost is 20.
func TestAssertTable(t *testing.T) {
	var (
		wrongLink = func(w *world) { w.Data(lan) }
		inWinner  = then(wrongLink, wait(10*second))
		inLoser   = then(func(w *world) { w.assert(w.r7, 10) }, wait(10*second))

		assertFrom3  = func(cost uint32) step { return func(w *world) { w.assert(w.r3, cost) } }
		assertFrom7  = func(cost uint32) step { return func(w *world) { w.assert(w.r7, cost) } }
		refreshFrom3 = func(cost uint32) step { return func(w *world) { w.refresh(w.r3, cost, false) } }
		refreshFrom7 = func(cost uint32) step { return func(w *world) { w.refresh(w.r7, cost, false) } }
	)
	type row struct {
		setup, event step
		state        assertState
		timer        time.Duration
		sent         sent
	}
	asserts, prunes := sent{"lan: assert 20"}, sent{"lan: prune to 3"}
	eachRow(t, flooding, map[string]row{
		"NI/data":                  {then(), wrongLink, winner, 180 * second, asserts},
		"NI/inferior assert":       {then(), assertFrom3(30), winner, 180 * second, asserts},
		"NI/inferior refresh":      {then(), refreshFrom3(30), winner, 180 * second, asserts},
		"NI/equal, lower address":  {then(), assertFrom3(20), winner, 180 * second, asserts},
		"NI/equal, higher address": {then(), assertFrom7(20), loser, 180 * second, sent{"lan: prune to 7"}},
		"NI/preferred assert":      {then(), assertFrom3(10), loser, 180 * second, prunes},
		"NI/preferred refresh":     {then(), refreshFrom3(10), loser, 150 * second, prunes},
		"NI/send refresh":          {then(), refreshed, noAssert, 0, sent{"lan: refresh"}},
		"NI/could assert no more":  {then(), routeByLAN, noAssert, 0, sent{"lan: graft to 3"}},
		"NI/could assert":          {routeByLAN, func(w *world) { w.Route(up, 1, 20) }, noAssert, 0, sent{"up: graft to 1"}},
		"NI/prune":                 {then(), pruneFrom3, noAssert, 0, sent{echo}},
		"NI/join":                  {then(), joinFrom7, noAssert, 0, nil},
		"NI/graft":                 {then(), graftFrom7, noAssert, 0, sent{"lan: ack to 7"}},
		"NI/any assert upstream":   {routeByLAN, assertFrom3(30), loser, 180 * second, nil},
		"NI/cancel upstream":       {routeByLAN, assertFrom7(modetest.Infinite), noAssert, 0, nil},
		"NI/data with no route":    {func(w *world) { w.Unroute() }, wrongLink, noAssert, 0, nil},

		"W/data":                 {inWinner, wrongLink, winner, 180 * second, asserts},
		"W/inferior assert":      {inWinner, assertFrom3(30), winner, 180 * second, asserts},
		"W/inferior refresh":     {inWinner, refreshFrom3(30), winner, 180 * second, asserts},
		"W/preferred assert":     {inWinner, assertFrom3(10), loser, 180 * second, prunes},
		"W/preferred refresh":    {inWinner, refreshFrom3(10), loser, 150 * second, prunes},
		"W/send refresh":         {inWinner, refreshed, winner, 150 * second, sent{"lan: refresh"}},
		"W/AT":                   {inWinner, wait(170 * second), noAssert, 0, nil},
		"W/could assert no more": {inWinner, routeByLAN, noAssert, 0, sent{"lan: assert infinite", "lan: graft to 3"}},
		"W/route lost":           {inWinner, func(w *world) { w.Unroute() }, noAssert, 0, sent{"lan: assert infinite"}},
		"W/metric changes":       {inWinner, func(w *world) { w.Route(up, 1, 25) }, winner, 180 * second, sent{"lan: assert 25"}},
		"W/prune":                {inWinner, pruneFrom3, winner, 170 * second, sent{echo}},
		"W/graft":                {inWinner, graftFrom7, winner, 170 * second, sent{"lan: ack to 7"}},
		"W/join":                 {inWinner, joinFrom7, winner, 170 * second, nil},

		"L/data":                       {inLoser, wrongLink, loser, 170 * second, nil},
		"L/inferior assert of winner":  {inLoser, assertFrom7(30), noAssert, 0, nil},
		"L/inferior refresh of winner": {inLoser, refreshFrom7(30), noAssert, 0, nil},
		"L/cancel":                     {inLoser, assertFrom7(modetest.Infinite), noAssert, 0, nil},
		"L/inferior assert of another": {inLoser, assertFrom3(30), loser, 170 * second, nil},
		"L/inferior refresh of other":  {inLoser, refreshFrom3(30), loser, 170 * second, nil},
		"L/assert between the two":     {inLoser, assertFrom3(15), loser, 170 * second, nil},
		"L/assert of winner":           {inLoser, assertFrom7(10), loser, 180 * second, nil},
		"L/refresh of winner":          {inLoser, refreshFrom7(10), loser, 150 * second, nil},
		"L/winner has lost the prune":  {then(inLoser, func(w *world) { w.r3.Quit() }), refreshFrom7(10), loser, 150 * second, sent{"lan: prune to 7"}},
		"L/preferred assert":           {inLoser, assertFrom3(5), loser, 180 * second, prunes},
		"L/preferred refresh":          {inLoser, refreshFrom3(5), loser, 150 * second, prunes},
		"L/refresh is not sent":        {inLoser, refreshed, loser, 170 * second, nil},
		"L/AT":                         {inLoser, wait(170 * second), noAssert, 0, nil},
		"L/could assert no more":       {inLoser, routeByLAN, noAssert, 0, sent{"lan: graft to 3"}},
		"L/could assert":               {then(routeByLAN, inLoser), func(w *world) { w.Route(up, 1, 20) }, noAssert, 0, sent{"up: graft to 1"}},
		"L/own metric overtakes":       {inLoser, func(w *world) { w.Route(up, 1, 5) }, noAssert, 0, nil},
		"L/winner fails":               {inLoser, func(w *world) { w.r7.Quit() }, noAssert, 0, nil},
		"L/prune":                      {inLoser, pruneFrom3, loser, 170 * second, asserts},
		"L/prune of winner":            {inLoser, func(w *world) { w.r7.Prune(self, w.source) }, noAssert, 0, sent{echo}},
		"L/join":                       {inLoser, func(w *world) { w.r3.Join(self, w.source) }, loser, 170 * second, asserts},
		"L/graft":                      {inLoser, func(w *world) { w.graft(w.r3) }, loser, 170 * second, sent{"lan: assert 20", "lan: ack to 3"}},
	}, func(w *world, row row) {
		then(joinStub, row.setup)(w)
		w.Take()
		row.event(w)
		w.Expect(row.sent...)
		if b := w.route().branch(w.Router.Link(lan)); b.assert != row.state || b.assertTimer.Remaining() != row.timer {
			w.T.Errorf("state %v with %v left, want %d with %v", b.assert, b.assertTimer.Remaining(), row.state, row.timer)
		}
	})
}

func TestPruneOnALANWaitsForAnOverride(t *testing.T) {
	w := flooding(t, kernel.IPv4)
	then(pruneFrom3, wait(3*second-1))(w)
	w.Forwards(up, "lan")
	w.ExpectRoute(leaves{"outgoing-interface/lan/jp-state": "prune-pending"})
	then(joinFrom7, wait(time.Minute))(w)
	w.Forwards(up, "lan")
	w.Expect(echo)

	then(pruneFrom3, wait(3*second))(w)
	w.Forwards(up, "")
	w.Expect(echo, echo, "up: prune to 1")
	w.ExpectRoute(leaves{"withheld-interface/lan/reason": "pruned", "joined": "false"})
	then(wait(time.Minute), graftFrom7)(w)
	w.Expect("lan: ack to 7", "up: graft to 1")
	w.Forwards(up, "lan")
}

func TestPruneWithTheLongestHoldtimeNeverEnds(t *testing.T) {
	w := flooding(t, kernel.IPv4)
	then(joinStub, pruneFor(packet.HoldForever), wait(48*time.Hour))(w)
	w.Forwards(up, "stub")
	w.ExpectRoute(leaves{"expiration": "infinity"})
}

func TestAssertLoserStopsEvenForMembersAndPrunesTheWinnerOnceTheyLeave(t *testing.T) {
	w := flooding(t, kernel.IPv6)
	w.Join(lan)
	w.refresh(w.r7, 10, false)
	w.Expect("up: prune to 1")
	w.Forwards(up, "")
	w.Leave(lan)
	if holdtime := w.Expect("lan: prune to 7")[0].Message.(*packet.JoinPrune).Holdtime; holdtime != 150 {
		t.Errorf("the Prune holds for %d seconds, want the 150 of the Assert Timer", holdtime)
	}
	w.Forwards(up, "")
	w.ExpectRoute(leaves{"withheld-interface/lan/reason": "assert-lost", "withheld-interface/lan/forwarder": w.r7.Address.String()})
}

func TestFirstPacketOnADownstreamLinkCausesOneAssert(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	addLAN(w)
	w.Forwards(lan, "")
	w.Expect("lan: assert 20")
	w.ExpectRoute(leaves{"outgoing-interface/lan/assert-winner": "true"})
}

func TestPacketsOnALostLinkHideNoAssertOnAnother(t *testing.T) {
	w := flooding(t, kernel.IPv4)
	w.Peer(stub, 8)
	w.assert(w.r7, 10)
	w.Take()
	for range 10 {
		w.Data(lan)
		w.Data(stub)
		w.Wait(second)
	}
	w.Expect("stub: assert 20")
}

func TestGraftForAnUnknownSourceIsAcknowledgedAndPassedOn(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	then(addLAN, graftFrom7)(w)
	ack := w.Expect("lan: ack to 7", "up: graft to 1")[0].Message.(*packet.GraftAck)
	if ack.Upstream != w.r7.Address || ack.Groups[0].Group != w.Group || ack.Groups[0].Joins[0] != w.source {
		t.Errorf("the Graft-Ack is %+v", ack)
	}
	w.ack(w.r1)
	w.ExpectNoRoutes()
}

func TestMulticastGraftCountsOnlyForTheRouterThatItNames(t *testing.T) {
	for _, family := range kernel.Families {
		w := flooding(t, family)
		then(pruneFrom3, wait(10*second))(w)
		w.Take()
		graft := func(upstream netip.Addr) {
			w.r7.SendTo(packet.AllRouters(family), &packet.Graft{Upstream: upstream, Groups: w.sets(w.source)})
		}
		graft(w.r3.Address)
		graft(family.Unspecified())
		w.Expect()
		w.Forwards(up, "")
		w.ExpectDropped("bad-address", 0)
		graft(w.Primary(lan, self))
		w.Expect("lan: ack to 7", "up: graft to 1")
		w.Forwards(up, "lan")
	}
}

// FRR names the next hop of its route, which in IPv6 need not be the address that Hellos come from.
func TestJoinAndPruneMayNameAnyAddressOfTheLink(t *testing.T) {
	w := flooding(t, kernel.IPv6)
	tell := func(upstream netip.Addr, set packet.GroupSet) {
		set.Group = w.Group
		w.r3.Send(&packet.JoinPrune{Upstream: upstream, Holdtime: 210, Groups: []packet.GroupSet{set}})
		w.Wait(5 * second)
	}
	sources := []packet.Source{w.source}
	tell(w.Address(stub, self), packet.GroupSet{Prunes: sources})
	w.Forwards(up, "lan")
	tell(w.Address(lan, self), packet.GroupSet{Prunes: sources})
	w.Forwards(up, "")
	tell(w.Address(lan, self), packet.GroupSet{Joins: sources})
	w.Forwards(up, "lan")
}

// Its State Refresh has made this router the assert winner in the eyes of the routers downstream.
func TestRouterThatSentARefreshCancelsItsClaim(t *testing.T) {
	unroute := func(w *world) { w.Unroute() }
	leaveDense := func(w *world) { w.Configure(lan, func(c *base.LinkConfig) { c.Dense = false }) }
	type row struct {
		event step
		sent  sent
	}
	cancel := sent{"lan: assert infinite"}
	test := func(w *world, row row) {
		row.event(w)
		w.Compare(w.Take(packet.TypeAssert), row.sent...)
	}
	eachRow(t, flooding, map[string]row{
		"route lost":           {then(refreshed, unroute), cancel},
		"route over the LAN":   {then(refreshed, routeByLAN), cancel},
		"another next hop":     {then(refreshed, func(w *world) { w.Route(up, 2, 30) }), nil},
		"mode off":             {then(refreshed, leaveDense), cancel}, // RFC 3973 §4.6.5, rule 4
		"mode off, winner":     {then(refreshed, func(w *world) { w.Data(lan) }, leaveDense), sent{"lan: assert 20", "lan: assert infinite"}},
		"mode off, loser":      {then(refreshed, func(w *world) { w.assert(w.r7, 10) }, leaveDense), nil},
		"mode off, no refresh": {leaveDense, nil},
		"no refresh":           {unroute, nil},
		"loser":                {then(refreshed, func(w *world) { w.assert(w.r7, 10) }, unroute), nil},
	}, test)
	eachRow(t, firstHop, map[string]row{"originator": {then(wait(time.Minute), unroute), cancel}}, test)
}
