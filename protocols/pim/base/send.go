package base

import (
	"cmp"
	"errors"
	"net/netip"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/internal/linkio"
	"mcastd/protocols/pim/packet"
)

// maxDrain is how long a stop waits for a slow link to take its Prunes and its last Hello.
const maxDrain = 10 * time.Second

// sender encodes messages and puts them on the socket.
type sender struct {
	router *Router
	// socket is open while the router is running.
	socket *linkio.Socket
	// mute is set during a graceful stop, which must leave the neighbours as they are.
	mute   bool
	buffer []byte
}

func (s *sender) init(r *Router) {
	s.router = r
	s.socket = linkio.NewSocket(r.Loop, linkio.Handlers{Done: s.done, Blocked: s.blocked})
}

func (s *sender) close() {
	r := s.router
	before := r.statistics.dropped[sendError]
	if !s.mute {
		s.socket.Drain(maxDrain)
	}
	r.warnOf("cannot close the socket", s.socket.Close())
	if lost := r.statistics.dropped[sendError] - before; lost > 0 {
		r.Log.Warn("stopping with messages that a slow link has not taken", "messages", lost)
	}
}

// MaxMessageLen is the length of the longest message that the link carries in one piece.
func (l *Link) MaxMessageLen() int {
	const maxPacket = 0xffff
	return min(l.Kernel.MTU, maxPacket) - l.router.Family.HeaderLen()
}

// Send multicasts a message, after the Hello that a neighbour may still be owed. On a slow link messages
// wait in order, and only Hellos and DF elections overtake. A link that is passive or down sends nothing.
func (l *Link) Send(message packet.Message) { l.SendTo(packet.AllRouters(l.router.Family), message) }

// SendTo is Send to one address on the link.
func (l *Link) SendTo(destination netip.Addr, message packet.Message) {
	if !l.Speaks() {
		return
	}
	if l.owesHello {
		l.sendHello()
	}
	l.router.sender.transmit(kernel.Packet{Link: l.Index, Source: l.Address, Destination: destination, HopLimit: 1}, message)
}

// Unicast sends a message by the routing table. The header needs a source and a destination.
func (r *Router) Unicast(header kernel.Packet, message packet.Message) {
	header.Link = cmp.Or(header.Link, r.interfaces.vrf.device)
	r.sender.transmit(header, message)
}

func (s *sender) transmit(p kernel.Packet, message packet.Message) {
	if s.mute || !s.router.Running() {
		return
	}
	s.buffer = packet.Append(s.buffer[:0], message, p.Source, p.Destination)
	p.Payload = s.buffer
	s.socket.Transmit(p, classOf(message))
}

func classOf(message packet.Message) linkio.Class {
	switch message := message.(type) {
	case *packet.Hello:
		if message.HasHoldtime && message.Holdtime == 0 {
			return linkio.Goodbye // The neighbours would ignore the Prunes that came after it.
		}
		return linkio.Urgent
	case *packet.DFElection:
		return linkio.Urgent // A router that is not answered within a few hundred milliseconds becomes the DF.
	case *packet.Register:
		if !message.Null {
			return linkio.Data
		}
	}
	return linkio.Bulk
}

func (s *sender) done(outcome linkio.Outcome) {
	r := s.router
	switch kind, _ := packet.TypeOf(outcome.Payload); {
	case outcome.Err == nil:
		r.statistics.sent[kind]++
	case outcome.Routed():
		r.Drop(sendError)
		r.tables.routedDrops.NotSent("", outcome.Destination, outcome.Err)
	default:
		s.failedOn(outcome.Link, outcome.Destination, outcome.Err)
	}
}

// dataFailed counts each link's copy of a data packet that could not be sent.
func (s *sender) dataFailed(group netip.Addr, err error) {
	type joinedError interface {
		error
		Unwrap() []error
	}
	if joined, ok := errors.AsType[joinedError](err); ok {
		for _, each := range joined.Unwrap() {
			s.dataFailed(group, each)
		}
	} else if refused, ok := errors.AsType[*kernel.SendError](err); ok {
		s.failedOn(refused.Link, group, err)
	} else {
		s.router.Drop(sendError)
		s.router.WarnRarely("cannot send", "error", err)
	}
}

func (s *sender) failedOn(index kernel.LinkIndex, destination netip.Addr, err error) {
	r := s.router
	r.Drop(sendError)
	if link := r.Link(index); link != nil {
		r.tables.linkDrops.NotSent(link.Name, destination, err)
	} else {
		r.WarnRarely("cannot send on an interface that has gone down", "error", err)
	}
}

func (s *sender) blocked(blocked kernel.Blocked) {
	r := s.router
	if link := r.Link(blocked.Link); link != nil && link.Speaks() {
		r.statistics.dropped[inputFirewall] += blocked.Packets
		r.tables.linkDrops.Blocked(link.Name, blocked)
	}
}
