package rp

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/state"
)

var (
	rpModes     = [...]models.E_IETFPimRp_RpMode{Sparse: models.IETFPimRp_RpMode_rp_sm, Bidir: models.IETFPimRp_RpMode_rp_bidir}
	rpModeNames = []string{Sparse: "ietf-pim-sm:rp-sm", Bidir: "ietf-pim-bidir:rp-bidir"}
)

func newRows(store *state.Store, family kernel.Family) rows {
	path, list := containerPath(family), family.String()+"-rp"
	return rows{
		mappings: state.NewTable(store, state.Spec[mappingKey, mappingRow]{
			Path:      path + "/rp-mappings/" + list + "[group-range=*][rp-address=*]",
			FormatKey: func(key mappingKey) []string { return []string{key.groups.String(), key.rp.String()} },
			ParseKey: func(keys []string) (mappingKey, bool) {
				groups, groupsErr := netip.ParsePrefix(keys[0])
				address, addressErr := netip.ParseAddr(keys[1])
				return mappingKey{groups, address}, groupsErr == nil && addressErr == nil
			},
			Render: renderMapping,
		}),
		rps: state.NewTable(store, state.Spec[Mapping, mappingRow]{
			Path:      path + "/rp-list/" + list + "[rp-address=*][mode=*]",
			FormatKey: func(key Mapping) []string { return []string{key.RP.String(), rpModeNames[key.Mode]} },
			ParseKey: func(keys []string) (Mapping, bool) {
				address, err := netip.ParseAddr(keys[0])
				mode := slices.Index(rpModeNames, keys[1])
				return Mapping{RP: address, Mode: Mode(mode)}, err == nil && mode > 0
			},
			Render: renderRP,
		}),
		bsr: state.NewTable(store, state.Spec[struct{}, bsrRow]{Path: path + "/bsr", Render: renderBSR}),
	}
}

// ticks is a timeticks64: the hundredths of a second since an instant.
func ticks(since, now time.Time) *uint64 {
	return new(uint64(max(0, now.Sub(since)/(10*time.Millisecond))))
}

func secondsUntil(then, now time.Time) *uint16 {
	if then.IsZero() {
		return nil
	}
	return new(uint16(min(state.SecondsUntil(then, now), math.MaxUint16)))
}

// expiration is a timer-value-seconds16, whose numbers start at 1.
func (r mappingRow) expiration(now time.Time) models.UnionUint16 {
	return models.UnionUint16(max(1, *secondsUntil(r.expires, now)))
}

func (r mappingRow) source() models.E_IETFPimRp_RpInfoSourceType {
	if r.bsr.IsValid() {
		return models.IETFPimRp_RpInfoSourceType_bootstrap
	}
	return models.IETFPimRp_RpInfoSourceType_static
}

func renderMapping(key mappingKey, row mappingRow, now time.Time) ygot.GoStruct {
	v4 := &models.PimAddressFamilyRpRpMappingsIpv4Rp{
		Mode: rpModes[row.mode], InfoSourceType: row.source(), UpTime: ticks(row.since, now),
		Expiration: models.PimAddressFamilyRpRpMappingsIpv4RpExpirationInfinity,
	}
	v6 := &models.PimAddressFamilyRpRpMappingsIpv6Rp{
		Mode: v4.Mode, InfoSourceType: v4.InfoSourceType, UpTime: v4.UpTime,
		Expiration: models.PimAddressFamilyRpRpMappingsIpv4RpExpirationInfinity,
	}
	if row.bsr.IsValid() {
		v4.Priority, v4.Expiration = &row.priority, row.expiration(now)
		v6.Priority, v6.Expiration = &row.priority, row.expiration(now)
	}
	if key.rp.Is4() {
		return v4
	}
	return v6
}

func renderRP(key Mapping, row mappingRow, now time.Time) ygot.GoStruct {
	v4 := &models.PimAddressFamilyRpRpListIpv4Rp{
		InfoSourceType: row.source(), UpTime: ticks(row.since, now),
		Expiration: models.PimAddressFamilyRpRpListIpv4RpExpirationInfinity,
	}
	v6 := &models.PimAddressFamilyRpRpListIpv6Rp{
		InfoSourceType: v4.InfoSourceType, UpTime: v4.UpTime,
		Expiration: models.PimAddressFamilyRpRpListIpv4RpExpirationInfinity,
	}
	if row.bsr.IsValid() {
		v4.InfoSourceAddress, v4.Expiration = new(row.bsr.String()), row.expiration(now)
		v6.InfoSourceAddress, v6.Expiration = v4.InfoSourceAddress, row.expiration(now)
	}
	if key.RP.Is4() {
		return v4
	}
	return v6
}

func renderBSR(_ struct{}, row bsrRow, now time.Time) ygot.GoStruct {
	node := &models.PimAddressFamilyRpBsr{
		BsrNextBootstrap:             secondsUntil(row.nextBootstrap, now),
		RpCandidateNextAdvertisement: secondsUntil(row.nextAdvertisement, now),
		Dropped: &models.PimAddressFamilyRpBsrDropped{
			RpfFailures: &row.dropped.rpf, Border: &row.dropped.border,
			BadAddress: &row.dropped.badAddress, Limit: &row.dropped.limit,
		},
	}
	switch row.state {
	case noInfo, acceptAny:
		node.NonCandidateBsrState = models.PimAddressFamilyRpBsrNonCandidateBsrStateAcceptAny
	case acceptPreferred:
		node.NonCandidateBsrState = models.PimAddressFamilyRpBsrNonCandidateBsrStateAccept
	case candidateBSR:
		node.CandidateBsrState = models.PimAddressFamilyRpBsrCandidateBsrStateCandidate
	case pendingBSR:
		node.CandidateBsrState = models.PimAddressFamilyRpBsrCandidateBsrStatePending
	case electedBSR:
		node.CandidateBsrState = models.PimAddressFamilyRpBsrCandidateBsrStateElected
	}
	if row.bsr.address.IsValid() {
		node.Bsr = &models.PimAddressFamilyRpBsrBsr{
			Address: new(row.bsr.address.String()), Priority: &row.bsr.priority,
			HashMaskLength: &row.bsr.hashMaskLen, UpTime: ticks(row.since, now),
		}
	}
	if candidate := row.candidate; candidate.address.IsValid() {
		node.Rp = &models.PimAddressFamilyRpBsrRp{RpAddress: new(candidate.address.String()), UpTime: ticks(candidate.since, now)}
		if candidate.policy != "" {
			node.Rp.PolicyName = &candidate.policy
		}
	}
	return node
}
