package rp

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"mcastd/protocols/loop"
	"mcastd/protocols/pim/packet"
)

// elected is the C-RP-Set of a router that is the BSR (RFC 5059 §3.3).
type elected struct {
	zone       *zone
	ranges     map[netip.Prefix]*candidateRange
	candidates int
	// originated is when the last message went out.
	originated time.Time
	tag        uint16
}

// candidateRange is kept for BS_Timeout after its last candidate RP, during which it is announced with no RP (§4.1.1).
type candidateRange struct {
	candidates map[Mapping]*candidate
	emptied    time.Time
	// bidir is the mode in which it was last announced.
	bidir bool
}

// candidate is one group-to-C-RP mapping.
type candidate struct {
	packet.BootstrapRP
	// expiry is CGET(M,Z).
	expiry loop.Timer
}

func newElected(z *zone) *elected {
	return &elected{zone: z, ranges: map[netip.Prefix]*candidateRange{}, tag: uint16(z.set.loop.Rand().Uint32())}
}

func (b *elected) stop() {
	for _, r := range b.ranges {
		for _, c := range r.candidates {
			c.expiry.Stop()
		}
	}
}

func (b *elected) receive(m *packet.CandidateRP) {
	s, ranges := b.zone.set, m.Ranges
	if len(ranges) == 0 {
		ranges = []packet.GroupRange{{Prefix: s.env.Family.Multicast()}}
	}
	for _, groups := range ranges {
		key := Mapping{RP: m.RP, Mode: modeOf(groups.Bidir)}
		switch {
		case !isRoutable(m.RP) || !b.zone.contains(groups.Prefix):
			s.dropped.badAddress++
		case m.Holdtime == 0:
			b.remove(groups.Prefix, key)
		default:
			b.put(groups.Prefix, key, packet.BootstrapRP{Address: m.RP, Holdtime: m.Holdtime, Priority: m.Priority})
		}
	}
}

// restoreFromMappings takes back the candidate RPs that this router announced, if no other has been the
// BSR since, and reports whether it did. They see no new BSR, so they need not advertise before their
// period ends.
func (b *elected) restoreFromMappings() bool {
	var learned []*entry
	for _, e := range b.zone.set.table.entries {
		if e.zone == b.zone {
			learned = append(learned, e)
		}
	}
	if slices.ContainsFunc(learned, func(e *entry) bool { return e.bsr != b.zone.self.address }) {
		return false
	}
	slices.SortFunc(learned, func(x, y *entry) int { return cmp.Or(comparePrefixes(x.groups, y.groups), x.RP.Compare(y.RP)) })
	for _, e := range learned {
		b.restore(e.groups, e.Mapping, e.priority, uint16(e.expiry.Remaining()/time.Second))
	}
	return true
}

// restoreFromMessage is restoreFromMappings for a No-Forward message that comes after the election.
func (b *elected) restoreFromMessage(m *packet.Bootstrap) {
	for _, listed := range m.Ranges {
		for _, rp := range listed.RPs {
			if rp.Holdtime > 0 && isRoutable(rp.Address) && b.zone.contains(listed.Prefix) {
				b.restore(listed.Prefix, Mapping{RP: rp.Address, Mode: modeOf(listed.Bidir)}, rp.Priority, rp.Holdtime)
			}
		}
	}
}

// restore leaves out this router's own addresses, for which the configuration decides.
func (b *elected) restore(groups netip.Prefix, key Mapping, priority uint8, remaining uint16) {
	s := b.zone.set
	if r := b.ranges[groups]; s.host.owns(key.RP) || r != nil && r.candidates[key] != nil {
		return
	}
	remaining = max(remaining, holdtime(s.config.Timers.AdvertisementPeriod))
	b.put(groups, key, packet.BootstrapRP{Address: key.RP, Holdtime: remaining, Priority: priority})
}

func (b *elected) put(groups netip.Prefix, key Mapping, rp packet.BootstrapRP) {
	s, r := b.zone.set, b.ranges[groups]
	if r == nil {
		r = &candidateRange{candidates: map[Mapping]*candidate{}}
	}
	c := r.candidates[key]
	if c == nil {
		if s.atLimit("candidate RPs", max(b.candidates, len(b.ranges)), maxMappings) {
			return
		}
		c = &candidate{}
		s.onTimer(&c.expiry, func() { b.remove(groups, key) })
		b.ranges[groups], r.candidates[key] = r, c
		b.candidates++
	}
	if c.BootstrapRP != rp {
		c.BootstrapRP = rp
		b.zone.announceSoon()
	}
	c.expiry.Start(seconds(rp.Holdtime))
}

func (b *elected) remove(groups netip.Prefix, key Mapping) {
	r := b.ranges[groups]
	if r == nil || r.candidates[key] == nil {
		return
	}
	r.candidates[key].expiry.Stop()
	delete(r.candidates, key)
	b.candidates--
	r.emptied = b.zone.set.loop.Now()
	b.zone.announceSoon()
}

// originate is the action Originate BSM. The BSR uses the RP set just as it announces it.
func (b *elected) originate() {
	z, m := b.zone, b.message()
	b.originated = z.set.loop.Now()
	z.timer.Start(z.set.config.Timers.BootstrapPeriod)
	z.set.flood(m)
	z.store(m)
}

// originateLast announces the lowest priority, so that another candidate takes over soon (§3.3).
func (b *elected) originateLast() {
	m := b.message()
	m.Priority = 0
	b.zone.set.flood(m)
	b.zone.store(m)
}

func (b *elected) message() *packet.Bootstrap {
	s := b.zone.set
	var ranges []packet.BootstrapRange
	for _, groups := range slices.SortedFunc(maps.Keys(b.ranges), comparePrefixes) {
		r := b.ranges[groups]
		if len(r.candidates) == 0 && s.loop.Now().Sub(r.emptied) > s.config.Timers.bootstrapTimeout() {
			delete(b.ranges, groups)
			continue
		}
		rps := r.choose(s.config.Timers.minRPHoldtime())
		ranges = append(ranges, packet.BootstrapRange{
			GroupRange: packet.GroupRange{Prefix: groups, Bidir: r.bidir}, RPCount: uint8(len(rps)), RPs: rps,
		})
	}
	b.tag++
	return b.zone.self.message(b.tag, ranges)
}

// choose returns the best RPs of one mode, as many as RP Count can count.
func (r *candidateRange) choose(minHoldtime uint16) []packet.BootstrapRP {
	byMode := map[Mode][]packet.BootstrapRP{}
	for key, c := range r.candidates {
		rp := c.BootstrapRP
		rp.Holdtime = max(rp.Holdtime, minHoldtime)
		byMode[key.Mode] = append(byMode[key.Mode], rp)
	}
	if len(r.candidates) > 0 {
		r.bidir = len(byMode[Bidir]) > 0
	}
	rps := byMode[modeOf(r.bidir)]
	slices.SortFunc(rps, func(a, b packet.BootstrapRP) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), b.Address.Compare(a.Address))
	})
	return rps[:min(len(rps), math.MaxUint8)]
}
