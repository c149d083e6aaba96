package base

import (
	"net/netip"

	"mcastd/kernel"
	"mcastd/protocols/pim/packet"
)

// sender encodes messages and puts them on the socket.
type sender struct {
	router *Router
	// socket is nil while the router is not running.
	socket kernel.Socket
	// mute is set during a graceful stop, which must leave the neighbours as they are.
	mute   bool
	buffer []byte
}

// MaxMessageLen is the length of the longest message that the link carries in one piece.
func (l *Link) MaxMessageLen() int {
	const maxPacket = 0xffff
	return min(l.Kernel.MTU, maxPacket) - l.router.Family.HeaderLen()
}

// Send multicasts a message at once, after the Hello that a neighbour may still be owed. A link that
// is passive or down sends nothing.
func (l *Link) Send(message packet.Message) { l.SendTo(packet.AllRouters(l.router.Family), message) }

// SendTo is Send to one address on the link.
func (l *Link) SendTo(destination netip.Addr, message packet.Message) {
	_ = l.send(destination, message) // A failure is counted, and the protocol's timers repair it.
}

func (l *Link) send(destination netip.Addr, message packet.Message) error {
	if !l.Speaks() {
		return nil
	}
	if l.owesHello {
		l.sendHello()
	}
	return l.router.sender.transmit(kernel.Packet{Link: l.Index, Source: l.Address, Destination: destination, HopLimit: 1}, message)
}

// Unicast sends a message by the routing table. The header needs a source and a destination.
func (r *Router) Unicast(header kernel.Packet, message packet.Message) {
	_ = r.sender.transmit(header, message) // As in SendTo.
}

func (s *sender) transmit(p kernel.Packet, message packet.Message) error {
	r := s.router
	if s.mute || !r.Running() {
		return nil
	}
	s.buffer = packet.Append(s.buffer[:0], message, p.Source, p.Destination)
	p.Payload = s.buffer
	err := s.socket.Send(p)
	if err != nil {
		s.failed(err)
	} else {
		r.statistics.sent[message.Type()]++
	}
	return err
}

func (s *sender) failed(err error) {
	r := s.router
	r.Drop(sendError)
	r.WarnRarely("cannot send", "error", err)
}
