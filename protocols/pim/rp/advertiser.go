package rp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/protocols/loop"
	"mcastd/protocols/pim/packet"
)

// advertiser is this router as a candidate RP (RFC 5059 §3.2).
type advertiser struct {
	set *Set
	// addresses has the address of each configured candidate, invalid while the host lacks it. It
	// is nil after a change of configuration.
	addresses []netip.Addr
	// ranges holds the priority of each range that is advertised.
	ranges map[advertisedRange]uint8
	// first is the candidate that the state shows: the model has room for one.
	first candidateRow
	// timer is CRPT, and repeats the number of quick advertisements to follow the next.
	timer   loop.Timer
	repeats int
}

// advertisedRange is one candidate RP for one range of groups.
type advertisedRange struct {
	Mapping
	groups netip.Prefix
}

func (c advertisedRange) compare(other advertisedRange) int {
	return cmp.Or(c.RP.Compare(other.RP), comparePrefixes(c.groups, other.groups), cmp.Compare(c.Mode, other.Mode))
}

func (a *advertiser) init(s *Set) {
	a.set = s
	s.onTimer(&a.timer, func() {
		a.advertise()
		a.schedule()
	})
}

// configure makes the next resolve start from the configuration.
func (a *advertiser) configure() { a.addresses = nil }

// resolve works out which ranges to advertise, withdraws the old ones and advertises the new.
func (a *advertiser) resolve() {
	s := a.set
	addresses := make([]netip.Addr, len(s.config.Candidates))
	for i, candidate := range s.config.Candidates {
		addresses[i] = s.host.resolveRP(candidate.Identity)
		if candidate.Mode == Bidir { // An RPA need not be any router's (RFC 5015 §2.1).
			addresses[i] = cmp.Or(addresses[i], candidate.Address)
		}
	}
	if a.addresses != nil && slices.Equal(addresses, a.addresses) {
		return
	}
	old := a.ranges
	a.adopt(addresses)
	if maps.Equal(old, a.ranges) {
		return
	}
	maps.DeleteFunc(old, func(c advertisedRange, _ uint8) bool { _, kept := a.ranges[c]; return kept })
	a.send(old, 0)
	a.trigger()
}

func (a *advertiser) adopt(addresses []netip.Addr) {
	s := a.set
	a.addresses, a.ranges = addresses, map[advertisedRange]uint8{}
	var first candidateRow
	for i, candidate := range s.config.Candidates {
		if !addresses[i].IsValid() {
			continue
		}
		first = cmp.Or(first, candidateRow{address: addresses[i], policy: candidate.PolicyName, since: s.loop.Now()})
		for _, groups := range permittedRanges(candidate.Groups, s.env.Family) {
			c := advertisedRange{Mapping{RP: addresses[i], Mode: candidate.Mode}, groups.prefix}
			if priority, ok := a.ranges[c]; !ok || candidate.Priority < priority {
				a.ranges[c] = candidate.Priority
			}
		}
	}
	if first.address == a.first.address {
		first.since = a.first.since
	}
	a.first = first
}

// trigger advertises at once, after a change on this router.
func (a *advertiser) trigger() {
	a.advertise()
	a.repeats = 2
	a.schedule()
}

// bsrChanged starts three advertisements, each after C_RP_Adv_Backoff.
func (a *advertiser) bsrChanged() {
	a.repeats = 3
	a.schedule()
}

// checkListed advertises early to a BSR that does not list this router. One that restarted within
// BS_Timeout has lost its C-RP-Set, but does not count as a new BSR.
func (a *advertiser) checkListed(z *zone, m *packet.Bootstrap) {
	if z != a.set.global || !a.timer.Running() || a.repeats > 0 {
		return
	}
	for _, listed := range m.Ranges {
		if slices.ContainsFunc(listed.RPs, func(rp packet.BootstrapRP) bool { return slices.Contains(a.addresses, rp.Address) }) {
			return
		}
	}
	a.timer.Hasten(a.backoff())
}

func (a *advertiser) backoff() time.Duration {
	return a.set.loop.Between(0, a.set.config.Timers.maxBackoff())
}

func (a *advertiser) schedule() {
	s := a.set
	switch {
	case len(a.ranges) == 0 || !slices.ContainsFunc(s.sortedZones(), func(z *zone) bool { return z.bsr.address.IsValid() }):
		a.timer.Stop()
	case a.repeats > 0:
		a.repeats--
		a.timer.Start(a.backoff())
	default:
		a.timer.Start(s.config.Timers.AdvertisementPeriod)
	}
}

func (a *advertiser) advertise() { a.send(a.ranges, holdtime(a.set.config.Timers.AdvertisementPeriod)) }

// send gives each zone's BSR its share of the ranges.
func (a *advertiser) send(ranges map[advertisedRange]uint8, holdtime uint16) {
	s := a.set
	sorted := slices.SortedFunc(maps.Keys(ranges), func(c, d advertisedRange) int {
		return cmp.Or(cmp.Compare(ranges[c], ranges[d]), c.compare(d))
	})
	most := packet.MaxCandidateRanges(s.env.Family, minMTU-s.env.Family.HeaderLen())
	for _, z := range s.sortedZones() {
		var m *packet.CandidateRP
		for _, c := range sorted {
			for _, groups := range z.share(c.groups) {
				if m == nil || m.RP != c.RP || m.Priority != ranges[c] || len(m.Ranges) == most {
					a.deliver(z, m)
					m = &packet.CandidateRP{Priority: ranges[c], Holdtime: holdtime, RP: c.RP}
				}
				m.Ranges = append(m.Ranges, packet.GroupRange{Prefix: groups, Bidir: c.Mode == Bidir})
			}
		}
		a.deliver(z, m)
	}
}

func (a *advertiser) deliver(z *zone, m *packet.CandidateRP) {
	s := a.set
	if m == nil || !z.bsr.address.IsValid() {
		return
	}
	if z.elected != nil {
		z.elected.receive(m)
		return
	}
	source := m.RP
	if !s.host.owns(source) {
		index, _ := s.env.Network.RPFNeighbor(z.bsr.address)
		source = s.host.sourceOver(index)
	}
	if source.IsValid() {
		s.env.Network.Unicast(source, z.bsr.address, m)
	}
}

// share returns what is advertised to the zone's BSR of a range: all of it if this is the smallest zone
// that holds it, or else the part that lies in the zone.
func (z *zone) share(groups netip.Prefix) (parts []netip.Prefix) {
	switch {
	case z.contains(groups):
		for _, other := range z.set.zones {
			if other.scope.Bits() > z.scope.Bits() && other.contains(groups) {
				return nil
			}
		}
		return []netip.Prefix{groups}
	case groups.Addr().Is4():
		parts = []netip.Prefix{z.scope}
	default:
		for flags := range byte(16) {
			address := netip.AddrFrom16([16]byte{0xff, flags<<4 | z.scope.Addr().As16()[1]})
			parts = append(parts, netip.PrefixFrom(address, ipv6ScopeBits))
		}
	}
	return slices.DeleteFunc(parts, func(part netip.Prefix) bool { return !covers(groups, part) })
}
