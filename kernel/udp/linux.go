package udp

import (
	"errors"
	"fmt"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/netns"
	"mcastd/kernel/udp/internal/will"
)

const (
	firstSourcePort = 49152
	sourcePorts     = 1<<16 - firstSourcePort
	// networkControl is DSCP CS6, the class of routing protocols (RFC 4594 §3.2).
	networkControl = 0xc0
	// controlPriority is TC_PRIO_INTERACTIVE, the highest that needs no privilege.
	controlPriority = 6
)

// Linux is the kernel's stack, in the namespace in which it was made.
type Linux struct {
	namespace *netns.Handle
	// dialed moves through the source ports, so that one is used again as late as can be.
	dialed     uint
	supervisor supervisor
}

// NewLinux returns the stack of the calling thread's namespace.
func NewLinux() (*Linux, error) {
	namespace, err := netns.Current()
	if err != nil {
		return nil, err
	}
	return &Linux{namespace: namespace}, nil
}

// Close lets go of the namespace and ends the keeper. Sockets are closed by their owners.
func (l *Linux) Close() error { return errors.Join(l.supervisor.keeper.Stop(), l.namespace.Close()) }

type option struct{ level, name, value int }

func (l *Linux) socket(family kernel.Family, options []option) (fd int, err error) {
	domain := [...]int{kernel.IPv4: unix.AF_INET, kernel.IPv6: unix.AF_INET6}[family]
	err = l.namespace.Do(func() (err error) {
		fd, err = unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		return os.NewSyscallError("socket", err)
	})
	if err != nil {
		return 0, err
	}
	for _, o := range options {
		if err := unix.SetsockoptInt(fd, o.level, o.name, o.value); err != nil {
			return 0, errors.Join(os.NewSyscallError("setsockopt", err), unix.Close(fd))
		}
	}
	return fd, nil
}

func socketAddress(address netip.Addr, port uint16) unix.Sockaddr {
	return will.SocketAddress(netip.AddrPortFrom(address, port))
}

// sender is not connected, so that an ICMP error for one datagram does not fail the next.
type sender struct {
	fd     int
	remote netip.AddrPort
	to     unix.Sockaddr

	supervisor *supervisor
	// keeper is the one that has been given the will, if any.
	keeper *will.Keeper
	will   []byte
}

// Dial implements Stack.
func (l *Linux) Dial(link kernel.LinkIndex, local netip.Addr, remote netip.AddrPort) (Sender, error) {
	family := kernel.FamilyOf(local)
	fd, err := l.socket(family, append([...][]option{
		kernel.IPv4: {
			{unix.IPPROTO_IP, unix.IP_TTL, HopLimit}, {unix.IPPROTO_IP, unix.IP_TOS, networkControl},
			{unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, HopLimit}, {unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, 0},
		},
		kernel.IPv6: {
			{unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, HopLimit}, {unix.IPPROTO_IPV6, unix.IPV6_TCLASS, networkControl},
			{unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, HopLimit}, {unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0},
		},
	}[family],
		option{unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, int(link)}, option{unix.SOL_SOCKET, unix.SO_DONTROUTE, 1},
		option{unix.SOL_SOCKET, unix.SO_PRIORITY, controlPriority},
		option{unix.SOL_SOCKET, unix.SO_RCVBUF, 0})) // Nobody reads it, so it gets the least that there is.
	if err != nil {
		return nil, err
	}
	for range sourcePorts {
		err = unix.Bind(fd, socketAddress(local, uint16(firstSourcePort+l.dialed%sourcePorts)))
		if l.dialed++; !errors.Is(err, unix.EADDRINUSE) {
			break
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("binding to %v: %w", local, err), unix.Close(fd))
	}
	return &sender{fd: fd, remote: remote, to: will.SocketAddress(remote), supervisor: &l.supervisor}, nil
}

func (s *sender) Send(payload []byte) error {
	return os.NewSyscallError("sendto", unix.Sendto(s.fd, payload, 0, s.to))
}

func (s *sender) Close() error {
	s.keeper.Revoke(s.fd)
	fd := s.fd
	s.fd, s.keeper = -1, nil
	return os.NewSyscallError("close", unix.Close(fd))
}
