package dm

import (
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/internal/modetest"
	"mcastd/protocols/pim/packet"
)

func data(w *world)       { w.Data(up) }
func joinStub(w *world)   { w.Join(stub) }
func leaveStub(w *world)  { w.Leave(stub) }
func refreshed(w *world)  { w.refresh(w.r1, 10, false) }
func refreshedP(w *world) { w.refresh(w.r1, 10, true) }

// TestUpstreamTable is RFC 3973 Figure 1. Each state has been held for a second when the event comes.
func TestUpstreamTable(t *testing.T) {
	var (
		inForwarding = then(joinStub, data, wait(second))
		inPruned     = then(data, wait(second))
		inAckPending = then(data, joinStub, wait(second))
		// pastLimit is Pruned with PLT stopped, and kept by packets that another router wants.
		pastLimit = then(data, wait(100*second), data, wait(111*second))

		seeJoin   = func(w *world) { w.r2.Join(1, w.source) }
		seePrune  = func(w *world) { w.r2.Prune(1, w.source) }
		moves     = func(w *world) { w.Route(up, 2, modetest.Cost) }
		connects  = func(w *world) { w.Route(up, 0, 0) }
		acked     = func(w *world) { w.ack(w.r1) }
		overrides = func(w *world) { w.Wait(w.route().upstream.override.Remaining()) }
		// movesWith changes RPF'(S) and olist(S,G) in one turn.
		movesWith = func(interest exchange.Interest) step {
			return func(w *world) {
				w.Router.SetMembership(exchange.Membership{Link: stub, Flow: forward.Flow{Group: w.Group}}, interest)
				moves(w)
			}
		}
		movesAndLeaves = movesWith(exchange.NoInterest)
	)
	type row struct {
		setup, event step
		state        upstreamState
		sent         sent
		// retry and limit are what is left of GRT and PLT.
		retry, limit time.Duration
		override     bool
	}
	prune, graft := sent{"up: prune to 1"}, sent{"up: graft to 1"}
	eachRow(t, quiet, map[string]row{
		"F/data, empty olist":    {then(), data, pruned, prune, 0, 210 * second, false},
		"F/data":                 {inForwarding, data, forwarding, nil, 0, 0, false},
		"F/refresh with P":       {inForwarding, refreshedP, forwarding, nil, 0, 0, true},
		"F/refresh":              {inForwarding, refreshed, forwarding, nil, 0, 0, false},
		"F/see join":             {then(inForwarding, seePrune), seeJoin, forwarding, nil, 0, 0, false},
		"F/see join to another":  {then(inForwarding, seePrune), func(w *world) { w.r1.Join(2, w.source) }, forwarding, nil, 0, 0, true},
		"F/see prune":            {inForwarding, seePrune, forwarding, nil, 0, 0, true},
		"F/OT":                   {then(inForwarding, seePrune), overrides, forwarding, sent{"up: join to 1"}, 0, 0, false},
		"F/olist empties":        {then(inForwarding, seePrune), leaveStub, pruned, prune, 0, 210 * second, false},
		"F/RPF' changes":         {inForwarding, moves, ackPending, sent{"up: graft to 2"}, 3 * second, 0, false},
		"F/RPF' changes, empty":  {inForwarding, movesAndLeaves, pruned, nil, 0, 0, false},
		"F/assert changes RPF'":  {inForwarding, func(w *world) { w.assert(w.r2, 10) }, ackPending, sent{"up: graft to 2"}, 3 * second, 0, false},
		"F/connected":            {inForwarding, connects, forwarding, nil, 0, 0, false},
		"F/ack":                  {inForwarding, acked, forwarding, nil, 0, 0, false},
		"P/data, PLT running":    {inPruned, data, pruned, nil, 0, 209 * second, false},
		"P/data":                 {pastLimit, data, pruned, prune, 0, 210 * second, false},
		"P/refresh with P":       {inPruned, refreshedP, pruned, nil, 0, 210 * second, false},
		"P/refresh, PLT running": {inPruned, refreshed, pruned, nil, 0, 209 * second, false},
		"P/refresh":              {pastLimit, refreshed, pruned, prune, 0, 210 * second, false},
		"P/see join":             {inPruned, seeJoin, pruned, nil, 0, 209 * second, false},
		"P/see prune":            {inPruned, seePrune, pruned, nil, 0, 209 * second, false},
		"P/olist fills":          {then(inPruned, wait(2*second)), joinStub, ackPending, graft, 3 * second, 0, false},
		"P/RPF' changes":         {inPruned, movesWith(exchange.Include), ackPending, sent{"up: graft to 2"}, 3 * second, 0, false},
		"P/RPF' changes, empty":  {inPruned, moves, pruned, nil, 0, 0, false},
		"P/connected":            {inPruned, connects, pruned, nil, 0, 0, false},
		"P/ack":                  {inPruned, acked, pruned, nil, 0, 209 * second, false},
		"P/RPF' restarts":        {inPruned, func(w *world) { w.r1.Restart() }, pruned, nil, 0, 0, false},
		"AP/refresh with P":      {inAckPending, refreshedP, ackPending, nil, 2 * second, 0, true},
		"AP/refresh":             {inAckPending, refreshed, forwarding, nil, 0, 0, false},
		"AP/see join":            {then(inAckPending, seePrune), seeJoin, ackPending, nil, 2 * second, 0, false},
		"AP/see prune":           {inAckPending, seePrune, ackPending, nil, 2 * second, 0, true},
		"AP/olist empties":       {inAckPending, leaveStub, pruned, prune, 0, 210 * second, false},
		"AP/RPF' changes":        {inAckPending, moves, ackPending, sent{"up: graft to 2"}, 3 * second, 0, false},
		"AP/RPF' changes, empty": {inAckPending, movesAndLeaves, pruned, nil, 0, 0, false},
		"AP/connected":           {inAckPending, connects, forwarding, nil, 0, 0, false},
		"AP/GRT":                 {inAckPending, wait(2 * second), ackPending, graft, 3 * second, 0, false},
		"AP/ack":                 {inAckPending, acked, forwarding, nil, 0, 0, false},
		"AP/ack of another":      {inAckPending, func(w *world) { w.ack(w.r2) }, ackPending, nil, 2 * second, 0, false},
	}, func(w *world, row row) {
		row.setup(w)
		w.Take()
		row.event(w)
		w.Expect(row.sent...)
		u := &w.route().upstream
		if u.state != row.state || u.retry.Remaining() != row.retry || u.limit.Remaining() != row.limit || u.override.Running() != row.override {
			w.T.Errorf("state %v, GRT %v, PLT %v, OT %v; want %d, %v, %v, %v",
				u.state, u.retry.Remaining(), u.limit.Remaining(), u.override.Running(), row.state, row.retry, row.limit, row.override)
		}
	})
}

