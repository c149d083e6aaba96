package sm

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward/datagram"
	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// The timers of RFC 7761 §4.11.
const (
	registerSuppressionTime = 60 * time.Second
	registerProbeTime       = 5 * time.Second
)

// registerState is the state of the Register machine.
type registerState uint8

const (
	registerNoInfo      = registerState(base.RegisterNoInfo)
	registerJoin        = registerState(base.RegisterJoin)
	registerJoinPending = registerState(base.RegisterJoinPending)
	registerPrune       = registerState(base.RegisterPrune)
)

func (s registerState) String() string {
	return [...]string{registerNoInfo: "NoInfo", registerJoin: "Join", registerJoinPending: "Join-Pending", registerPrune: "Prune"}[s]
}

// tunnel is the Register machine of §4.4.1 outside NoInfo. A source has one, to its RP; but a DR that
// is itself an anycast RP has one to each other member of the set.
type tunnel struct {
	source *source
	to     netip.Addr
	state  registerState
	// via and generation are those of the neighbour towards the RP when last looked at.
	via          *base.Neighbor
	generation   uint32
	registerStop loop.Timer
}

// enter makes every transition of the machine, and sets the Register-Stop Timer.
func (t *tunnel) enter(to registerState, reason string) {
	s := t.source
	machine := s.machine("register")
	machine.Address = t.to
	if !fsm.Move(s.router().Log, machine, &t.state, to, reason) {
		return
	}
	switch to {
	case registerNoInfo:
		t.registerStop.Stop()
	case registerJoin:
		if t.toMember() {
			t.registerStop.Start(peerStopTimeout)
		}
	case registerJoinPending:
		t.registerStop.Start(registerProbeTime)
		t.send(kernel.Packet{}, &packet.Register{Null: true, Source: s.Flow.Source, Group: s.Flow.Group})
	case registerPrune:
		t.registerStop.Start(s.tree.mode.registerPause())
		if s.tree.justRemapped() {
			t.registerStop.Hasten(remapDelay)
		}
		s.Touch()
	}
}

// registering reports whether a tunnel is in the olist.
func (s *source) registering() bool {
	return slices.ContainsFunc(s.tunnels, func(t *tunnel) bool { return t.state == registerJoin })
}

func (s *source) reviewTunnels() {
	switch t := s.tree; {
	case !s.couldRegister():
		s.setTunnels(nil, "CouldRegister is false")
	case t.rp.Status <= base.NoRoute:
		s.setTunnels(nil, "there is no RP, or no route to it")
	case t.isRP():
		s.setTunnels(t.anycastSet().peers, "the RP or its anycast set has changed")
	default:
		s.setTunnels([]netip.Addr{t.group.Mapping.RP}, "the RP has changed")
		s.tunnels[0].probeOnNewPath(&t.rp.RPF)
	}
}

// probeOnNewPath brings the next Null-Register forward when the path to the RP changes. The RP may have
// restarted, or be another member of an anycast set, and would not hear of the source for a minute.
func (t *tunnel) probeOnNewPath(rpf *base.RPF) {
	if rpf.Neighbor == nil || rpf.Neighbor == t.via && rpf.Generation == t.generation {
		return
	}
	t.via, t.generation = rpf.Neighbor, rpf.Generation
	if t.state == registerPrune {
		t.registerStop.Hasten(t.source.router().Loop.Between(time.Second, registerProbeTime))
	}
}

// setTunnels adds the tunnels that are missing, and removes the others for a reason.
func (s *source) setTunnels(ends []netip.Addr, reason string) {
	s.tunnels = slices.DeleteFunc(s.tunnels, func(t *tunnel) bool {
		gone := !slices.Contains(ends, t.to)
		if gone {
			t.enter(registerNoInfo, reason)
		}
		return gone
	})
	for _, to := range ends {
		if !slices.ContainsFunc(s.tunnels, func(t *tunnel) bool { return t.to == to }) {
			t := &tunnel{source: s, to: to}
			t.registerStop.Init(s.router().Loop, t.registerStopTimerExpired)
			t.enter(registerJoin, "CouldRegister is true")
			s.tunnels = append(s.tunnels, t)
		}
	}
}

