package sm

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/packet"
)

// peerStopTimeout is how long the other members of an anycast set get data Registers, if they send
// no Register-Stop.
const peerStopTimeout = 3 * time.Second

// anycastSet is an anycast RP (RFC 4610) that this router is a member of. The zero value is none.
type anycastSet struct {
	self  netip.Addr
	peers []netip.Addr
	// withoutMSDP lists the peers that learn of other domains' sources from us.
	withoutMSDP []netip.Addr
}

func (a anycastSet) equal(b anycastSet) bool {
	return a.self == b.self && slices.Equal(a.peers, b.peers) && slices.Equal(a.withoutMSDP, b.withoutMSDP)
}

func (t *tree) anycastSet() anycastSet { return t.mode.anycast[t.group.Mapping.RP] }

// isCopy reports whether another member has sent the Register.
func (a anycastSet) isCopy(outer kernel.Packet) bool { return slices.Contains(a.peers, outer.Source) }

// resolveAnycastSets finds this router among the members of each set.
func (m *Mode) resolveAnycastSets() {
	others := func(members []netip.Addr) []netip.Addr {
		return slices.DeleteFunc(slices.Clone(members), m.router.Owns)
	}
	sets := make(map[netip.Addr]anycastSet)
	for address, members := range m.config.AnycastSets {
		if at := slices.IndexFunc(members, m.router.Owns); at >= 0 {
			sets[address] = anycastSet{self: members[at], peers: others(members), withoutMSDP: others(m.config.WithoutMSDP[address])}
		}
	}
	if maps.EqualFunc(sets, m.anycast, anycastSet.equal) {
		return
	}
	m.anycast = sets
	m.relays.restart()
	m.touchSources()
}

// copyToPeers passes a DR's Register on (RFC 4610 §3), and reports whether a member still needs more.
// To stop the DR before they have joined the source would lose their packets (§4).
func (s *source) copyToPeers(outer kernel.Packet, register *packet.Register) (needed bool) {
	set, r := s.tree.anycastSet(), s.registration
	if set.isCopy(outer) {
		return false
	}
	header := kernel.Packet{Source: set.self, HopLimit: outer.HopLimit, TrafficClass: outer.TrafficClass, DataClass: true}
	for _, header.Destination = range set.peers {
		s.router().Unicast(header, register)
	}
	if register.Null {
		r.peersUntil = time.Time{}
		return false
	}
	if r.peersUntil.IsZero() {
		r.waitingPeers, r.peersUntil = slices.Clone(set.peers), s.now().Add(peerStopTimeout)
	}
	return len(r.waitingPeers) > 0 && s.now().Before(r.peersUntil)
}
