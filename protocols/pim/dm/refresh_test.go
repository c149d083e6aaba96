package dm

import (
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/internal/modetest"
	"mcastd/protocols/pim/packet"
)

// firstHop is a world in which Far is a host on the link up, and has sent a packet with TTL 30.
func firstHop(t *testing.T, family kernel.Family) *world {
	t.Helper()
	w := newWorld(t, family)
	addLAN(w)
	w.Route(up, 0, 0)
	w.DataFrom(up, w.Far, 30)
	return w
}

// TestOriginationTable is RFC 3973 Figure 3. It counts the messages of ten minutes after the event.
func TestOriginationTable(t *testing.T) {
	type row struct {
		event     step
		refreshes int
	}
	eachRow(t, firstHop, map[string]row{
		"SRT until SAT ends":             {then(), 3},
		"data resets SAT":                {then(wait(170*second), data), 6},
		"data after SAT starts anew":     {then(pruneFor(packet.HoldForever), wait(time.Hour), data), 6},
		"no longer connected":            {func(w *world) { w.Route(up, 1, 20) }, 0},
		"data of a source further away":  {then(func(w *world) { w.Route(up, 1, 20) }, data), 0},
		"connected again, then its data": {then(func(w *world) { w.Route(up, 1, 20); w.Route(up, 0, 0) }, data), 3},
	}, func(w *world, row row) {
		then(row.event, wait(10*time.Minute))(w)
		if got := len(w.Take(packet.TypeStateRefresh)); got != row.refreshes {
			w.T.Errorf("%d State Refresh messages were sent, want %d", got, row.refreshes)
		}
	})
}

func TestOriginatorDescribesTheSource(t *testing.T) {
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) {
			w := firstHop(t, family)
			start := w.Clock.Now()
			w.Wait(time.Minute)
			w.DataFrom(up, w.Far, 40)
			w.Wait(time.Minute)
			w.DataFrom(up, w.Far, 10)
			w.Wait(time.Minute)
			for i, refresh := range w.Expect("lan: refresh", "lan: refresh", "lan: refresh") {
				want := packet.StateRefresh{
					Group: w.Group, Source: w.Far, Originator: w.Address(up, self),
					Metric: modetest.Metric(0), MaskLen: uint8(modetest.Subnet(w.Far).Bits()),
					TTL: [...]uint8{30, 40, 40}[i], PruneNow: i == 2, AssertOverride: true, Interval: 60,
				}
				if got := *refresh.Message.(*packet.StateRefresh); got != want || refresh.At.Sub(start) != time.Duration(i+1)*time.Minute {
					t.Errorf("after %v came %+v, want %+v", refresh.At.Sub(start), got, want)
				}
			}
		})
	}
}

func TestRefreshKeepsAPruneFromEverFlooding(t *testing.T) {
	w := firstHop(t, kernel.IPv4)
	then(pruneFrom3, wait(3*second))(w)
	for range 60 {
		w.Forwards(up, "")
		w.Wait(20 * second)
	}
	w.Wait(10 * time.Minute)
	w.ExpectNoRoutes()
}

func TestRefreshIsPassedOnWithThisRoutersMetric(t *testing.T) {
	w := flooding(t, kernel.IPv4)
	w.Peer(stub, 8).Prune(self, w.source)
	w.Data(lan)
	w.Take()
	refreshed(w)
	want := *w.refreshMessage(modetest.Cost, false)
	want.TTL, want.MaskLen = 8, 24
	for _, refresh := range w.Expect("lan: refresh", "stub: refresh pruned") {
		want.Pruned, want.AssertOverride = refresh.Link == stub, refresh.Link == stub
		if got := *refresh.Message.(*packet.StateRefresh); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestRefreshIsNotPassedOn(t *testing.T) {
	eachRow(t, flooding, map[string]step{
		"from a downstream link": func(w *world) { w.refresh(w.r3, 30, false) },
		"from an assert's loser": func(w *world) { w.assert(w.r1, 10); w.refresh(w.r2, 30, false) },
		"too soon":               then(refreshed, func(w *world) { w.Take() }, wait(100*time.Millisecond), refreshed),
		"at the end of its TTL": func(w *world) {
			message := w.refreshMessage(10, false)
			message.TTL = 1
			w.r1.Send(message)
		},
	}, func(w *world, event step) {
		event(w)
		w.Compare(w.Take(packet.TypeStateRefresh))
	})
}

func TestRefreshTeachesAPrunedSource(t *testing.T) {
	w := newWorld(t, kernel.IPv4)
	then(refreshedP, wait(time.Minute))(w)
	w.Expect()
	w.Join(stub)
	w.Expect("up: graft to 1")

	w = newWorld(t, kernel.IPv4)
	then(joinStub, refreshedP, wait(2500*time.Millisecond))(w)
	w.Expect("up: graft to 1", "up: join to 1")
}
