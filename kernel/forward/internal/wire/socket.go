package wire

import (
	"encoding/binary"
	"errors"
	"math"
	"os"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

// The verdicts of a filter.
var (
	Accept = bpf.RetConstant{Val: math.MaxUint32}
	Drop   = bpf.RetConstant{}
)

// Filter replaces a socket's filter.
func Filter(fd int, program []bpf.Instruction) error {
	raw, err := bpf.Assemble(program)
	if err != nil {
		return err
	}
	var filter []unix.SockFilter
	for _, instruction := range raw {
		filter = append(filter, unix.SockFilter{Code: instruction.Op, Jt: instruction.Jt, Jf: instruction.Jf, K: instruction.K})
	}
	err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	return os.NewSyscallError("filtering a socket", err)
}

// Enlarge makes room for a burst in SO_SNDBUF or SO_RCVBUF, as far as privilege allows.
func Enlarge(fd, buffer int) error {
	const size = 4 << 20
	forced := unix.SO_SNDBUFFORCE
	if buffer == unix.SO_RCVBUF {
		forced = unix.SO_RCVBUFFORCE
	}
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, size) == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, buffer, size)
}

// OpenFilteredICMPv6 returns a raw ICMPv6 socket that no message from the network reaches.
func OpenFilteredICMPv6() (int, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_ICMPV6)
	if err != nil {
		return -1, err
	}
	var blocked unix.ICMPv6Filter
	for i := range blocked.Data {
		blocked.Data[i] = ^uint32(0)
	}
	if err := unix.SetsockoptICMPv6Filter(fd, unix.IPPROTO_ICMPV6, unix.ICMPV6_FILTER, &blocked); err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// EtherType returns the family's protocol number on Ethernet.
func EtherType(family kernel.Family) uint16 {
	if family == kernel.IPv4 {
		return unix.ETH_P_IP
	}
	return unix.ETH_P_IPV6
}

// LinkAddress returns the address by which a packet socket names the family's packets on a link.
func LinkAddress(family kernel.Family, link kernel.LinkIndex) *unix.SockaddrLinklayer {
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, EtherType(family)))
	return &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: int(link)}
}
