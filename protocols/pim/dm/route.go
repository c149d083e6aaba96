package dm

import (
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
)

const (
	// sourceLifetime is SourceLifetime. The plane's counters are read every pollInterval, so a source
	// may count as active for that much longer.
	sourceLifetime = 210 * time.Second
	pollInterval   = 30 * time.Second
)

// route is the state of one (S,G) (RFC 3973 §4.1.2).
type route struct {
	base.Route
	tree *tree
	// position is the route's place in the mode's list.
	position int
	path     base.Path
	// incoming and nextHop are those of the path as of the last pathChanged.
	incoming *base.Link
	nextHop  *base.Neighbor
	// lastAlternate is the last alternate link on which a packet was reported.
	lastAlternate *base.Link
	// branches is in the order of their links' indexes.
	branches []*branch

	upstream    upstream
	origination origination
	// refreshed is when a State Refresh was last passed on.
	refreshed time.Time

	// poll runs while the source is active, that is until activeUntil. packets is the last count read.
	poll        loop.Timer
	activeUntil time.Time
	packets     uint64
}

// route finds or makes the route of a source, and touches it. It returns nil, and counts a drop, if there
// can be none. A new route is charged to the link, and lasts beyond the turn only if a timer is started.
func (t *tree) route(link *base.Link, source netip.Addr) *route {
	if r := t.routes[source]; r != nil {
		r.Touch()
		return r
	}
	router := t.mode.router
	if !base.IsRoutableSource(source) {
		router.Drop(base.BadAddress)
		return nil
	}
	r := &route{tree: t}
	if !r.OpenFor(link.IndexOrZero(), t.group, source, r.update) {
		return nil
	}
	r.path.Follow(router, source, base.Dense, r.Flow, r.pathChanged)
	r.incoming, r.nextHop = r.path.Link, r.path.Neighbor
	r.poll.Init(router.Loop, r.pollCounters)
	r.origination.timer.Init(router.Loop, r.originate)
	r.initUpstream()
	if t.routes == nil {
		t.routes = map[netip.Addr]*route{}
	}
	t.routes[source] = r
	t.mode.add(r)
	return r
}

func (r *route) end(reason string) {
	for _, b := range r.branches {
		b.unprune(reason)
		b.cancelAssert(reason)
	}
	r.dropEmptyBranches()
	r.upstream.stopTimers()
	r.enterOrigination(notOriginator, reason)
	r.poll.Stop()
	r.path.Close()
	r.Close()
	delete(r.tree.routes, r.Flow.Source)
	r.tree.mode.remove(r)
}

func (r *route) loop() *loop.Loop  { return r.tree.mode.router.Loop }
func (r *route) log() *slog.Logger { return r.tree.mode.router.Log }
func (r *route) connected() bool   { return r.path.Status == base.Connected }

// machine names one of the route's state machines for the log. The link is nil for those of the whole route.
func (r *route) machine(name string, link *base.Link) fsm.Machine {
	machine := fsm.Machine{Name: name, Flow: r.Flow}
	if link != nil {
		machine.Interface = link.Name
	}
	return machine
}

func (r *route) pathChanged() {
	for _, link := range r.tree.mode.neighborLinks {
		if !r.couldAssert(link) {
			r.cancelRefreshAssert(link)
		}
	}
	for _, b := range r.branches {
		b.pathChanged()
	}
	r.incoming, r.nextHop = r.path.Link, r.path.Neighbor
	if !r.connected() {
		r.enterOrigination(notOriginator, "the source is no longer directly connected")
	}
	r.Touch()
}

func (r *route) membersChanged(link *base.Link) {
	if b := r.find(link); b != nil && b.assert == loser {
		b.pruneWinner()
	}
	r.Touch()
}

// keepAlive marks the source active at a packet on any link. Only packets on the RPF link keep it so.
func (r *route) keepAlive() {
	if !r.poll.Running() {
		r.activeUntil = r.loop().Now().Add(sourceLifetime)
		r.poll.Start(pollInterval)
	}
}

// dataArrived handles a packet on the RPF link. The packet itself may be nil.
func (r *route) dataArrived(data []byte) {
	r.activeUntil = r.loop().Now().Add(sourceLifetime)
	r.packets++
	r.Examine(data)
	if r.connected() {
		r.sample(data)
	}
	r.pruneAgain()
}