// encapsulate sends a packet of a directly connected source into its tunnels.
func (s *source) encapsulate(data []byte) {
	if !s.registering() {
		return
	}
	if data = forwarded(data); data == nil {
		return
	}
	for _, t := range s.tunnels {
		if t.state == registerJoin {
			t.send(kernel.Packet{TrafficClass: trafficClass(data), DataClass: true}, &packet.Register{Data: data})
		}
	}
}

// forwarded returns a copy of a packet with its TTL lowered, or nil if there is no packet to forward.
func forwarded(data []byte) []byte {
	if len(data) == 0 || base.TTL(data) <= 1 {
		return nil
	}
	data = slices.Clone(data)
	datagram.LowerTTL(data)
	return data
}

func (t *tunnel) send(header kernel.Packet, register *packet.Register) {
	if header.Source, header.Destination = t.source.registerAddress(), t.to; header.Source.IsValid() {
		t.source.router().Unicast(header, register)
	}
}

// registerAddress is where Register-Stops are to go. An RP that can join the source can reach its link.
func (s *source) registerAddress() netip.Addr {
	if s.tree.isRP() {
		return s.tree.anycastSet().self
	}
	var addresses [2]netip.Addr
	for i, link := range [...]*kernel.Link{s.rpf.HostLink, s.tree.rp.HostLink} {
		if link != nil {
			addresses[i] = link.Routable(s.router().Family)
		}
	}
	return cmp.Or(addresses[:]...)
}

// toMember reports whether the tunnel leads to another member of this router's anycast RP.
func (t *tunnel) toMember() bool { return t.to != t.source.tree.group.Mapping.RP }

// registerStopTimerExpired also stops a tunnel to an anycast member, which need not send Register-Stops
// (RFC 4610 §4). That is what this router would do for any other DR.
func (t *tunnel) registerStopTimerExpired() {
	t.source.Touch()
	switch {
	case t.state == registerPrune:
		t.enter(registerJoinPending, "the Register-Stop Timer expired")
	case t.toMember():
		t.enter(registerPrune, "the anycast member has had time to join the source")
	default:
		t.enter(registerJoin, "no Register-Stop answered the Null-Register")
	}
}

// registerPause is the time from a Register-Stop to the next Null-Register.
func (m *Mode) registerPause() time.Duration {
	return m.router.Loop.Between(registerSuppressionTime/2, registerSuppressionTime*3/2) - registerProbeTime
}

func (m *Mode) receiveRegisterStop(received base.Received) {
	message, from := received.Message.(*packet.RegisterStop), received.Packet.Source
	t := m.tree(message.Group)
	if t == nil {
		return
	}
	if message.Source.IsUnspecified() {
		for _, s := range t.sources {
			s.receiveRegisterStop(from)
		}
	} else if s := t.source(message.Source); s != nil {
		s.receiveRegisterStop(from)
	}
}

// receiveRegisterStop takes any sender for the RP, since RPs answer from other addresses of theirs.
func (s *source) receiveRegisterStop(from netip.Addr) {
	for _, t := range s.tunnels {
		if t.to == from || !s.tree.isRP() {
			t.enter(registerPrune, "received a Register-Stop")
		}
	}
	if r := s.registration; r != nil {
		r.waitingPeers = slices.DeleteFunc(r.waitingPeers, func(peer netip.Addr) bool { return peer == from })
	}
}

func (s *source) registerState() base.RegisterState {
	switch {
	case !s.direct || s.tree.isSSM():
		return base.RegisterNoInfo
	case len(s.tunnels) > 0:
		return base.RegisterState(slices.MinFunc(s.tunnels, func(a, b *tunnel) int { return cmp.Compare(a.state, b.state) }).state)
	case !s.rpf.DR:
		return base.RegisterNotDR
	case s.tree.rp.Status == base.NoRP:
		return base.RegisterNoRP
	case s.tree.rp.Status == base.NoRoute:
		return base.RegisterNoRoute
	default:
		return base.RegisterNoInfo
	}
}
