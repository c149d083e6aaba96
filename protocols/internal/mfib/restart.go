package mfib

import (
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/loop"
)

const (
	// firstPoll is when the inherited entries are first checked for packets. The pause then doubles, up to
	// a second and pollShare for each entry, so that a large table is not read all the time.
	firstPoll = 100 * time.Millisecond
	pollShare = 20 * time.Microsecond
)

// restart keeps the entries of an earlier process forwarding while the clients relearn their reasons.
// An inherited outgoing link stays until a route has named it, or the hold time is up.
type restart struct {
	table *Table
	// inherited is nil outside the hold time.
	inherited map[forward.Flow]*inheritance
	// unclaimed lists the inherited entries that stay only if a route wants them by the end of the turn.
	// While it is not nil, the inherited links are yet to be dropped too.
	unclaimed []forward.Flow
	// silent lists the (S,G) entries that have not yet been seen to carry a packet.
	silent    []forward.Flow
	pause     time.Duration
	end, poll loop.Timer
}

type inheritance struct {
	// Entry holds only the links that have not been confirmed.
	forward.Entry
	packets uint64
	holders [owners]Holder
}

// outranks reports whether an entry would move the flow to another link and forward nothing from there.
func (i *inheritance) outranks(entry forward.Entry) bool {
	return entry.In != i.In && (entry.In == 0 || len(entry.Out) == 0)
}

func (s *restart) init(t *Table) {
	s.table = t
	s.end.Init(t.loop, s.finish)
	s.poll.Init(t.loop, s.detectActiveSources)
}

func (s *restart) hold() (longest time.Duration) {
	for _, c := range s.table.clients {
		longest = max(longest, c.settings.Hold)
	}
	return longest
}

func (s *restart) begin() {
	t := s.table
	found := t.plane.Inherited()
	if len(found) == 0 {
		s.dropInherited()
		return
	}
	if s.hold() == 0 {
		s.unclaimed = sortedFlows(found)
		return
	}
	t.env.Log.Info("graceful restart begins", "entries", len(found), "duration", s.hold())
	s.inherited = make(map[forward.Flow]*inheritance, len(found))
	for _, flow := range sortedFlows(found) {
		if len(found[flow].Out) == 0 {
			t.entries.delete(flow, nil) // It would only hide the flow from the receivers that come meanwhile.
			continue
		}
		counters, _ := t.plane.Counters(flow)
		s.inherited[flow] = &inheritance{Entry: found[flow], packets: counters.Packets}
		if flow.Source.IsValid() {
			s.silent = append(s.silent, flow)
		}
	}
	s.pause = firstPoll
	s.poll.Start(s.pause)
	s.end.Start(s.hold())
}

// detectActiveSources polls the counters of inherited entries. They raise no miss, so the clients would
// not otherwise learn that the source is sending.
func (s *restart) detectActiveSources() {
	t := s.table
	s.silent = slices.DeleteFunc(s.silent, func(flow forward.Flow) bool {
		entry := s.inherited[flow]
		counters, _ := t.plane.Counters(flow)
		if counters.Packets == entry.packets || !t.inUse(entry.In) {
			return false
		}
		t.reports.deliver(forward.Report{Kind: forward.Miss, Flow: flow, Link: entry.In})
		return true
	})
	s.pause = min(2*s.pause, time.Second+pollShare*time.Duration(len(s.silent)))
	if len(s.silent) > 0 {
		s.poll.Start(s.pause)
	}
}

func (s *restart) finish() {
	if s.inherited == nil {
		return
	}
	t := s.table
	for _, c := range t.clients {
		if c.running && c.RestartEnding != nil {
			c.RestartEnding()
		}
	}
	s.detectActiveSources()
	for _, c := range t.clients {
		if c.running && c.Settle != nil {
			c.Settle()
		}
	}
	s.cancel()
	s.dropUnclaimed()
	t.env.Log.Info("graceful restart is over")
}

// cancel ends the hold time. The inherited links go at the end of the turn.
func (s *restart) cancel() {
	inherited := s.inherited
	if inherited == nil {
		return
	}
	s.reset()
	s.unclaimed = append([]forward.Flow{}, sortedFlows(inherited)...)
	for _, flow := range s.unclaimed {
		for _, holder := range inherited[flow].holders {
			if holder != nil {
				holder.Touch()
			}
		}
	}
}

func (s *restart) reset() {
	s.inherited, s.unclaimed, s.silent = nil, nil, nil
	s.end.Stop()
	s.poll.Stop()
}

func (s *restart) dropUnclaimed() {
	if s.unclaimed == nil {
		return
	}
	entries := &s.table.entries
	for _, flow := range s.unclaimed {
		if entries.routes[flow] != nil {
			entries.install(flow, nil)
		} else {
			entries.delete(flow, nil)
		}
	}
	s.unclaimed = nil
	s.dropInherited()
}

