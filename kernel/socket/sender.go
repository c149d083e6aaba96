package socket

import (
	"errors"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/netns"
	"mcastd/kernel/internal/nowait"
)

const (
	// A window is in the kernel's measure, which counts some 2 KiB for a full packet. The least is sent
	// in 100 ms at 1 Mbit/s, so Hellos wait no longer than that, and CoDel sees no standing queue.
	minWindow, maxWindow = 16 << 10, 4 << 20
	// A window that leaves within fastDrain is doubled, and one that takes slowDrain is reset.
	fastDrain, slowDrain = 3 * time.Millisecond, 20 * time.Millisecond
	// maxPaced is how many paths can have a window at one time. Others feel only a full queue.
	maxPaced = 32
)

// path is a link, or for a packet that follows the routing table its destination.
type path struct {
	link        kernel.LinkIndex
	destination netip.Addr
}

func pathOf(packet kernel.Packet) path {
	if packet.Routed() {
		return path{destination: packet.Destination}
	}
	return path{link: packet.Link}
}

// sender is a raw socket that only sends. Linux charges a packet to its socket until the link has
// sent it, so a sender that serves one path shows how much waits there.
type sender struct {
	fd int
	// looping is the present value of the multicast loop option.
	looping bool

	path   path
	window int
	// fullSince is when the window filled. It is zero once all of that has left.
	fullSince time.Time
}

func (k kind) openSender() (*sender, error) {
	fd, err := unix.Socket(domain(k.family), unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, int(k.number()))
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	// A transparent socket may send from an address that the host does not have. Without RECVERR, Linux
	// hides that a queue dropped the packet.
	options := byFamily(k.family, map[int]int{
		unix.IP_TRANSPARENT: 1, unix.IP_RECVERR: 1, unix.IP_MULTICAST_LOOP: 0,
		unix.IP_TOS: internetworkControl, unix.IP_MTU_DISCOVER: unix.IP_PMTUDISC_DONT,
	}, map[int]int{
		unix.IPV6_TRANSPARENT: 1, unix.IPV6_RECVERR: 1, unix.IPV6_MULTICAST_LOOP: 0,
		unix.IPV6_TCLASS: internetworkControl, unix.IPV6_MULTICAST_ALL: 0,
	})
	// With RECVERR, an ICMP error would fail the next packet. None matches a socket bound to a reserved group.
	reserved := byFamily[unix.Sockaddr](k.family,
		&unix.SockaddrInet4{Addr: ip("224.0.0.0").As4()}, &unix.SockaddrInet6{Addr: ip("ff0e::").As16()})
	const controlPriority = 6 // TC_PRIO_INTERACTIVE, the highest that needs no privilege.
	err = errors.Join(
		unix.Bind(fd, reserved), k.setOptions(fd, options),
		attach(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, program{drop}),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0),
		enlarge(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, controlPriority))
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &sender{fd: fd}, nil
}

func (s *sender) setLooping(family kernel.Family, looping bool) error {
	if looping == s.looping {
		return nil
	}
	value := 0
	if looping {
		value = 1
	}
	option := byFamily(family, unix.IP_MULTICAST_LOOP, unix.IPV6_MULTICAST_LOOP)
	if err := unix.SetsockoptInt(s.fd, level(family), option, value); err != nil {
		return err
	}
	s.looping = looping
	return nil
}

func (s *sender) unsent() int {
	size, _ := nowait.Unsent(s.fd) // It cannot fail on an open socket.
	return size
}

// hasRoom reports whether another packet may be sent. A full window must empty first.
func (s *sender) hasRoom() bool {
	unsent := s.unsent()
	switch {
	case s.fullSince.IsZero() && unsent < s.window:
		return true
	case s.fullSince.IsZero():
		s.fullSince = time.Now()
	case unsent == 0:
		if time.Since(s.fullSince) < fastDrain {
			s.window = min(2*s.window, maxWindow)
		}
		s.fullSince = time.Time{}
		return true
	case time.Since(s.fullSince) > slowDrain:
		s.window = minWindow
	}
	return false
}

// senders lends a sender to each path that has paced packets under way.
type senders struct {
	kind      kind
	namespace *netns.Handle
	// direct sends what is not paced.
	direct *sender
	paced  []*sender
}

// forPath returns the sender to use, or nil if the path's window is full.
func (s *senders) forPath(wanted path) *sender {
	for _, paced := range s.paced {
		if paced.path != wanted {
			continue
		}
		if !paced.hasRoom() {
			return nil
		}
		return paced
	}
	idle := s.idle()
	if idle == nil {
		return s.direct
	}
	idle.path, idle.window, idle.fullSince = wanted, minWindow, time.Time{}
	return idle
}

func (s *senders) idle() (idle *sender) {
	for _, paced := range s.paced {
		if paced.unsent() == 0 {
			return paced
		}
	}
	if len(s.paced) == maxPaced {
		return nil
	}
	if s.namespace.Do(func() (err error) { idle, err = s.kind.openSender(); return err }) != nil {
		return nil
	}
	s.paced = append(s.paced, idle)
	return idle
}

func (s *senders) descriptors() (fds []int) {
	if s.direct != nil {
		fds = append(fds, s.direct.fd)
	}
	for _, paced := range s.paced {
		fds = append(fds, paced.fd)
	}
	return fds
}
