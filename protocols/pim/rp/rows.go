package rp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/models/state"
)

type rows struct {
	mappings *state.Table[mappingKey, mappingRow]
	rps      *state.Table[Mapping, mappingRow]
	bsr      *state.Table[struct{}, bsrRow]
}

type mappingKey struct {
	groups netip.Prefix
	rp     netip.Addr
}

// mappingRow describes a mapping, or an RP with all its mappings.
type mappingRow struct {
	mode     Mode
	priority uint8
	// bsr is invalid for what is static.
	bsr   netip.Addr
	since time.Time
	// expires is zero for what is static.
	expires time.Time
}

// bsrRow describes the zone of the whole domain. The model has no place for scope zones.
type bsrRow struct {
	state     electionState
	bsr       bsrInfo
	since     time.Time
	candidate candidateRow

	nextBootstrap, nextAdvertisement time.Time
	dropped                          drops
}

type candidateRow struct {
	address netip.Addr
	policy  string
	since   time.Time
}

func (r rows) close() {
	r.mappings.Close()
	r.rps.Close()
	r.bsr.Close()
}

func (s *Set) publish() {
	for _, key := range slices.SortedFunc(maps.Keys(s.table.staleRows), func(a, b mappingKey) int {
		return cmp.Or(comparePrefixes(a.groups, b.groups), a.rp.Compare(b.rp))
	}) {
		s.publishMapping(key)
	}
	for mapping := range s.table.staleRPs {
		s.publishRP(mapping)
	}
	clear(s.table.staleRows)
	clear(s.table.staleRPs)
	s.publishBSR()
}

// publishMapping shows the best of the entries that share a key of the model.
func (s *Set) publishMapping(key mappingKey) {
	var best *entry
	for _, e := range s.table.byRange[key.groups] {
		if e.RP == key.rp && (best == nil || e.compare(best) > 0) {
			best = e
		}
	}
	old, existed := s.rows.mappings.Get(key)
	if best == nil {
		if existed {
			s.rows.mappings.Delete(key)
			s.notify("mapping-deleted", key.groups.Addr(), Mapping{RP: key.rp, Mode: old.mode}, old.bsr)
		}
		return
	}
	putRow(s.rows.mappings, key, mappingRow{
		mode: best.Mode, priority: best.priority, bsr: best.bsr, since: best.since, expires: best.expiry.Deadline(),
	})
	if !existed {
		s.notify("mapping-created", key.groups.Addr(), best.Mapping, best.bsr)
	}
}

// publishRP shows an RP by the mapping that will keep it longest.
func (s *Set) publishRP(mapping Mapping) {
	var longest *entry
	for e := range s.table.byRP[mapping] {
		if longest == nil || cmp.Or(
			compareFlags(e.zone == nil, longest.zone == nil),
			cmp.Compare(e.expiry.Remaining(), longest.expiry.Remaining()),
			e.bsr.Compare(longest.bsr),
		) > 0 {
			longest = e
		}
	}
	if longest == nil {
		s.rows.rps.Delete(mapping)
		return
	}
	old, _ := s.rows.rps.Get(mapping)
	putRow(s.rows.rps, mapping, mappingRow{
		bsr: longest.bsr, since: cmp.Or(old.since, s.loop.Now()), expires: longest.expiry.Deadline(),
	})
}

func putRow[K comparable](table *state.Table[K, mappingRow], key K, row mappingRow) {
	old, _ := table.Get(key)
	if old.expires = row.expires; old == row {
		table.Refresh(key, row)
	} else {
		table.Put(key, row)
	}
}

func (s *Set) publishBSR() {
	z, key := s.global, struct{}{}
	row := bsrRow{
		state: z.state, bsr: z.bsr, since: z.since, candidate: s.advertiser.first,
		nextAdvertisement: s.advertiser.timer.Deadline(), dropped: s.dropped,
	}
	if z.state == electedBSR || z.state == pendingBSR {
		row.nextBootstrap = z.timer.Deadline()
	}
	old, existed := s.rows.bsr.Get(key)
	counted := old.dropped != row.dropped
	sameTimers := old.nextAdvertisement.IsZero() == row.nextAdvertisement.IsZero()
	old.nextBootstrap, old.nextAdvertisement, old.dropped = row.nextBootstrap, row.nextAdvertisement, row.dropped
	switch {
	case !existed || !sameTimers || old != row:
		s.rows.bsr.Put(key, row)
	case counted:
		s.rows.bsr.Count(key, row)
	default:
		s.rows.bsr.Refresh(key, row)
	}
}
