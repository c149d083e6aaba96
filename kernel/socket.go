package kernel

import (
	"net/netip"
	"time"
)

// Protocol selects the control packets that a socket carries.
type Protocol uint8

const (
	// Membership is IGMP in IPv4, and the MLD types of ICMPv6 in IPv6.
	Membership Protocol = iota
	// PIM is IP protocol 103.
	PIM
)

// Packet is a control packet, apart from its IP framing.
type Packet struct {
	// Link is where the packet arrived, or where it must leave. Zero sends a unicast packet by the
	// routing table.
	Link        LinkIndex
	Source      netip.Addr
	Destination netip.Addr
	HopLimit    uint8
	RouterAlert bool
	// TrafficClass is the DSCP and ECN. Zero is sent as internetwork control, unless DataClass is set.
	TrafficClass uint8
	// DataClass sends TrafficClass even if it is zero, as a Register must (RFC 7761 §4.4.1).
	DataClass bool
	// Payload is the protocol's whole message. Sockets neither fill in nor verify its checksum.
	// The receiver of a packet owns it; a sender may reuse it once Send returns.
	Payload []byte
}

// Routed reports whether a packet to be sent follows a routing table. Its Link is then zero, or a VRF device.
func (p Packet) Routed() bool {
	return !p.Destination.IsMulticast() && (p.Link == 0 || p.HopLimit != 1)
}

// Sockets opens control sockets.
type Sockets interface {
	// Open returns a socket that passes each packet to receive. It gets the multicast packets of the
	// links that it listens on, whatever their group, and unicast packets for this host from any
	// link. It never gets what it sent itself. A Membership socket does get the reports that this
	// host's own stack sends, and that stack hears the socket's queries.
	Open(family Family, protocol Protocol, receive func(Packet)) (Socket, error)
}

// Socket carries one protocol in one family. One goroutine at a time may use it.
type Socket interface {
	// Listen starts taking the link's multicast packets, and joins the groups of the protocol's
	// routers there. Calling it again changes nothing.
	Listen(LinkIndex) error
	Unlisten(LinkIndex)
	// Send transmits a packet without blocking. Source may be an address that the host has just
	// lost (RFC 7761 §4.3.1). Unicast packets that exceed the MTU are fragmented.
	Send(Packet) error
	// Join makes the host's own stack a member of a group, so that it sends reports and answers
	// queries. It does not run out at the kernel's limit of memberships per socket.
	Join(link LinkIndex, group netip.Addr) error
	Leave(link LinkIndex, group netip.Addr)
	Close() error
}

// PacedSocket is a Socket that feels a link's back-pressure. Its Send fails with ENOBUFS when the
// link's queue drops the packet, and with EPERM when the host's firewall does.
type PacedSocket interface {
	Socket
	// SendPaced is Send for one of many packets. It fails with EAGAIN while a few of the earlier ones
	// still wait in the link's queue, so that a burst never fills it.
	SendPaced(Packet) error
	// BusyLinks returns the links whose queues still hold paced packets.
	BusyLinks() []LinkIndex
	// Wait blocks while the links send what they hold. It is for a worker that is about to close the socket.
	Wait(time.Duration)
}

// Blocked counts multicast packets that arrived on a link, and that the host's firewall dropped.
type Blocked struct {
	Link    LinkIndex
	Packets uint64
	// Source is that of one of the last.
	Source netip.Addr
}

// FilteredSocket is a Socket that obeys the host's firewall, and can tell what that dropped.
type FilteredSocket interface {
	Socket
	// WatchFirewall names the function that hears of drops, within about a second and on any goroutine.
	WatchFirewall(func(Blocked))
}

// SendError is a failure to put a packet on a link.
type SendError struct {
	Link LinkIndex
	Err  error
}

func (e *SendError) Error() string { return e.Err.Error() }

func (e *SendError) Unwrap() error { return e.Err }
