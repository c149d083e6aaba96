package rp

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/protocols/pim/packet"
)

// fragmentWindow is the longest pause between two fragments of one message. After it, the same tag
// starts a new message, since some routers never change theirs.
const fragmentWindow = 5 * time.Second

// lastMessage is the current BSR's latest message, put together from its fragments (RFC 5059 §4.1.1).
type lastMessage struct {
	bsr netip.Addr
	tag uint16
	// latest is when the last fragment came.
	latest time.Time
	// whole holds the ranges whose RPs have all come, and partial the others.
	whole, partial map[netip.Prefix]packet.BootstrapRange
	// size counts what the two hold: each range and each RP.
	size int
}

func (l *lastMessage) includes(m *packet.Bootstrap, now time.Time) bool {
	return l.bsr == m.BSR && l.tag == m.FragmentTag && now.Sub(l.latest) < fragmentWindow
}

func (l *lastMessage) sortedRanges() []packet.BootstrapRange {
	return slices.SortedFunc(maps.Values(l.whole), func(a, b packet.BootstrapRange) int {
		return comparePrefixes(a.Prefix, b.Prefix)
	})
}

// assemble adds a fragment's part of a range, and returns the range once all its RPs are there.
func (l *lastMessage) assemble(part packet.BootstrapRange) (_ packet.BootstrapRange, whole bool) {
	part.AdminScope = false
	if len(part.RPs) < int(part.RPCount) {
		known := l.partial[part.Prefix].RPs
		for _, rp := range part.RPs {
			if !slices.ContainsFunc(known, func(other packet.BootstrapRP) bool { return other.Address == rp.Address }) {
				known = append(known, rp)
			}
		}
		part.RPs = known
	}
	if len(part.RPs) < int(part.RPCount) {
		l.replace(l.partial, part)
		return part, false
	}
	part.RPs = part.RPs[:part.RPCount]
	// A range listed in both modes runs BIDIR (RFC 5059 §3.3), unless that is the one being withdrawn.
	if rival := l.whole[part.Prefix]; rival.Bidir != part.Bidir && rival.RPCount > 0 && (rival.Bidir || part.RPCount == 0) {
		return part, false
	}
	l.replace(l.whole, part)
	return part, true
}

func (l *lastMessage) replace(ranges map[netip.Prefix]packet.BootstrapRange, next packet.BootstrapRange) {
	if old, ok := ranges[next.Prefix]; ok {
		l.size -= 1 + len(old.RPs)
	}
	ranges[next.Prefix] = next
	l.size += 1 + len(next.RPs)
}

// store is the action Store RP-Set (RFC 5059 §3.1.5).
func (z *zone) store(m *packet.Bootstrap) {
	s := z.set
	if !z.last.includes(m, s.loop.Now()) {
		z.last = lastMessage{
			bsr: m.BSR, tag: m.FragmentTag,
			whole: map[netip.Prefix]packet.BootstrapRange{}, partial: map[netip.Prefix]packet.BootstrapRange{},
		}
	}
	z.last.latest = s.loop.Now()
	if len(m.Ranges) == 0 || len(m.Ranges) == 1 && m.Ranges[0].AdminScope && m.Ranges[0].RPCount == 0 {
		return
	}
	if z.hashMaskLen != m.HashMaskLen && z.mappings > 0 {
		s.table.changed[s.env.Family.Multicast()] = struct{}{}
	}
	z.hashMaskLen = m.HashMaskLen
	for _, part := range m.Ranges {
		switch {
		case !z.contains(part.Prefix):
			s.dropped.badAddress++
		case !s.atLimit("ranges of a Bootstrap message", z.last.size, 4*maxMappings):
			if whole, ok := z.last.assemble(part); ok {
				z.storeRange(whole)
			}
		}
	}
}

// refresh is the action Refresh RP-Set.
func (z *zone) refresh() {
	for _, whole := range z.last.sortedRanges() {
		z.storeRange(whole)
	}
}

// storeRange makes the zone's mappings of a range those that are listed.
func (z *zone) storeRange(listed packet.BootstrapRange) {
	s, mode := z.set, modeOf(listed.Bidir)
	for _, e := range slices.Clone(s.table.byRange[listed.Prefix]) {
		stays := func(rp packet.BootstrapRP) bool { return rp.Address == e.RP && rp.Holdtime > 0 }
		if e.zone == z && (e.Mode != mode || !slices.ContainsFunc(listed.RPs, stays)) {
			s.table.remove(e)
		}
	}
	for _, rp := range listed.RPs {
		if !isRoutable(rp.Address) {
			s.dropped.badAddress++
		} else if rp.Holdtime > 0 {
			z.storeMapping(entryKey{Mapping: Mapping{RP: rp.Address, Mode: mode}, groups: listed.Prefix, zone: z}, rp)
		}
	}
}

func (z *zone) storeMapping(key entryKey, rp packet.BootstrapRP) {
	s := z.set
	e := s.table.entries[key]
	if e == nil {
		if s.atLimit("RP mappings", s.table.learned, maxMappings) {
			return
		}
		e = s.table.add(key, s.loop.Now())
		s.onTimer(&e.expiry, func() { s.table.remove(e) })
	}
	if e.priority != rp.Priority {
		s.table.reranked(e)
	}
	e.priority, e.bsr = rp.Priority, z.last.bsr
	e.expiry.Start(seconds(rp.Holdtime))
	s.table.refreshed(e)
}
