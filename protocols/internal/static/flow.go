package static

import (
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/protocols/internal/mfib"
	"mcastd/protocols/loop"
)

const (
	// idleTimeout ends a flow that a packet has started. It is PIM's Keepalive_Period (RFC 7761 §4.11).
	idleTimeout = 210 * time.Second
	// moveAfter is how long a flow's incoming interface must be silent before another takes its place.
	moveAfter = 3 * time.Second
	// A flow's counters are read every pollPeriod and pollShare for each flow, so that the cost stays level.
	pollPeriod = time.Second
	pollShare  = 200 * time.Microsecond
)

// ttlVerdict is what is known of the TTL of a flow's packets.
type ttlVerdict uint8

const (
	ttlUnknown ttlVerdict = iota
	ttlEnough
	ttlTooLow
)

// flow is an (S,G) of a group that a rule covers.
type flow struct {
	worker *Worker
	key    forward.Flow
	route  mfib.Route
	// rule is nil for a flow that is left to PIM.
	rule *rule
	// arrival is the link on which the flow was last taken to arrive.
	arrival, chargedTo kernel.LinkIndex
	ttl                ttlVerdict
	touched            bool
	// publishedUnder names the route under which the flow has a row, if any.
	publishedUnder string

	poll     loop.Timer
	counters forward.Counters
	// lastAccepted and lastSeen are when the counters last showed a packet on the incoming link, and on any.
	lastAccepted, lastSeen time.Time
}

func newFlow(w *Worker, key forward.Flow, link kernel.LinkIndex) *flow {
	f := &flow{worker: w, key: key, chargedTo: link, lastSeen: w.loop.Now()}
	w.mfib.Open(key, &f.route, f)
	f.readCounters() // What PIM's or an inherited entry has carried says nothing of our link.
	f.poll.Init(w.loop, f.checkActivity)
	f.poll.Start(pollPeriod)
	return f
}

func (f *flow) close() {
	f.poll.Stop()
	f.route.Withdraw(f.key)
	f.worker.tables.unpublishFlow(f)
}

// Touch implements mfib.Holder.
func (f *flow) Touch() {
	if !f.touched {
		f.touched = true
		f.worker.flows.touched = append(f.worker.flows.touched, f)
	}
}

// ruleFor returns the rule for the flow's packets on a link. A route that names no source is only for the
// sources behind its own interface, so it leaves the others to PIM.
func (f *flow) ruleFor(link kernel.LinkIndex) *rule {
	w := f.worker
	rule := w.rules.choose(f.key, link)
	if rule == nil || rule.in == link || !rule.anySource() {
		return rule
	}
	if _, wanted := w.mfib.Other(f.key); wanted || w.mfib.OthersNeedMiss(f.key.Group, link) {
		return nil
	}
	return rule
}

func (f *flow) follow(rule *rule, arrival kernel.LinkIndex) {
	f.rule, f.arrival = rule, arrival
	if rule != nil {
		// The plane registers only packets that may be forwarded, so one report tells that the TTL is enough.
		f.route.Queue(f.key, forward.Entry{In: rule.in, Out: rule.out, Register: f.ttl != ttlEnough})
	}
	f.Touch()
}

// examine notes whether a packet's TTL is too low to be forwarded. The packet may be nil.
func (f *flow) examine(packet []byte) {
	if header, err := datagram.Parse(packet); err == nil && header.TTL <= 1 {
		f.setTTL(ttlTooLow)
	} else if err == nil {
		f.setTTL(ttlEnough)
	}
}

func (f *flow) setTTL(verdict ttlVerdict) {
	if f.ttl != verdict {
		f.ttl = verdict
		f.follow(f.rule, f.arrival)
	}
}

// arrived takes a packet that no entry has accepted.
func (f *flow) arrived(link kernel.LinkIndex) {
	f.readCounters()
	now, next := f.worker.loop.Now(), f.ruleFor(link)
	f.lastSeen = now
	silent := now.Sub(f.lastAccepted) >= moveAfter
	var move bool
	switch {
	case f.rule == nil:
		move = next != nil || silent
	case next == nil:
		move = silent && f.rule.anySource()
	default:
		move = next.in == link && next != f.rule && (silent || next.lengths().compare(f.rule.lengths()) < 0)
	}
	if move {
		f.follow(next, link)
	}
}

// rematch follows a change of the rules.
func (f *flow) rematch() {
	w := f.worker
	if f.rule != nil && f.rule.in != f.arrival {
		f.readCounters()
	}
	if next := f.ruleFor(f.arrival); next != nil || w.rules.cover(f.key.Group) {
		f.follow(next, f.arrival)
	} else {
		w.flows.remove(f)
	}
}

// update runs at the end of a turn, after PIM has answered the same reports.
func (f *flow) update() {
	w := f.worker
	if f.rule != nil {
		w.tables.publishFlow(f)
		return
	}
	w.tables.unpublishFlow(f)
	tree, bidir := w.mfib.SharedTree(f.key.Group)
	if _, wanted := w.mfib.Other(f.key); wanted || !bidir {
		f.route.Withdraw(f.key)
		return
	}
	// The MFIB keeps BIDIR's (*,G) out of the plane for our sake, and adds its links to this entry. A source
	// that is not behind a link where this router is the DF comes by the RPF link (RFC 5015 §3.3).
	// During a restart the DFs are yet to be elected, and the earlier process's choice stands.
	left, _ := w.mfib.Inherited(f.key)
	if !slices.Contains(tree.Accept, f.arrival) && (left.In != f.arrival || len(left.Out) == 0) {
		f.arrival = tree.In
	}
	f.route.Queue(f.key, forward.Entry{In: f.arrival})
}

// readCounters reports whether the entry has accepted a packet since the last call.
func (f *flow) readCounters() (accepted bool) {
	before, now := f.counters, f.worker.loop.Now()
	f.counters = f.worker.mfib.Counters(f.key)
	if accepted = f.counters.Packets > before.Packets; accepted {
		if f.lastAccepted = now; f.rule != nil {
			f.arrival = f.rule.in
		}
	}
	if accepted || f.counters.WrongLink > before.WrongLink {
		f.lastSeen = now
	}
	return accepted
}

func (f *flow) checkActivity() {
	w := f.worker
	accepted := f.readCounters()
	entry, wanted := f.route.Entry()
	if accepted && wanted {
		w.mfib.Announce(f.key, entry.In)
	}
	if accepted && entry.Register && f.ttl == ttlUnknown {
		f.setTTL(ttlTooLow) // Packets have come, and none was reported.
	}
	if !accepted && f.expired() {
		w.flows.remove(f)
		return
	}
	f.poll.Start(pollPeriod + pollShare*time.Duration(len(w.flows.all)))
}

// expired judges a flow that has carried nothing since the last poll.
func (f *flow) expired() bool {
	w := f.worker
	if _, shared := w.mfib.Other(f.key); shared || w.mfib.Restarting() {
		return false
	}
	_, bidir := w.mfib.SharedTree(f.key.Group)
	idle := w.loop.Now().Sub(f.lastSeen)
	switch {
	case f.rule == nil:
		return !f.route.Installed() || idle >= idleTimeout
	case w.mfib.OthersNeedMiss(f.key.Group, f.rule.in) && !bidir:
		// With no entry, the source's next packet reaches PIM too.
		return idle >= pollPeriod
	default:
		return idle >= idleTimeout && (!f.rule.exact() || len(w.rules.byMatch[f.rule.match]) > 1)
	}
}
