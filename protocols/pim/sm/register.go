package sm

import (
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

// An RP that joins the source stops the DR within 5 s, or at a slow source's third packet. Registers
// count as unanswered once both of these are passed.
const (
	unansweredTime      = 8 * time.Second
	unansweredRegisters = 5
)

// registerState is the state of the Register machine.
type registerState uint8

const (
	registerNoInfo registerState = iota
	// registerUnanswered is Join, when the RP should have sent a Register-Stop by now.
	registerUnanswered
	registerJoin
	registerJoinPending
	registerPrune
)

func (s registerState) String() string {
	return [...]string{
		registerNoInfo: "NoInfo", registerUnanswered: "Unanswered", registerJoin: "Join",
		registerJoinPending: "Join-Pending", registerPrune: "Prune",
	}[s]
}

// tunnel is the Register machine of §4.4.1 outside NoInfo. A source has one, to its RP; but a DR that
// is itself an anycast RP has one to each other member of the set.
type tunnel struct {
	source *source
	to     netip.Addr
	// from is nil while the host has no address to send from.
	from *netip.Addr
	// via and generation are those of the neighbour towards the RP when last looked at.
	via        *base.Neighbor
	generation uint32
	state      registerState
	// sent counts the data Registers since the Join state began, up to unansweredRegisters.
	sent uint8
	// configured means that from is register-source.
	configured bool
	// nullOnly is the outcome of mayHavePulledSource.
	nullOnly bool
	// timer is the Register-Stop Timer. In the Join state it is how long the answer may take.
	timer loop.Timer
}

// carriesData reports whether the tunnel is in the olist.
func (t *tunnel) carriesData() bool { return t.state == registerJoin || t.state == registerUnanswered }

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
		t.timer.Stop()
	case registerJoin:
		t.sent = 0
		if t.toMember() {
			t.timer.Start(peerStopTimeout)
		} else {
			t.timer.Start(unansweredTime)
		}
	case registerUnanswered:
		s.router().WarnRarely("the RP sends no Register-Stop, so packets stay encapsulated; "+
			"see that it has a route to the source, and set register-source if it cannot answer this address or another router has it too",
			"flow", s.Flow, "rp", t.to, "register-source", t.sourceAddress())
		s.Touch()
	case registerJoinPending:
		t.timer.Start(registerProbeTime)
		t.send(kernel.Packet{}, &packet.Register{Null: true, Source: s.Flow.Source, Group: s.Flow.Group})
	case registerPrune:
		t.timer.Start(s.tree.mode.registerPause())
		if s.tree.justRemapped() {
			t.timer.Hasten(remapDelay)
		}
		s.Touch()
	}
}

// registering reports whether a tunnel is in the olist.
func (s *source) registering() bool {
	return slices.ContainsFunc(s.tunnels, (*tunnel).carriesData)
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
	for _, t := range s.tunnels {
		t.chooseSource()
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
		t.timer.Hasten(t.source.router().Loop.Between(time.Second, registerProbeTime))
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
			s.addTunnel(to)
		}
	}
}

func (s *source) addTunnel(to netip.Addr) {
	t := &tunnel{source: s, to: to, nullOnly: s.mayHavePulledSource()}
	t.timer.Init(s.router().Loop, t.timerExpired)
	s.tunnels = append(s.tunnels, t)
	if t.nullOnly {
		t.enter(registerJoinPending, "CouldRegister is true, but the packets may have come for our own Join")
	} else {
		t.enter(registerJoin, "CouldRegister is true")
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
		if t.carriesData() {
			t.send(kernel.Packet{TrafficClass: trafficClass(data), DataClass: true}, &packet.Register{Data: data})
			t.sent = min(t.sent+1, unansweredRegisters)
			t.checkAnswered()
		}
	}
}

func (t *tunnel) checkAnswered() {
	if t.sent == unansweredRegisters && !t.timer.Running() {
		t.enter(registerUnanswered, "no Register-Stop has come")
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
	router := t.source.router()
	if !router.Owns(t.sourceAddress()) {
		t.chooseSource()
	}
	header.Source, header.Destination = t.sourceAddress(), t.to
	if !header.Source.IsValid() {
		router.Drop(base.BadAddress)
		router.WarnRarely("cannot send Registers, since no address of this router can be reached from the RP", "flow", t.source.Flow)
		return
	}
	router.Unicast(header, register)
}

// toMember reports whether the tunnel leads to another member of this router's anycast RP.
func (t *tunnel) toMember() bool { return t.to != t.source.tree.group.Mapping.RP }

// timerExpired also stops a tunnel to an anycast member, which need not send Register-Stops (RFC 4610
// §4). That is what this router would do for any other DR.
func (t *tunnel) timerExpired() {
	t.source.Touch()
	switch {
	case t.state == registerPrune:
		t.enter(registerJoinPending, "the Register-Stop Timer expired")
	case t.toMember() || t.nullOnly:
		t.enter(registerPrune, "the RP has had time to join the source")
	case t.state == registerJoinPending:
		t.enter(registerJoin, "no Register-Stop answered the Null-Register")
	default:
		t.checkAnswered()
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
