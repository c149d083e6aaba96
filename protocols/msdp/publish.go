package msdp

import (
	"slices"

	"mcastd/protocols/msdp/packet"
)

// promptRows is how many removed SAs leave the store before a Set or an action returns, so that a Get
// which follows does not see them. More would hold up the keepalives.
const promptRows = 32 * share

func (t *saTable) publishStale(limit int) {
	for _, flow := range take(&t.staleRows, limit) {
		t.publishFlow(flow)
	}
}

func (t *saTable) publishFlow(flow packet.Entry) {
	if held := t.lookup(flow, 0); held.any == none {
		t.w.tables.cache.Delete(flow)
	} else {
		t.w.tables.cache.Put(flow, t.flowRow(held))
	}
}

func (t *saTable) flowRow(held holding) flowRow {
	one := t.cache.at(held.any)
	row := flowRow{created: one.created}
	if held.learned != none {
		r := t.cache.at(held.learned)
		f := t.feeds.at(r.feed)
		row.rp, row.peer, row.rpfPeer, row.due = f.rp, packet.AddrOf(f.peer.address), r.rpfPeer, r.heard.add(statePeriod)
	}
	if held.local != none {
		f := t.feeds.at(t.cache.at(held.local).feed)
		row.rp, row.local, row.due = f.rp, true, f.firstAdvertised
	}
	if held.rps == 1 {
		return row
	}
	others := make([]packet.Addr, 0, held.rps-1)
	for id := t.cache.first(one.flow); id != none; id = t.cache.next(id) {
		r := t.cache.at(id)
		if rp := t.feeds.at(r.feed).rp; rp != row.rp {
			others = append(others, rp)
		}
		if !row.local {
			row.due = max(row.due, r.heard.add(statePeriod))
		}
	}
	slices.Sort(others)
	row.otherRPs = &others
	return row
}
