package rp

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/packet"
)

const (
	maxZones = 64
	// ipv6ScopeBits is the length of the prefix that ends with a group's scope.
	ipv6ScopeBits = 16
)

// zone is the bootstrap state of one scope zone, or of the whole domain (RFC 5059 §2).
type zone struct {
	set *Set
	// scope is invalid for the whole domain. In IPv6 it is ff0x::/16, and stands for any flags.
	scope netip.Prefix
	state electionState
	// machineName names the election in the log.
	machineName string
	timer       loop.Timer
	// self is this router as a candidate, and bsr is the current BSR.
	self, bsr bsrInfo
	since     time.Time
	// heard means that a Bootstrap has passed the checks since the start.
	heard bool

	last        lastMessage
	hashMaskLen uint8
	mappings    int
	// elected is nil unless this router is the BSR.
	elected *elected
}

func (s *Set) addZone(scope netip.Prefix) *zone {
	z := &zone{set: s, scope: scope}
	z.machineName = "BSR election, " + z.name()
	s.onTimer(&z.timer, z.timeOut)
	s.zones[scope] = z
	return z
}

func (s *Set) removeZone(z *zone) {
	delete(s.zones, z.scope)
	for _, e := range s.table.entries {
		if e.zone == z {
			s.table.remove(e)
		}
	}
}

func (s *Set) sortedZones() []*zone {
	return slices.SortedFunc(maps.Values(s.zones), func(a, b *zone) int { return comparePrefixes(a.scope, b.scope) })
}

func (z *zone) name() string {
	if !z.scope.IsValid() {
		return "global"
	}
	return z.scope.String()
}

// contains reports whether the zone holds the whole range.
func (z *zone) contains(groups netip.Prefix) bool {
	switch {
	case !covers(z.set.env.Family.Multicast(), groups):
		return false
	case !z.scope.IsValid():
		return true
	case groups.Addr().Is4():
		return covers(z.scope, groups)
	default:
		return groups.Bits() >= ipv6ScopeBits && ipv6Scope(groups.Addr()) == z.scope
	}
}

func ipv6Scope(group netip.Addr) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff, group.As16()[1] & 0x0f}), ipv6ScopeBits)
}

// scopeOf returns the zone that a message is for (RFC 5059 §3.1).
func scopeOf(m *packet.Bootstrap) (_ netip.Prefix, ok bool) {
	if len(m.Ranges) == 0 || !m.Ranges[0].AdminScope {
		return netip.Prefix{}, true
	}
	first := m.Ranges[0].Prefix
	ok = covers(kernel.FamilyOf(m.BSR).Multicast(), first)
	if m.BSR.Is4() {
		return first, ok
	}
	return ipv6Scope(first.Addr()), ok && first.Bits() >= ipv6ScopeBits
}

// receiveBootstrap makes the checks of RFC 5059 §3.1.3.
func (s *Set) receiveBootstrap(p kernel.Packet, m *packet.Bootstrap) {
	scope, ok := scopeOf(m)
	if !ok || !isRoutable(m.BSR) {
		s.dropped.badAddress++
		s.warnOnce("dropping Bootstrap messages with an unusable scope or BSR", "neighbor", p.Source, "bsr", m.BSR)
		return
	}
	z, priming := s.zones[scope], m.NoForward || !p.Destination.IsMulticast()
	if priming {
		if !s.acceptsWithoutRPF(z, m) {
			return
		}
	} else if link, neighbor := s.env.Network.RPFNeighbor(m.BSR); link != p.Link || neighbor != p.Source {
		// Every neighbour forwards the current BSR's messages back, which is no fault.
		if z == nil || z.bsr.address != m.BSR {
			s.dropped.rpf++
		}
		return
	}
	if z == nil {
		if s.atLimit("scope zones", len(s.zones)-1, maxZones) {
			return
		}
		z = s.addZone(scope)
	}
	// A No-Forward or unicast message is passed on as an ordinary one (§3.4), for the routers behind this one.
	onward := *m
	onward.NoForward = false
	if s.recent.isDuplicate(&onward, s.loop.Now()) {
		return
	}
	if m.BSR != z.self.address {
		z.receive(&onward)
	} else if priming && z.state == electedBSR && s.loop.Now().Sub(z.since) <= s.config.Timers.BootstrapPeriod {
		z.elected.restoreFromMessage(m) // A neighbour may take 5 s over the Hello that comes first.
	}
	// A candidate that is about to take over needs the RP set that the other routers use: that of a
	// No-Forward message, which may be its own from before a restart, or of the old BSR's last message.
	if z.state == pendingBSR && (priming || z.last.includes(m, s.loop.Now())) {
		z.store(&onward)
	}
}

// acceptsWithoutRPF reports whether a message may skip the RPF check: it is the first since a recent
// start, or a further fragment of that one.
func (s *Set) acceptsWithoutRPF(z *zone, m *packet.Bootstrap) bool {
	now := s.loop.Now()
	return now.Sub(s.attached) <= s.config.Timers.BootstrapPeriod && (z == nil || !z.heard || z.last.includes(m, now))
}

// flood sends a message on every link with neighbours, the one that it came from included (RFC 5059 §3.4).
func (s *Set) flood(m *packet.Bootstrap) {
	for _, link := range s.env.Network.NeighborLinks() {
		if !s.isBorder(link) {
			s.sendBootstrap(link, m)
		}
	}
}

func (s *Set) sendBootstrap(link kernel.LinkIndex, m *packet.Bootstrap) {
	for _, fragment := range m.Split(s.host.room(link)) {
		s.env.Network.Multicast(link, fragment)
	}
}

// prime sends the stored message to a link with a new neighbour (RFC 5059 §3.5).
func (z *zone) prime(link kernel.LinkIndex) {
	if !z.bsr.address.IsValid() {
		return
	}
	m := z.bsr.message(z.last.tag, z.last.sortedRanges())
	m.NoForward = true
	if z.scope.IsValid() {
		if len(m.Ranges) == 0 || m.Ranges[0].Prefix != z.scope {
			m.Ranges = slices.Insert(m.Ranges, 0, packet.BootstrapRange{GroupRange: packet.GroupRange{Prefix: z.scope}})
		}
		m.Ranges[0].AdminScope = true
	}
	z.set.sendBootstrap(link, m)
}

func (b bsrInfo) message(tag uint16, ranges []packet.BootstrapRange) *packet.Bootstrap {
	return &packet.Bootstrap{FragmentTag: tag, HashMaskLen: b.hashMaskLen, Priority: b.priority, BSR: b.address, Ranges: ranges}
}