func (s *restart) dropInherited() {
	s.table.warnOf("cannot remove leftover forwarding entries", s.table.plane.DropInherited())
}

func (s *restart) claim(flow forward.Flow, route *Route) {
	if entry := s.inherited[flow]; entry != nil {
		entry.holders[route.client.owner] = route.holder
	}
}

// merge returns the entry with its unconfirmed links, or false if the inherited one must stay as it is.
func (s *restart) merge(flow forward.Flow, entry forward.Entry) (forward.Entry, bool) {
	inherited := s.inherited[flow]
	if inherited == nil {
		return entry, true
	}
	if inherited.outranks(entry) {
		return entry, false
	}
	if inherited.In != entry.In {
		// A BIDIR entry sends upstream too. The former upstream link has another DF, who would send it back.
		inherited.Out = without(inherited.Out, inherited.In)
	}
	inherited.In = entry.In
	inherited.Out, entry.Out = s.confirm(inherited.Out, entry.Out)
	inherited.Accept, entry.Accept = s.confirm(inherited.Accept, entry.Accept)
	return entry, true
}

func (s *restart) confirm(inherited, own []kernel.LinkIndex) (unconfirmed, all []kernel.LinkIndex) {
	own = slices.Sorted(slices.Values(own))
	for _, link := range inherited {
		if _, confirmed := slices.BinarySearch(own, link); !confirmed && s.table.inUse(link) {
			unconfirmed = append(unconfirmed, link)
		}
	}
	return unconfirmed, union(own, unconfirmed)
}

// keep cuts an inherited entry down to its unconfirmed links. It reports false if there are none.
func (s *restart) keep(flow forward.Flow) bool {
	inherited := s.inherited[flow]
	if inherited == nil || len(inherited.Out) == 0 {
		return false
	}
	entry := forward.Entry{In: inherited.In, Accept: inherited.Accept, Out: inherited.Out}
	return s.table.plane.Set(flow, entry) == nil
}

// passOn takes a withdrawn route's links out of an inherited entry that the next route would leave as it is.
func (s *restart) passOn(flow forward.Flow, next forward.Entry) {
	if inherited := s.inherited[flow]; inherited != nil && inherited.outranks(next) && !s.keep(flow) {
		inherited.In = next.In
	}
}

// Restarting reports whether the hold time is running.
func (c *Client) Restarting() bool { return c.table.restart.inherited != nil }

// Leftovers returns the earlier process's entries, for a client that knows at its start which it wants.
func (c *Client) Leftovers() map[forward.Flow]forward.Entry { return c.table.plane.Inherited() }

// Inherited returns, during the hold time, the entry that the earlier process had for a flow. Its Out holds
// the links that no route has named yet, which go on forwarding meanwhile. The route is touched at the end.
func (c *Client) Inherited(flow forward.Flow) (forward.Entry, bool) {
	if inherited := c.table.restart.inherited[flow]; inherited != nil {
		return inherited.Entry, true
	}
	return forward.Entry{}, false
}

// Disown stops forwarding to an inherited link before the hold time ends, as after a lost assert.
func (r *Route) Disown(flow forward.Flow, link kernel.LinkIndex) {
	t := r.client.table
	if inherited := t.restart.inherited[flow]; inherited != nil && slices.Contains(inherited.Out, link) {
		inherited.Out = without(inherited.Out, link)
		t.entries.install(flow, r)
	}
}

// DisownShared takes a link out of the inherited (*,G) entries of the groups that match, whether or not
// they have a route yet, and out of the entries that stand for them by source.
func (c *Client) DisownShared(link kernel.LinkIndex, match func(group netip.Addr) bool) {
	t := c.table
	for _, flow := range sortedFlows(t.restart.inherited) {
		inherited := t.restart.inherited[flow]
		downstream := slices.Contains(inherited.Accept, link)
		if tree, found := c.SharedTree(flow.Group); found && flow.Source.IsValid() {
			downstream = link != tree.In && (link == inherited.In || slices.Contains(inherited.Out, link))
		}
		if !downstream || !match(flow.Group) {
			continue
		}
		inherited.Accept, inherited.Out = without(inherited.Accept, link), without(inherited.Out, link)
		if flow.Source.IsValid() && link == inherited.In {
			inherited.Out = nil
		}
		if t.entries.routes[flow] != nil {
			t.entries.install(flow, t.entries.routeOf(flow, c))
		} else {
			t.warnOf("cannot change an inherited forwarding entry", t.plane.Set(flow, inherited.Entry))
		}
	}
}
