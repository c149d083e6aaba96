package msdp

import (
	"time"

	"mcastd/protocols/msdp/packet"
)

// saTable is the SA cache of RFC 3618 §4. It keeps each record in its feed and in the flood order.
type saTable struct {
	w     *Worker
	cache cache
	feeds feeds
	// staleRows holds the flows whose rows have yet to follow the removal of a record.
	staleRows []packet.Entry
}

// add caches an SA, and floods it at once.
func (t *saTable) add(f *feed, flow packet.Entry, sibling recordID, now tick) (recordID, *record) {
	id, r := t.cache.add(flow)
	r.created, r.heard, r.forwarded = now, now, now
	if sibling != none {
		r.created = t.cache.at(sibling).created
	}
	t.joinFeed(f, id, r)
	t.w.order.enter(id, r)
	return id, r
}

// remove leaves the row to the flush, so that removing a million holds up no timer.
func (t *saTable) remove(id recordID) {
	r := t.cache.at(id)
	flow, learned := r.flow, t.feeds.at(r.feed).peer != nil
	t.w.sessions.skipInResponses(id)
	t.w.order.remove(r)
	t.leaveFeed(r)
	t.cache.remove(id)
	t.staleRows = append(t.staleRows, flow)
	if learned {
		t.w.wanted.tellPIM(flow, nil)
	}
}

func (t *saTable) dropFeed(f *feed) {
	t.eachOfFeed(f, func(id recordID, _ *record) { t.remove(id) })
}

// eachOfFeed visits a feed's records from the oldest. The visitor may remove the one that it is given.
func (t *saTable) eachOfFeed(f *feed, visit func(recordID, *record)) {
	for id := f.oldest; id != none; {
		r := t.cache.at(id)
		current := id
		id = r.inFeed.newer
		visit(current, r)
	}
}

// eachOfGroup is eachOfFeed for a group, from the newest.
func (t *saTable) eachOfGroup(group packet.Addr, visit func(recordID, *record)) {
	for id := t.cache.groups[group]; id != none; {
		r := t.cache.at(id)
		current := id
		id = r.inGroup.older
		visit(current, r)
	}
}

func (t *saTable) joinFeed(f *feed, id recordID, r *record) {
	t.cache.pushNewest(f, id, r)
	t.count(f, +1)
}

// leaveFeed ends a feed with its last record.
func (t *saTable) leaveFeed(r *record) {
	f := t.feeds.at(r.feed)
	t.cache.unlink(f, r)
	t.count(f, -1)
	if f.peer == nil {
		t.w.local.madeRoom(f)
	}
	if f.len > 0 {
		return
	}
	f.timer.Stop()
	t.feeds.remove(f)
	if f.peer != nil {
		delete(f.peer.feeds, f.rp)
		f.origin.feeds--
	}
}

func (t *saTable) count(f *feed, change int) {
	if f.len += change; f.peer == nil {
		t.w.totals.local += change
		return
	}
	t.w.totals.learned += change
	f.peer.learned += change
	f.peer.touch()
}

func (t *saTable) feedFor(offer *offer) *feed {
	if offer.feed == nil {
		f := &feed{rp: offer.origin.address, peer: offer.peer, origin: offer.origin, privileged: offer.privileged}
		f.timer.Init(t.w.loop, func() { t.expire(f) })
		f.timer.Start(statePeriod)
		t.feeds.add(f)
		offer.peer.feeds[f.rp] = f
		offer.origin.feeds++
		offer.feed = f
	}
	return offer.feed
}

// expire is the SA-State Timer of a feed's records (RFC 3618 §5.3).
func (t *saTable) expire(f *feed) {
	now := t.w.now()
	for f.oldest != none {
		if age := now.since(t.cache.at(f.oldest).heard); age < statePeriod {
			f.timer.Start(statePeriod - age)
			return
		}
		if len(t.staleRows) >= share {
			f.timer.Start(time.Millisecond) // The rest can wait for another turn.
			return
		}
		t.remove(f.oldest)
	}
}

// holding is what the cache has for one flow.
type holding struct {
	// any is one of its records, local is ours, and learned is the learned one with the lowest RP.
	any, local, learned recordID
	// match is the record with the RP that was asked for.
	match recordID
	rps   int
}

func (t *saTable) lookup(flow packet.Entry, rp packet.Addr) (h holding) {
	var lowest packet.Addr
	for id := t.cache.first(flow); id != none; id = t.cache.next(id) {
		f := t.feeds.at(t.cache.at(id).feed)
		h.any = id
		h.rps++
		if f.rp == rp {
			h.match = id
		}
		if f.peer == nil {
			h.local = id
		} else if h.learned == none || f.rp < lowest {
			h.learned, lowest = id, f.rp
		}
	}
	return h
}
