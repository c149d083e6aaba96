package msdp

import (
	"encoding/binary"

	"mcastd/kernel"
	"mcastd/protocols/msdp/packet"
)

// Offsets in an IPv4 header.
const (
	totalLengthAt = 2
	ttlAt         = 8
	sourceAt      = 12
	destinationAt = 16
)

// datagram is a whole IPv4 packet with a sound header, as an SA carries it (RFC 3618 §8).
type datagram []byte

// parseDatagram returns the packet at the start of data, or nil unless it is sound and belongs to
// the flow (RFC 3618 §12.2.1).
func parseDatagram(data []byte, flow packet.Entry) datagram {
	least := kernel.IPv4.HeaderLen()
	if len(data) < least || data[0]>>4 != 4 {
		return nil
	}
	header, total := datagram(data).headerLen(), int(binary.BigEndian.Uint16(data[totalLengthAt:]))
	if header < least || total < header || total > len(data) || kernel.Checksum(data[:header]) != 0 {
		return nil
	}
	source, group := binary.BigEndian.Uint32(data[sourceAt:]), binary.BigEndian.Uint32(data[destinationAt:])
	if flow != (packet.Entry{Group: packet.Addr(group), Source: packet.Addr(source)}) {
		return nil
	}
	return data[:total]
}

func (d datagram) headerLen() int { return int(d[0]&0x0f) * 4 }

func (d datagram) ttl() uint8 { return d[ttlAt] }