func TestRunningOverrideTimerIsNotSetAgain(t *testing.T) { // RFC 3973 §4.4.1.1 and §4.4.1.3
	seePrune := func(w *world) { w.r2.Prune(1, w.source) }
	type row struct{ setup, event step }
	eachRow(t, quiet, map[string]row{
		"F/see prune":       {then(joinStub, data), seePrune},
		"F/refresh with P":  {then(joinStub, data), refreshedP},
		"AP/see prune":      {then(data, joinStub), seePrune},
		"AP/refresh with P": {then(data, joinStub), refreshedP},
	}, func(w *world, row row) {
		then(row.setup, seePrune)(w)
		w.Take()
		then(wait(w.route().upstream.override.Remaining()-1), row.event, wait(1))(w)
		w.Expect("up: join to 1")
	})
}

func TestPruneIsOverriddenWhileAGraftWaits(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	then(data, joinStub)(w)
	w.Take()
	w.r2.Prune(1, w.source)
	w.Wait(2500 * time.Millisecond)
	w.Expect("up: join to 1")
	w.Wait(500 * time.Millisecond)
	w.Expect("up: graft to 1")
}

func TestPruneAndGraftHaveTheFormOfDenseMode(t *testing.T) {
	w := newWorld(t, kernel.IPv6)
	then(data, wait(time.Minute), joinStub)(w)
	messages := w.Expect("up: prune to 1", "up: graft to 1")
	prune, graft := messages[0].Message.(*packet.JoinPrune), messages[1].Message.(*packet.Graft)
	if prune.Holdtime != 210 || prune.Groups[0].Prunes[0] != w.source {
		t.Errorf("the Prune is %+v", prune)
	}
	if graft.Holdtime != 0 || graft.Upstream != w.r1.Address || graft.Groups[0].Joins[0] != w.source {
		t.Errorf("the Graft is %+v", graft)
	}
}

func TestGraftThatCouldOvertakeItsPruneIsBackedByAJoin(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	then(data, wait(time.Millisecond), joinStub)(w)
	w.Expect("up: prune to 1", "up: join to 1", "up: graft to 1")
}

func TestGraftIsGivenUpAfterAMinute(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	then(data, joinStub, wait(2*time.Minute))(w)
	if grafts := w.Take(packet.TypeGraft); len(grafts) != 20 {
		t.Errorf("%d Grafts were sent, want 20", len(grafts))
	}
}

func TestGraftsOfOneTurnArePacked(t *testing.T) {
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) {
			w := newWorld(t, family)
			const sources = 240
			for host := range sources {
				w.DataFrom(up, w.Address(9, 10+host), 64)
			}
			w.Take()
			w.Join(stub)
			grafts, grafted := w.Take(packet.TypeGraft), map[packet.Source]bool{}
			for _, graft := range grafts {
				for _, source := range graft.Message.(*packet.Graft).Groups[0].Joins {
					grafted[source] = true
				}
			}
			// 1500 bytes hold 181 IPv4 sources, or 70 of IPv6.
			if want := [...]int{2, 4}[family]; len(grafts) != want || len(grafted) != sources {
				t.Errorf("%d Grafts name %d sources, want %d and %d", len(grafts), len(grafted), want, sources)
			}
		})
	}
}

func TestRouteLastsAsLongAsItsPruneSoThatItCanGraft(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	w.Configure(up, func(c *base.LinkConfig) { c.JoinHoldtime = 1000 })
	then(data, wait(999*second), joinStub)(w)
	w.Expect("up: prune to 1", "up: graft to 1")
}

func TestFloodAfterAShortHoldtimeIsPrunedAgain(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	w.Configure(up, func(c *base.LinkConfig) { c.JoinHoldtime = 10 })
	then(data, wait(10*second), data, data)(w)
	w.Expect("up: prune to 1", "up: prune to 1")
}

func TestPacketsThatEndHereArePrunedAgainToo(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	for range 25 {
		w.DataFrom(up, w.Far, 1)
		w.Wait(10 * second)
	}
	w.Expect("up: prune to 1", "up: prune to 1")
	w.ExpectRoute(leaves{"ttl-too-low": "true"})
}
