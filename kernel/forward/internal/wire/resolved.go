package wire

import (
	"errors"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// openResolving returns a raw socket that takes whole IP packets, and leaves their link header to the
// kernel's neighbour table. It receives nothing, and loops nothing back.
func openResolving(family kernel.Family, mark int) (int, error) {
	domain, level, loop := unix.AF_INET, unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP
	if family == kernel.IPv6 {
		domain, level, loop = unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP
	}
	fd, err := unix.Socket(domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_RAW)
	if err != nil {
		return -1, err
	}
	err = errors.Join(Filter(fd, []bpf.Instruction{Drop}), Enlarge(fd, unix.SO_SNDBUF), unix.SetsockoptInt(fd, level, loop, 0))
	if err == nil && mark != 0 {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, mark)
	}
	if err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// sendResolved is for the tunnels on which a packet socket wants the far end's address: multipoint GRE,
// and all over IPv6.
func (s *Sender) sendResolved(link kernel.LinkIndex, flow forward.Flow, packet []byte) error {
	if s.family == kernel.IPv4 {
		return unix.Sendmsg(s.resolving, packet, unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(link)}), &unix.SockaddrInet4{Addr: flow.Group.As4()}, 0)
	}
	return unix.Sendmsg(s.resolving, packet, unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(link)}), &unix.SockaddrInet6{Addr: flow.Group.As16()}, 0)
}
