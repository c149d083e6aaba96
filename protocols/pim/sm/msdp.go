package sm

import (
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/base"
)

// SetRemoteSource implements exchange.RemoteSourceSink.
func (m *Mode) SetRemoteSource(flow forward.Flow, source exchange.Source) {
	m.remoteInbox.Post(flow, source)
}

func (m *Mode) remoteSourceChanged(flow forward.Flow, sa exchange.Source) {
	known := m.remote[flow.Group]
	active, data := sa.Active() && base.IsRoutableSource(flow.Source), packetOf(flow, sa)
	if active {
		if known == nil {
			known = make(map[netip.Addr]struct{})
			m.remote[flow.Group] = known
		}
		known[flow.Source] = struct{}{}
	} else {
		delete(known, flow.Source)
		if len(known) == 0 {
			delete(m.remote, flow.Group)
		}
	}
	m.relays.follow(flow, active, data)
	if !m.router.Running() {
		return
	}
	t := m.tree(flow.Group)
	if t == nil {
		return
	}
	t.demandChanged(flow.Source, nil)
	// The packet in an SA is handled as that of a Register (RFC 3618 §7).
	if data != nil {
		if s := t.settledSource(flow.Source); s != nil && t.wanted {
			s.decapsulate(data)
		}
	}
}

// packetOf returns the packet of an SA, or nil unless it is the flow's and may be routed.
func packetOf(flow forward.Flow, sa exchange.Source) []byte {
	header, err := datagram.Parse(sa.Packet)
	if err != nil || header.Flow != flow || !header.Routable() {
		return nil
	}
	return sa.Packet[:header.Length]
}

func (t *tree) learnedByMSDP(source netip.Addr) bool {
	if !t.wanted {
		return false
	}
	_, known := t.mode.remote[t.group.Address][source]
	return known
}

// setWanted tells MSDP whether this router is the group's RP and has receivers (RFC 3618 §3).
func (t *tree) setWanted(wanted bool) {
	m := t.mode
	if m.env.MSDP == nil || wanted == t.wanted {
		return
	}
	t.wanted = wanted
	m.env.MSDP.SetWantedGroup(t.group.Address, wanted)
	if !wanted {
		t.touchSources()
		return
	}
	for _, source := range slices.SortedFunc(maps.Keys(m.remote[t.group.Address]), netip.Addr.Compare) {
		t.demandChanged(source, nil)
	}
}

// announce tells MSDP of a source that has registered here, or whose DR and RP this router both is.
// The packet, which may be nil, goes into the first SA.
func (s *source) announce(data []byte) {
	var rp netip.Addr
	if s.tree.isRP() && (s.registration != nil || s.couldRegister()) {
		rp = s.tree.group.Mapping.RP
	}
	if msdp := s.tree.mode.env.MSDP; msdp != nil && rp != s.announced {
		s.announced = rp
		if rp.IsValid() {
			msdp.SetLocalSource(s.Flow, exchange.Source{RP: rp, Packet: slices.Clone(data)})
		} else {
			msdp.SetLocalSource(s.Flow, exchange.Source{})
		}
	}
}
