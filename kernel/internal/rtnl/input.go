package rtnl

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

// CheckInput asks whether the IP stack would take an IPv4 packet that arrives on a link. It gives a Refusal
// for a source that fails rp_filter or is the host's own. The firewall has no part in the answer. A group
// must be in 224.0.0.0/24: of any other, and in IPv6, the kernel asks its multicast routes instead.
func (c *Conn) CheckInput(link kernel.LinkIndex, source, destination netip.Addr) error {
	body := make([]byte, unix.SizeofRtMsg, 64)
	body[0], body[1], body[2] = addressFamilies[kernel.FamilyOf(source)], uint8(source.BitLen()), uint8(source.BitLen())
	body = appendAttribute(body, unix.RTA_SRC, source.AsSlice())
	body = appendAttribute(body, unix.RTA_DST, destination.AsSlice())
	return c.request(unix.RTM_GETROUTE, 0, appendNumber(body, unix.RTA_IIF, uint32(link)), func(Message) {})
}
