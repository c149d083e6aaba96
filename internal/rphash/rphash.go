// Package rphash is the hash that chooses among candidate RPs of equal priority (RFC 7761 §4.7.2).
package rphash

import (
	"encoding/binary"
	"net/netip"
)

// Value is Value(G,M,C(i)). The RP with the highest wins.
func Value(group netip.Addr, maskLen uint8, rp netip.Addr) uint32 {
	const multiplier, increment = 1103515245, 12345
	masked := digest(netip.PrefixFrom(group, int(maskLen)).Masked().Addr())
	return (multiplier*((multiplier*masked+increment)^digest(rp)) + increment) % (1 << 31)
}

func digest(address netip.Addr) (sum uint32) {
	bytes := address.As16()
	for at := len(bytes) - address.BitLen()/8; at < len(bytes); at += 4 {
		sum ^= binary.BigEndian.Uint32(bytes[at:])
	}
	return sum
}
