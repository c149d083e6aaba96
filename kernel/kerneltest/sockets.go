package kerneltest

import (
	"errors"
	"net/netip"
	"slices"
	"syscall"

	"mcastd/kernel"
)

// Open implements kernel.Sockets.
func (h *Host) Open(family kernel.Family, protocol kernel.Protocol, receive func(kernel.Packet)) (kernel.Socket, error) {
	s := &socket{
		host: h, family: family, protocol: protocol, receive: receive,
		listening: make(map[kernel.LinkIndex]bool), joined: make(map[membership]bool),
	}
	h.sockets = append(h.sockets, s)
	return s, nil
}

// Deliver hands a packet from the network to the sockets that would get it.
func (h *Host) Deliver(protocol kernel.Protocol, packet kernel.Packet) {
	for _, s := range h.sockets {
		switch multicast := packet.Destination.IsMulticast(); {
		case s.protocol != protocol || !s.family.Has(packet.Destination) || multicast && !s.listening[packet.Link]:
		case h.Firewall == nil || h.Firewall(protocol, packet, false):
			packet.Payload = slices.Clone(packet.Payload)
			s.receive(packet)
		case multicast && s.blocked != nil:
			s.blocked(kernel.Blocked{Link: packet.Link, Packets: 1, Source: packet.Source})
		}
	}
}

// TakeSent returns the packets sent since the last call.
func (h *Host) TakeSent() []kernel.Packet {
	sent := h.sent
	h.sent = nil
	return sent
}

// Joined reports whether a socket has made the host a member of the group.
func (h *Host) Joined(link kernel.LinkIndex, group netip.Addr) bool {
	return slices.ContainsFunc(h.sockets, func(s *socket) bool { return s.joined[membership{link, group}] })
}

// OpenSockets counts the sockets that have not been closed.
func (h *Host) OpenSockets() int { return len(h.sockets) }

var errLinkDown = errors.New("the link is down")

type membership struct {
	link  kernel.LinkIndex
	group netip.Addr
}

type socket struct {
	host      *Host
	family    kernel.Family
	protocol  kernel.Protocol
	receive   func(kernel.Packet)
	listening map[kernel.LinkIndex]bool
	joined    map[membership]bool
	blocked   func(kernel.Blocked)
}

func (s *socket) WatchFirewall(blocked func(kernel.Blocked)) { s.blocked = blocked }

func (s *socket) Listen(link kernel.LinkIndex) error {
	s.listening[link] = true
	return nil
}

func (s *socket) Unlisten(link kernel.LinkIndex) { delete(s.listening, link) }

func (s *socket) Send(packet kernel.Packet) error { return s.send(packet, false) }

func (s *socket) SendPaced(packet kernel.Packet) error { return s.send(packet, true) }

func (s *socket) send(packet kernel.Packet, paced bool) error {
	if link := s.host.links[packet.Link]; packet.Link != 0 && (link == nil || !link.Up) {
		return errLinkDown
	}
	if s.host.Firewall != nil && !s.host.Firewall(s.protocol, packet, true) {
		return syscall.EPERM
	}
	if err := s.host.shapers[packet.Link].admit(packet, paced); err != nil {
		return err
	}
	packet.Payload = slices.Clone(packet.Payload)
	if s.host.Transmit != nil {
		s.host.Transmit(s.protocol, packet)
	} else {
		s.host.sent = append(s.host.sent, packet)
	}
	return nil
}

func (s *socket) Join(link kernel.LinkIndex, group netip.Addr) error {
	s.joined[membership{link, group}] = true
	return nil
}

func (s *socket) Leave(link kernel.LinkIndex, group netip.Addr) {
	delete(s.joined, membership{link, group})
}

func (s *socket) Close() error {
	s.host.sockets = without(s.host.sockets, s)
	return nil
}
