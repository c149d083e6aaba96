package socket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/nowait"
)

var (
	ipv4AlertOption = []byte{ipv4RouterAlert, 4, 0, 0}
	// The kernel fills in the next header. The value 0 means MLD, and PadN fills the header.
	ipv6AlertHeader = []byte{0, 0, ipv6RouterAlert, 2, 0, 0, 1, 0}
)

// Send leaves an invalid source, and a hop limit of zero, to the kernel's choice.
func (c *socket) Send(packet kernel.Packet) error {
	if c.closed.Load() {
		return os.ErrClosed
	}
	return c.send(c.senders.direct, packet)
}

// SendPaced implements kernel.PacedSocket.
func (c *socket) SendPaced(packet kernel.Packet) error {
	if c.closed.Load() {
		return os.ErrClosed
	}
	paced := c.senders.forPath(pathOf(packet))
	if paced == nil {
		return unix.EAGAIN
	}
	err := c.send(paced, packet)
	if errors.Is(err, unix.ENOBUFS) {
		paced.window = minWindow // The queue is shorter than the window has grown.
	}
	return err
}

// BusyLinks implements kernel.PacedSocket.
func (c *socket) BusyLinks() (links []kernel.LinkIndex) {
	for _, paced := range c.senders.paced {
		if !c.closed.Load() && paced.path.link != 0 && paced.unsent() > 0 {
			links = append(links, paced.path.link)
		}
	}
	return links
}

// Wait implements kernel.PacedSocket.
func (c *socket) Wait(pause time.Duration) { time.Sleep(pause) }

func (c *socket) send(by *sender, packet kernel.Packet) error {
	if !packet.Source.IsValid() {
		packet.Source = c.family.Unspecified()
	}
	if !c.family.Has(packet.Source) || !c.family.Has(packet.Destination) {
		return fmt.Errorf("the %v socket cannot send from %v to %v", c.kind, packet.Source, packet.Destination)
	}
	if packet.Destination.IsMulticast() && packet.Link == 0 {
		return fmt.Errorf("a packet to %v needs a link", packet.Destination)
	}
	// The host's own stack must hear our queries, or its memberships would time out with us.
	err := by.setLooping(c.family, c.isQuery(packet.Payload))
	if err == nil {
		c.describe(packet)
		err = nowait.Send(by.fd, packet.Payload, c.control, packet.Destination)
	}
	if err != nil {
		return fmt.Errorf("sending %v to %v: %w", c.kind, packet.Destination, err)
	}
	return nil
}

// describe puts the packet's header, apart from its destination, into c.control.
func (c *socket) describe(packet kernel.Packet) {
	c.control = c.control[:0]
	if packet.HopLimit != 0 {
		c.addControl(byFamily(c.family, unix.IP_TTL, unix.IPV6_HOPLIMIT), binary.NativeEndian.AppendUint32(nil, uint32(packet.HopLimit)))
	}
	if packet.TrafficClass != 0 || packet.DataClass {
		c.addControl(byFamily(c.family, unix.IP_TOS, unix.IPV6_TCLASS), binary.NativeEndian.AppendUint32(nil, uint32(packet.TrafficClass)))
	}
	if packet.RouterAlert {
		c.addControl(byFamily(c.family, unix.IP_RETOPTS, unix.IPV6_HOPOPTS), byFamily(c.family, ipv4AlertOption, ipv6AlertHeader))
	}
	if c.family == kernel.IPv4 {
		c.control = append(c.control, unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(packet.Link), Spec_dst: packet.Source.As4()})...)
		return
	}
	c.control = append(c.control, unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(packet.Link), Addr: packet.Source.As16()})...)
}

func (c *socket) addControl(option int, value []byte) {
	start := len(c.control)
	c.control = append(c.control, make([]byte, unix.CmsgSpace(len(value)))...)
	header := (*unix.Cmsghdr)(unsafe.Pointer(&c.control[start]))
	header.Level, header.Type = int32(level(c.family)), int32(option)
	header.SetLen(unix.CmsgLen(len(value)))
	copy(c.control[start+unix.CmsgLen(0):], value)
}
