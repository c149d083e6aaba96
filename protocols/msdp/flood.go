package msdp

import (
	"cmp"
	"slices"
	"time"

	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

// refreshDelay lets refreshes that trickle in leave together. New SAs never wait.
const refreshDelay = 200 * time.Millisecond

// floodOrder holds every record once, in the order in which they last fell due to be sent. To send a
// record to all peers is to move it to the end, and to send a peer the whole cache is to put its
// cursor at the start.
type floodOrder struct {
	w *Worker
	// ids has none where a record has left.
	ids  []recordID
	gaps int
	// urgent means that something has been added that the sessions must hear of in this turn.
	urgent bool
	delay  loop.Timer
}

func (o *floodOrder) init(w *Worker) {
	o.w = w
	o.delay.Init(w.loop, w.sessions.wakeWriters)
}

// enter sends a new record at once.
func (o *floodOrder) enter(id recordID, r *record) {
	o.push(id, r)
	o.urgent = true
}

// floodAgain sends a known record soon.
func (o *floodOrder) floodAgain(id recordID, r *record) {
	o.remove(r)
	o.push(id, r)
	if !o.delay.Running() {
		o.delay.Start(refreshDelay)
	}
}

func (o *floodOrder) push(id recordID, r *record) {
	r.position = uint32(len(o.ids))
	o.ids = append(o.ids, id)
}

func (o *floodOrder) remove(r *record) {
	o.ids[r.position] = none
	o.gaps++
}

// compact closes the gaps once they outnumber the records, which costs each move a constant.
func (o *floodOrder) compact() {
	live := len(o.ids) - o.gaps
	if o.gaps <= live || live > 0 && o.gaps < window {
		return
	}
	places := make([]*int, 0, 2*len(o.w.sessions.list))
	for _, s := range o.w.sessions.list {
		places = append(places, &s.cursor, &s.sentUntil)
	}
	slices.SortFunc(places, func(a, b *int) int { return cmp.Compare(*a, *b) })
	kept := o.ids[:0]
	for position, id := range o.ids {
		for ; len(places) > 0 && *places[0] == position; places = places[1:] {
			*places[0] = len(kept)
		}
		if id != none {
			o.w.sas.cache.at(id).position = uint32(len(kept))
			kept = append(kept, id)
		}
	}
	for _, place := range places {
		*place = len(kept)
	}
	if o.ids, o.gaps = kept, 0; cap(kept) > 4*len(kept) {
		o.ids = append([]recordID(nil), kept...)
	}
}

// packFlood packs a window of the flood order, and returns how many places it looked at.
func (s *session) packFlood() int {
	places := s.w.order.ids[s.cursor:min(s.cursor+window, len(s.w.order.ids))]
	var f *feed
	var reaches bool
	filtered := s.policy.global != nil || s.policy.own != nil
	for offset, id := range places {
		if id == none {
			continue
		}
		r := s.w.sas.cache.at(id)
		if f == nil || f.id != r.feed {
			f = s.w.sas.feeds.at(r.feed)
			reaches = s.policy.reaches(f)
		}
		if !reaches || filtered && !s.policy.passes(r.flow) || s.cursor+offset < s.sentUntil && s.sentUnder.permits(f, r.flow) {
			continue
		}
		s.w.sessions.packer.add(f.rp, r.flow)
	}
	s.cursor += len(places)
	return len(places)
}

// outPolicy decides what a peer is sent.
type outPolicy struct {
	to          *peer
	meshGroup   string
	global, own *filter
}

func (p *peer) outPolicy() outPolicy {
	return outPolicy{to: p, meshGroup: p.config.MeshGroup, global: p.w.config.filters.out, own: p.config.filters.out}
}

// updatePolicy sends what a change of policy lets through. MSDP cannot take back the rest.
func (s *session) updatePolicy() {
	old, next := s.policy, s.peer.outPolicy()
	if old.meshGroup != next.meshGroup || !old.global.equal(next.global) || !old.own.equal(next.own) {
		s.policy, s.sentUnder, s.sentUntil, s.cursor = next, old, s.cursor, 0
		s.wantWrite()
	}
}

func (o *outPolicy) permits(f *feed, flow packet.Entry) bool { return o.reaches(f) && o.passes(flow) }

// reaches keeps an SA from the peer that sent it, and from that peer's mesh group (RFC 3618 §3, §10.2).
func (o *outPolicy) reaches(f *feed) bool {
	return f.peer == nil || f.peer != o.to && (o.meshGroup == "" || o.meshGroup != f.peer.config.MeshGroup)
}

func (o *outPolicy) passes(flow packet.Entry) bool {
	return o.global.permits(flow) && o.own.permits(flow)
}
