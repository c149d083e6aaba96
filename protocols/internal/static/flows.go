package static

import (
	"maps"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// One part in reserveRatio of the limit is shared out among the links, so that a flood on one leaves room
// on the others.
const reserveRatio = 10

// flows holds the flows that the rules match, and decides which rule each follows.
type flows struct {
	worker *Worker
	all    map[forward.Flow]*flow
	// charged counts the flows by the link on which each was first seen.
	charged map[kernel.LinkIndex]int
	touched []*flow
}

func (t *flows) init(w *Worker) {
	*t = flows{worker: w, all: make(map[forward.Flow]*flow), charged: make(map[kernel.LinkIndex]int)}
}

// receive takes a report of the plane.
func (t *flows) receive(report forward.Report) {
	f := t.all[report.Flow]
	switch {
	case report.Kind != forward.Miss && report.Kind != forward.WrongLink || !report.Flow.Source.IsValid():
	case f != nil:
		f.arrived(report.Link)
	default:
		f = t.learn(report.Flow, report.Link)
	}
	if f != nil && report.Kind != forward.Tapped {
		f.examine(report.Packet)
	}
}

// learn takes up a flow that has appeared on a link, if it is the rules' business.
func (t *flows) learn(key forward.Flow, link kernel.LinkIndex) *flow {
	w := t.worker
	if !w.rules.cover(key.Group) {
		return nil
	}
	rule := w.rules.choose(key, link)
	if rule == nil && !w.mfib.OthersNeedMiss(key.Group, link) {
		return nil
	}
	if (rule == nil || !rule.exact()) && !t.hasRoom(link, rule != nil && rule.in == link) {
		w.mfib.CountStaticFlowLimit()
		w.warnRarely("the flows of static routes are at their limit, so new ones are dropped", "limit", maxFlows(w.env.Limits))
		return nil
	}
	f := t.add(key, link)
	f.follow(f.ruleFor(link), link)
	return f
}

// hasRoom leaves half of the table to the flows that arrive where their route says.
func (t *flows) hasRoom(link kernel.LinkIndex, forwarded bool) bool {
	limit := maxFlows(t.worker.env.Limits)
	if !forwarded {
		return len(t.all) < limit/2
	}
	reserves := limit / reserveRatio
	return len(t.all) < limit-reserves || len(t.all) < limit && t.charged[link] < reserves/len(t.worker.ports.attached)
}

// sharingChanged follows PIM's entries, which keep a flow from causing a miss.
func (t *flows) sharingChanged(key forward.Flow) {
	w := t.worker
	other, wanted := w.mfib.Other(key)
	if f := t.all[key]; f != nil {
		if f.rule == nil && wanted {
			f.route.Withdraw(key)
		}
		f.Touch()
		return
	}
	rule := w.rules.choose(key, other.In)
	if !wanted || rule == nil {
		return
	}
	// Until an entry has carried a packet, PIM's incoming interface is only a guess, and ours comes first.
	arrival := rule.in
	if left, inherited := w.mfib.Inherited(key); inherited {
		arrival = left.In
	} else if other.In != 0 && w.mfib.Counters(key).Packets > 0 {
		arrival = other.In
	}
	t.learn(key, arrival)
}

// rulesChanged moves each flow to the rule that it now matches, and adds those that can be known beforehand.
func (t *flows) rulesChanged(starting bool) {
	w := t.worker
	for _, key := range slices.SortedFunc(maps.Keys(t.all), forward.Flow.Compare) {
		t.all[key].rematch()
	}
	if !w.mfib.Running() {
		return
	}
	w.mfib.CoverageChanged()
	if starting && w.env.MFIB.GracefulRestart() {
		t.adopt()
	}
	for _, rule := range w.rules.single() {
		if key := rule.flow(); t.all[key] == nil && !w.mfib.OthersNeedMiss(key.Group, rule.in) {
			t.learn(key, rule.in)
		}
	}
	for _, key := range w.mfib.OthersFlows(func(key forward.Flow) bool { return t.all[key] == nil && w.rules.cover(key.Group) }) {
		t.sharingChanged(key)
	}
}

// adopt takes over the entries that an earlier process left and a rule still explains.
func (t *flows) adopt() {
	left := t.worker.mfib.Leftovers()
	for _, key := range slices.SortedFunc(maps.Keys(left), forward.Flow.Compare) {
		if !key.Source.IsValid() || t.all[key] != nil {
			continue
		}
		if rule := t.worker.rules.choose(key, left[key].In); rule != nil && rule.in == left[key].In {
			t.learn(key, rule.in)
		}
	}
}

func (t *flows) add(key forward.Flow, link kernel.LinkIndex) *flow {
	f := newFlow(t.worker, key, link)
	t.all[key] = f
	t.charged[link]++
	return f
}

func (t *flows) remove(f *flow) {
	delete(t.all, f.key)
	if t.charged[f.chargedTo]--; t.charged[f.chargedTo] == 0 {
		delete(t.charged, f.chargedTo)
	}
	f.close()
}

func (t *flows) flush() {
	batch := t.touched
	t.touched = nil
	for _, f := range batch {
		if f.touched = false; t.all[f.key] == f {
			f.update()
		}
	}
}
