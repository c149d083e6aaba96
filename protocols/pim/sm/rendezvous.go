package sm

import (
	"net/netip"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward/datagram"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/rp"
)

// registration is an RP's knowledge that a source is in its domain.
type registration struct {
	until time.Time
	// carriesData means that the last Register held a packet, and was not answered by a Register-Stop.
	carriesData bool
	// waitingPeers are the anycast RPs that still need the Registers, until peersUntil.
	waitingPeers []netip.Addr
	peersUntil   time.Time
}

// receiveRegister is packet_arrives_on_rp_tunnel (RFC 7761 §4.4.2).
func (m *Mode) receiveRegister(received base.Received) {
	register, outer := received.Message.(*packet.Register), received.Packet
	if !m.router.Owns(outer.Destination) || !base.IsRoutableSource(register.Source) ||
		!kernel.IsRoutableGroup(register.Group) || !register.Null && !isRoutable(register.Data) {
		m.router.Reject(packet.TypeRegister, base.BadAddress)
		return
	}
	t, stop := m.tree(register.Group), true
	switch {
	case t == nil || t.isSSM():
		m.router.Reject(packet.TypeRegister, base.WrongMode)
	case !t.isRP() || outer.Destination != t.group.Mapping.RP && !t.anycastSet().isCopy(outer):
		m.router.Reject(packet.TypeRegister, base.WrongRP)
		m.env.Invalid(rp.Invalid{Register: true, Group: register.Group, RP: outer.Destination, Origin: outer.Source, Mode: rp.Sparse})
	default:
		t.settledStar()
		if s := t.touchSource(register.Source, m.router.Link(outer.Link).IndexOrZero()); s != nil {
			stop = s.receiveRegister(outer, register)
		}
	}
	if stop {
		m.router.Unicast(kernel.Packet{Source: outer.Destination, Destination: outer.Source},
			&packet.RegisterStop{Group: register.Group, Source: register.Source})
	}
}

func isRoutable(data []byte) bool {
	header, err := datagram.Parse(data)
	return err == nil && header.Routable()
}

// receiveRegister reports whether the sender is to stop. An RP always desires the source tree.
func (s *source) receiveRegister(outer kernel.Packet, register *packet.Register) (stop bool) {
	if s.registration == nil {
		s.registration = &registration{}
	}
	r := s.registration
	r.until, r.carriesData = s.now().Add(keepalivePeriod), !register.Null
	s.extend(&s.keepaliveUntil, keepalivePeriod)
	if !register.Null {
		// A DR may have taken the packet from a veth, and its native copy will have been finished.
		datagram.FinishChecksum(register.Data)
		copyCongestion(outer.TrafficClass, register.Data)
	}
	s.announce(register.Data)
	s.Settle()
	if !register.Null {
		s.decapsulate(register.Data)
	}
	peersWait := s.copyToPeers(outer, register)
	stop = (s.sptBit() || len(s.olist) == 0) && !peersWait
	r.carriesData = r.carriesData && !stop
	return stop
}

// decapsulate forwards the packet of a Register or an SA down the shared tree.
func (s *source) decapsulate(data []byte) {
	switch {
	case s.sptBit():
	case s.handover != nil:
		s.router().SendData(data, s.handover.takeDecapsulated(data))
	default:
		s.router().SendData(data, s.rptOlist)
	}
}
