package mroute

import (
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/core"
)

const (
	// The kernel keeps the flows that wait for an entry in a list with no limit, and searches it
	// for every packet that has none. A link is muted while it has this many there.
	waitingPerLink = 1024
	// A link is also muted while it has used up its allowance, which is that of the eBPF plane.
	missesPerSecond, missBurst = 5000, 4096

	tick = 100 * time.Millisecond
)

type miss struct {
	flow    forward.Flow
	arrival vif
	until   time.Time
}

// missTable follows the flows whose first packets the kernel holds.
type missTable struct {
	backend   *backend
	byGroup   map[netip.Addr]map[netip.Addr]*miss
	byAge     []*miss
	waiting   [maxVifs]int
	allowance [maxVifs]*rate.Limiter
	muted     vifSet
	// timer runs while byAge has anything or a link is muted.
	timer *time.Timer
}

func (t *missTable) init(b *backend) {
	t.backend, t.byGroup = b, make(map[netip.Addr]map[netip.Addr]*miss)
	for v := range t.allowance {
		t.allowance[v] = rate.NewLimiter(missesPerSecond, missBurst)
	}
	t.timer = time.AfterFunc(tick, func() { b.plane.Take(t.expire) })
}

// add takes an upcall, which an entry may have overtaken.
func (t *missTable) add(flow forward.Flow, arrival vif) {
	plane := t.backend.plane.Locked()
	if earlier := t.byGroup[flow.Group][flow.Source]; earlier != nil {
		t.remove(earlier)
	}
	if plane.Flows()[flow] != nil {
		return
	}
	m := &miss{flow, arrival, time.Now().Add(core.ReportInterval)}
	if rule := plane.Rule(flow); rule != nil {
		t.release(m, rule)
		return
	}
	if len(t.byAge) == 0 && t.muted == 0 {
		t.timer.Reset(tick)
	}
	if t.byGroup[flow.Group] == nil {
		t.byGroup[flow.Group] = make(map[netip.Addr]*miss)
	}
	t.byGroup[flow.Group][flow.Source], t.byAge = m, append(t.byAge, m)
	t.waiting[arrival]++
	if t.allowance[arrival].Reserve().Delay() > 0 || t.waiting[arrival] >= waitingPerLink {
		t.mute(t.muted | arrival.set())
	}
	plane.Report(forward.Miss, plane.Origin(flow.Source, t.backend.vifs.links[arrival]), flow)
}

func (t *missTable) remove(m *miss) {
	t.waiting[m.arrival]--
	if delete(t.byGroup[m.flow.Group], m.flow.Source); len(t.byGroup[m.flow.Group]) == 0 {
		delete(t.byGroup, m.flow.Group)
	}
}

// resolve takes note of a new entry. The kernel lets held packets go only for an (S,G).
func (t *missTable) resolve(flow forward.Flow, rule *core.Rule) {
	sources := t.byGroup[flow.Group]
	if flow.Source.IsValid() {
		if m := sources[flow.Source]; m != nil {
			t.remove(m)
		}
		return
	}
	for _, m := range sources {
		t.remove(m)
		t.release(m, rule)
	}
}

// release puts held packets through the rule of their (*,G).
func (t *missTable) release(m *miss, rule *core.Rule) {
	b := t.backend
	in := b.vifs.links[m.arrival]
	if !rule.Accepts(in) {
		in = 0
	}
	parent, out := b.translate(rule, in)
	entry := b.shared[forward.Flow{Group: m.flow.Group}]
	entry.released = core.Sum(entry.released, b.socket.flush(m.flow, parent, out))
}

// expire drops what has waited for long enough, so that the flow is reported again sooner than after
// the kernel's own 10 s.
func (t *missTable) expire(core.Locked) {
	for now := time.Now(); len(t.byAge) > 0; t.byAge[0], t.byAge = nil, t.byAge[1:] {
		m := t.byAge[0]
		if t.byGroup[m.flow.Group][m.flow.Source] != m {
			continue
		}
		if now.Before(m.until) {
			break
		}
		t.remove(m)
		t.backend.socket.flush(m.flow, m.arrival, 0)
	}
	muted := t.muted
	for v := range muted.all {
		if t.waiting[v] < waitingPerLink && t.allowance[v].Tokens() > 0 {
			muted &^= v.set()
		}
	}
	if t.mute(muted); len(t.byAge) > 0 || t.muted != 0 {
		t.timer.Reset(tick)
	}
}

// mute leaves a failure to the next miss or tick.
func (t *missTable) mute(vifs vifSet) {
	if vifs != t.muted && t.backend.socket.mute(vifs) == nil {
		t.muted = vifs
	}
}

// flush lets the packets that the kernel holds for a flow go through an entry that exists for only
// that moment. If that fails, the kernel drops them in its own time.
func (s *routingSocket) flush(flow forward.Flow, parent vif, out vifSet) (counters forward.Counters) {
	if flow.Source.IsUnspecified() || s.put(flow, parent, out) != nil { // The first would name (*,G).
		return counters
	}
	counters = s.counters(flow)
	_ = s.remove(flow, parent) // Only a missing entry cannot be removed.
	return counters
}
