package msdp

import (
	"cmp"
	"maps"
	"slices"

	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

// maxRejections bounds the list, which is an aid to the operator and must not rival the cache.
const maxRejections = 10_000

// rejection says why a flow that a peer announced is not in the cache.
type rejection struct {
	flow   packet.Entry
	peer   *peer
	origin *origin
	why    verdict
	heard  tick
	timer  loop.Timer
}

// rejectionTable lists the flows that peers announced and that are not in the cache.
type rejectionTable struct {
	w      *Worker
	byFlow map[packet.Entry]*rejection
}

func (t *rejectionTable) add(flow packet.Entry, p *peer, o *origin, why verdict, heard tick) {
	r := t.byFlow[flow]
	switch {
	case r == nil && len(t.byFlow) >= maxRejections:
		t.w.totals.unlisted++
		return
	case r == nil:
		r = &rejection{flow: flow}
		r.timer.Init(t.w.loop, func() { t.remove(flow) })
		t.byFlow[flow] = r
	case (r.peer != p || r.origin != o) && why <= r.why && t.w.now().since(r.heard) < overdue:
		return // Several peers send each SA, and the row must not flap among them.
	}
	r.heard = heard
	r.timer.Start(statePeriod - t.w.now().since(heard))
	if r.peer == p && r.origin == o && r.why == why {
		return
	}
	if r.origin != nil {
		delete(r.origin.rejected, flow)
	}
	if o.rejected == nil {
		o.rejected = make(map[packet.Entry]*rejection)
	}
	r.peer, r.origin, r.why, o.rejected[flow] = p, o, why, r
	t.w.tables.rejected.Put(flow, rejectedRow{rp: o.address, peer: packet.AddrOf(p.address), why: why})
}

func (t *rejectionTable) remove(flow packet.Entry) {
	if r := t.byFlow[flow]; r != nil {
		r.timer.Stop()
		delete(t.byFlow, flow)
		delete(r.origin.rejected, flow)
		t.w.tables.rejected.Delete(flow)
	}
}

func (t *rejectionTable) forget(matches func(*rejection) bool) {
	var flows []packet.Entry
	for flow, r := range t.byFlow {
		if matches(r) {
			flows = append(flows, flow)
		}
	}
	slices.SortFunc(flows, compareFlows)
	for _, flow := range flows {
		t.remove(flow)
	}
}

func compareFlows(a, b packet.Entry) int {
	return cmp.Or(cmp.Compare(a.Group, b.Group), cmp.Compare(a.Source, b.Source))
}

func ordered(rejections map[packet.Entry]*rejection) []*rejection {
	return slices.SortedFunc(maps.Values(rejections), func(a, b *rejection) int { return compareFlows(a.flow, b.flow) })
}

// retry judges rejected SAs again, so that a mended policy or route need not wait for the next
// advertisement. One whose peer has gone quiet about it is dropped, as it may be out of date.
func (t *rejectionTable) retry(rejections []*rejection) {
	for _, r := range rejections {
		if r.peer.session == nil || t.w.now().since(r.heard) >= overdue {
			t.remove(r.flow)
			continue
		}
		offer, heard := t.w.admission.newOffer(r.peer, r.origin), r.heard
		if why := t.w.admission.learn(&offer, r.flow, nil); why != accepted {
			t.add(r.flow, r.peer, r.origin, why, heard)
		}
	}
}