func (r *route) pollCounters() {
	r.Touch()
	known := r.packets
	r.packets = r.Counters().Packets
	if r.packets > known {
		r.activeUntil = r.loop().Now().Add(sourceLifetime)
		if r.TTLTooLow() { // The plane reports no packet that ends here.
			r.pruneAgain()
		}
	}
	if r.loop().Now().Before(r.activeUntil) {
		r.poll.Start(pollInterval)
	} else {
		r.enterOrigination(notOriginator, "the source is no longer active")
	}
}

// awaitsData reports whether the next packet on the RPF link would change anything.
func (r *route) awaitsData() bool {
	if r.connected() {
		return r.origination.state == notOriginator || r.origination.sampling
	}
	return !r.poll.Running() || r.mayPruneAgain()
}

func (r *route) update() {
	r.dropEmptyBranches()
	row := r.row()
	r.updateUpstream(row.Joined)
	row.Expires = r.expires()
	if row.Expires.IsZero() {
		r.end("the route has no timer running")
		return
	}
	out := make([]kernel.LinkIndex, len(row.Outgoing))
	for i, outgoing := range row.Outgoing {
		out[i] = outgoing.Link.Index
	}
	r.Forward(forward.Entry{In: r.path.Link.IndexOrZero(), Out: out, Register: r.path.Link != nil && r.awaitsData()})
	r.Publish(row)
}

// expires is when the last timer ends, and with it the route (RFC 3973 §4.1). It is zero if none runs.
func (r *route) expires() (last time.Time) {
	extend := func(deadline time.Time) {
		if deadline.After(last) {
			last = deadline
		}
	}
	if r.poll.Running() {
		extend(r.activeUntil)
	}
	for _, timer := range r.upstream.timers() {
		extend(timer.Deadline())
	}
	for _, b := range r.branches {
		extend(b.pruneTimer.Deadline())
		extend(b.assertTimer.Deadline())
	}
	return last
}

// row has olist(S,G) as its Outgoing (RFC 3973 §4.1.3). Joined tells whether packets are wanted.
func (r *route) row() base.Row {
	var row base.Row
	row.SetRPF(r.path.RPF, r.rpfNeighbor())
	if r.path.Link == nil {
		return row
	}
	for _, link := range r.candidates() {
		b := r.find(link)
		members, excluded := r.members(link)
		switch {
		case link == r.path.Link:
			if members {
				row.Withheld = append(row.Withheld, base.Withheld{Link: link, Reason: base.Incoming})
			}
		case b != nil && b.assert == loser:
			row.Withheld = append(row.Withheld, base.Withheld{Link: link, Reason: base.AssertLost, Forwarder: b.winner.Address})
			r.Disown(link)
		case r.isAlternate(link):
			if members {
				row.Withheld = append(row.Withheld, base.Withheld{Link: link, Reason: base.Incoming})
			}
		case members || len(link.Neighbors) > 0 && !b.isPruned():
			row.Outgoing = append(row.Outgoing, b.outgoing(link, members))
		case excluded:
			row.Withheld = append(row.Withheld, base.Withheld{Link: link, Reason: base.Excluded})
		default:
			row.Withheld = append(row.Withheld, base.Withheld{Link: link, Reason: base.Pruned})
		}
	}
	// During a graceful restart, an inherited outgoing link counts until its state has been relearned.
	inherited, _ := r.Inherited()
	row.Joined = len(row.Outgoing) > 0 || len(inherited.Out) > 0
	return row
}

// candidates returns the links that have neighbours or members, in order.
func (r *route) candidates() []*base.Link {
	links := slices.Clone(r.tree.mode.neighborLinks)
	for link := range r.tree.group.Members(netip.Addr{}) {
		links = append(links, link)
	}
	for link, interest := range r.tree.group.Members(r.Flow.Source) {
		if interest == exchange.Include {
			links = append(links, link)
		}
	}
	slices.SortFunc(links, compareLinks)
	return slices.Compact(links)
}

// members reports whether hosts on the link want the source, or want the group without it.
func (r *route) members(link *base.Link) (included, excluded bool) {
	ofSource := r.tree.group.Interest(r.Flow.Source, link)
	anySource := r.tree.group.Interest(netip.Addr{}, link) == exchange.Include
	excluded = anySource && ofSource == exchange.Exclude
	return ofSource == exchange.Include || anySource && !excluded, excluded
}
