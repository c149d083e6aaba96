package socket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

const (
	// bufferRoom is per kernel socket. The kernel doubles it, and uses it only while packets wait. It
	// holds about 120,000 small packets from a veth, or 23,000 from a card that spends a page on each.
	bufferRoom = 48 << 20
	// internetworkControl is the TOS and traffic class of routing protocols (RFC 4594 §3.2).
	internetworkControl = 0xc0
)

// The places of a socket's descriptors. The packet sockets start at wire: the calm lane, then the others.
const (
	unicast = iota
	stack
	calmPasses
	floodPasses
	wire
)

type socket struct {
	kind
	owner   *Sockets
	receive func(kernel.Packet)
	fds     []int
	// poller is an epoll descriptor over fds, so that one goroutine can serve them in order.
	poller  *os.File
	reading sync.WaitGroup
	closed  atomic.Bool

	// routes serves the reader alone, which must not wait behind a change to a link.
	routes        *rtnl.Conn
	watchFirewall atomic.Pointer[func(kernel.Blocked)]

	members *members
	joined  map[membership]bool
	// listening is the set of kernel.LinkIndex that the reader looks up for each packet.
	listening sync.Map
	senders   senders
	control   []byte
}

var (
	_ kernel.PacedSocket    = (*socket)(nil)
	_ kernel.FilteredSocket = (*socket)(nil)
)

func (c *socket) open() (err error) {
	c.joined = map[membership]bool{}
	c.senders = senders{kind: c.kind, namespace: c.owner.namespace}
	if c.senders.direct, err = c.openSender(); err != nil {
		return err
	}
	if c.routes, err = rtnl.Dial(); err != nil {
		return err
	}
	for _, filter := range []program{
		unicast: c.unicastFilter(), stack: c.stackFilter(), calmPasses: c.passFilter(program{accept}), floodPasses: {drop},
	} {
		if err := c.openRaw(filter); err != nil {
			return err
		}
	}
	if err := c.openLanes(); err != nil {
		return err
	}
	polled := c.fds
	if err := c.discoverPathMTUs(); err != nil {
		return err
	}
	poller, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("epoll_create", err)
	}
	err = unix.SetNonblock(poller, true)
	for place, fd := range polled {
		err = errors.Join(err, unix.EpollCtl(poller, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(place)}))
	}
	if err != nil {
		return errors.Join(err, unix.Close(poller))
	}
	c.poller = os.NewFile(uintptr(poller), "epoll")
	return nil
}

func (c *socket) addDescriptor(domain, style, protocol int, filter program) (int, error) {
	fd, err := unix.Socket(domain, style|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return 0, os.NewSyscallError("socket", err)
	}
	c.fds = append(c.fds, fd)
	return fd, errors.Join(
		attach(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, filter),
		enlarge(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1))
}

// enlarge settles for the system's maximum in a user namespace, where nothing can be forced.
func enlarge(fd, forced, plain int) error {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, bufferRoom) == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, bufferRoom)
}

func (c *socket) openRaw(filter program) error {
	fd, err := c.addDescriptor(domain(c.family), unix.SOCK_RAW, int(c.number()), filter)
	if err != nil {
		return err
	}
	return c.setOptions(fd, byFamily(c.family, map[int]int{unix.IP_PKTINFO: 1, unix.IP_RECVFRAGSIZE: 1}, map[int]int{
		unix.IPV6_RECVPKTINFO: 1, unix.IPV6_RECVFRAGSIZE: 1, unix.IPV6_RECVHOPLIMIT: 1, unix.IPV6_RECVHOPOPTS: 1, unix.IPV6_RECVTCLASS: 1,
	}))
}

// setOptions sets a raw socket's options at the IP level, and has it leave checksums alone.
func (k kind) setOptions(fd int, options map[int]int) (err error) {
	for option, value := range options {
		err = errors.Join(err, unix.SetsockoptInt(fd, level(k.family), option, value))
	}
	if k == mld {
		// At the IPv6 level, the kernel refuses to leave the checksum of ICMPv6 alone.
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_RAW, unix.IPV6_CHECKSUM, -1))
	}
	return err
}

// discoverPathMTUs has Linux heed Packet Too Big for Registers (RFC 7761 §4.4.1), which it does only
// if a socket of the protocol asks for errors. Those would fail the sender's next packet, so they go to
// a socket that is never read, and has the smallest buffer.
func (c *socket) discoverPathMTUs() error {
	if c.family != kernel.IPv6 || c.protocol != kernel.PIM {
		return nil
	}
	fd, err := c.addDescriptor(unix.AF_INET6, unix.SOCK_RAW, int(c.number()), program{drop})
	if err != nil {
		return err
	}
	return errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1))
}

