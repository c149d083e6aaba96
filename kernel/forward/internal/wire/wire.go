// Package wire sends the packets that a plane forwards in user space, and sets up the planes' sockets.
package wire

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// RFC 4443 §2.4 (f) demands a limit on errors.
const errorsPerSecond, errorBurst = 100, 50

// Sender implements the sending half of core.Backend. It never blocks.
type Sender struct {
	family    kernel.Family
	frames    int
	icmp      int
	resolving int
	errors    *rate.Limiter
}

// Open opens the sockets in the namespace of the calling thread. Forwarded packets carry the mark.
func Open(family kernel.Family, mark int) (*Sender, error) {
	s := &Sender{family: family, icmp: -1, resolving: -1, errors: rate.NewLimiter(errorsPerSecond, errorBurst)}
	var err error
	if s.frames, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0); err != nil {
		return nil, os.NewSyscallError("opening a packet socket", err)
	}
	err = Enlarge(s.frames, unix.SO_SNDBUF)
	if err == nil && mark != 0 {
		err = unix.SetsockoptInt(s.frames, unix.SOL_SOCKET, unix.SO_MARK, mark)
	}
	if err == nil {
		s.resolving, err = openResolving(family, mark)
	}
	if err == nil && family == kernel.IPv6 {
		s.icmp, err = OpenFilteredICMPv6()
	}
	if err != nil {
		return nil, errors.Join(os.NewSyscallError("preparing to send packets", err), s.Close())
	}
	return s, nil
}

// Transmit puts a packet on a link. A link that is down or gone has no receivers, so that is no error.
// Any other, such as a full queue, is a *kernel.SendError.
func (s *Sender) Transmit(link *kernel.Link, flow forward.Flow, packet []byte) error {
	to := LinkAddress(s.family, link.Index)
	if link.HardwareAddr != nil {
		to.Addr, to.Halen = groupAddress(flow.Group), 6
	}
	err := unix.Sendto(s.frames, packet, 0, to)
	if link.HardwareAddr == nil && errors.Is(err, unix.EINVAL) {
		err = s.sendResolved(link.Index, flow, packet)
	}
	if err == nil || errors.Is(err, unix.ENETDOWN) || errors.Is(err, unix.ENXIO) {
		return nil
	}
	return &kernel.SendError{Link: link.Index, Err: os.NewSyscallError("sending on "+link.Name, err)}
}

// groupAddress maps a group to Ethernet (RFC 1112 §6.4, RFC 2464 §7).
func groupAddress(group netip.Addr) [8]byte {
	b := group.As16()
	if group.Is4() {
		return [8]byte{0x01, 0x00, 0x5e, b[13] & 0x7f, b[14], b[15]}
	}
	return [8]byte{0x33, 0x33, b[12], b[13], b[14], b[15]}
}

// TooBig sends Packet Too Big to the source (RFC 4443 §3.2).
func (s *Sender) TooBig(flow forward.Flow, packet []byte, mtu int) {
	const packetTooBig, longestQuote = 2, 1280 - 40 - 8
	if isICMPv6Error(packet) || !s.errors.Allow() {
		return
	}
	message := binary.BigEndian.AppendUint32([]byte{packetTooBig, 0, 0, 0}, uint32(mtu))
	message = append(message, packet[:min(len(packet), longestQuote)]...)
	_ = unix.Sendto(s.icmp, message, 0, &unix.SockaddrInet6{Addr: flow.Source.As16()}) // There may be no route back.
}

// isICMPv6Error finds what must never be answered with an error (RFC 4443 §2.4 (e.1)).
func isICMPv6Error(packet []byte) bool {
	const nextHeader, headerLen, firstInformational = 6, 40, 128
	return packet[nextHeader] == unix.IPPROTO_ICMPV6 && len(packet) > headerLen && packet[headerLen] < firstInformational
}

// Close closes the sockets.
func (s *Sender) Close() error {
	err := unix.Close(s.frames)
	for _, fd := range [...]int{s.icmp, s.resolving} {
		if fd >= 0 {
			err = errors.Join(err, unix.Close(fd))
		}
	}
	return err
}
