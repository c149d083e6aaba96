package socket

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

// details is what the kernel tells of a packet besides its bytes.
type details struct {
	kernel.Packet
	reassembled bool
	overflows   uint32
}

func parseControl(control []byte) (d details) {
	type option struct{ level, name int32 }
	for len(control) > 0 {
		header, value, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil || len(value) < 4 {
			break
		}
		control = rest
		switch first := binary.NativeEndian.Uint32(value); (option{header.Level, header.Type}) {
		case option{unix.SOL_SOCKET, unix.SO_RXQ_OVFL}:
			d.overflows = first
		case option{unix.IPPROTO_IP, unix.IP_PKTINFO}:
			d.Link = kernel.LinkIndex(first)
		case option{unix.IPPROTO_IPV6, unix.IPV6_PKTINFO}:
			d.Destination, d.Link = netip.AddrFrom16([16]byte(value)), kernel.LinkIndex(binary.NativeEndian.Uint32(value[16:]))
		case option{unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT}:
			d.HopLimit = uint8(first)
		case option{unix.IPPROTO_IPV6, unix.IPV6_TCLASS}:
			d.TrafficClass = uint8(first)
		case option{unix.IPPROTO_IPV6, unix.IPV6_HOPOPTS}:
			d.RouterAlert, _, _ = hopByHop(value)
		case option{unix.IPPROTO_IP, unix.IP_RECVFRAGSIZE}, option{unix.IPPROTO_IPV6, unix.IPV6_RECVFRAGSIZE}:
			d.reassembled = true
		}
	}
	return d
}