// openLanes binds to the IP ethertype, not to all frames. So a packet is seen once, on the bridge,
// bond or VLAN that it ends up on, and the kernel need not copy what the host transmits.
func (c *socket) openLanes() error {
	ethertype := binary.BigEndian.AppendUint16(nil, byFamily[uint16](c.family, unix.ETH_P_IP, unix.ETH_P_IPV6))
	fanout := (unix.PACKET_FANOUT_CBPF | unix.PACKET_FANOUT_FLAG_UNIQUEID) << 16
	for range laneCount {
		fd, err := c.addDescriptor(unix.AF_PACKET, unix.SOCK_DGRAM, 0, c.wireFilter())
		if err != nil {
			return err
		}
		err = errors.Join(
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16(ethertype)}),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT, fanout))
		if err != nil {
			return fmt.Errorf("packet socket: %w", err)
		}
		if fanout, err = unix.GetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT); err != nil {
			return err
		}
		fanout = fanout&0xffff | unix.PACKET_FANOUT_CBPF<<16
	}
	return nil
}

func (c *socket) listensOn(link kernel.LinkIndex) bool {
	_, listening := c.listening.Load(link)
	return listening
}

func (c *socket) Listen(link kernel.LinkIndex) error {
	if c.closed.Load() {
		return os.ErrClosed
	}
	if c.listensOn(link) {
		return nil
	}
	if err := c.owner.bridges.Claim(link); err != nil {
		return fmt.Errorf("listening for %v: %w", c.kind, err)
	}
	err := c.allMulticast(link, unix.PACKET_ADD_MEMBERSHIP)
	for _, group := range kinds[c.kind].groups {
		if err == nil {
			err = c.members.join(membership{link, group})
		}
	}
	// Only now does the firewall see the groups' packets, so one without a pass means a drop.
	c.listening.Store(link, true)
	if err != nil {
		c.Unlisten(link)
		return fmt.Errorf("listening for %v: %w", c.kind, err)
	}
	return nil
}

func (c *socket) Unlisten(link kernel.LinkIndex) {
	if _, listening := c.listening.LoadAndDelete(link); !listening {
		return
	}
	_ = c.allMulticast(link, unix.PACKET_DROP_MEMBERSHIP) // The link may be gone.
	for _, group := range kinds[c.kind].groups {
		c.leaveUnlessNeeded(membership{link, group})
	}
	c.owner.bridges.Release(link)
}

func (c *socket) allMulticast(link kernel.LinkIndex, option int) error {
	request := &unix.PacketMreq{Ifindex: int32(link), Type: unix.PACKET_MR_ALLMULTI}
	return unix.SetsockoptPacketMreq(c.fds[wire], unix.SOL_PACKET, option, request)
}

func (c *socket) Join(link kernel.LinkIndex, group netip.Addr) error {
	if c.closed.Load() {
		return os.ErrClosed
	}
	if link <= 0 || !c.family.Multicast().Contains(group) {
		return fmt.Errorf("cannot join %v on link %d with the %v socket", group, link, c.kind)
	}
	if err := c.members.join(membership{link, group}); err != nil {
		return fmt.Errorf("joining %v: %w", group, err)
	}
	c.joined[membership{link, group}] = true
	return nil
}

func (c *socket) Leave(link kernel.LinkIndex, group netip.Addr) {
	delete(c.joined, membership{link, group})
	c.leaveUnlessNeeded(membership{link, group})
}

func (c *socket) leaveUnlessNeeded(m membership) {
	if !c.joined[m] && (!c.listensOn(m.link) || !slices.Contains(kinds[c.kind].groups, m.group)) {
		c.members.leave(m)
	}
}

func (c *socket) Close() error {
	if c.closed.Swap(true) {
		return nil
	}
	err := c.poller.Close()
	c.reading.Wait()
	for link := range c.listening.Range {
		c.owner.bridges.Release(link.(kernel.LinkIndex))
	}
	c.listening.Clear()
	return errors.Join(err, c.members.close(), c.closeDescriptors())
}

// closeDescriptors works in parallel, since each packet socket waits out an RCU grace period.
func (c *socket) closeDescriptors() error {
	var closing errgroup.Group
	for _, fd := range slices.Concat(c.fds, c.senders.descriptors()) {
		closing.Go(func() error { return unix.Close(fd) })
	}
	if c.routes != nil {
		closing.Go(c.routes.Close)
	}
	return closing.Wait()
}
