package rtnl

import (
	"cmp"
	"net/netip"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

// ifaProto is IFA_PROTO, which Linux has kept since 5.18.
const ifaProto = 11

// Address is what the kernel says of an address.
type Address struct {
	kernel.Address
	Link  kernel.LinkIndex
	Flags uint32 // IFA_F_*
	// Protocol tells who added the address.
	Protocol uint8
}

// Usable reports whether packets may be sent from the address.
func (a Address) Usable() bool { return a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0 }

// ParseAddress reads RTM_NEWADDR or RTM_DELADDR.
func ParseAddress(m Message) (Address, bool) {
	family, ok := m.Family()
	if !ok || len(m.Body) < unix.SizeofIfAddrmsg {
		return Address{}, false
	}
	address := Address{Link: kernel.LinkIndex(number(m.Body, 1)), Flags: uint32(m.Body[2])}
	var local, peer netip.Addr
	for kind, value := range attributes(m.Body[unix.SizeofIfAddrmsg:]) {
		switch kind {
		case unix.IFA_LOCAL:
			local, _ = netip.AddrFromSlice(value)
		case unix.IFA_ADDRESS:
			peer, _ = netip.AddrFromSlice(value)
		case unix.IFA_FLAGS:
			address.Flags = number(value, 0)
		case ifaProto:
			address.Protocol = octet(value)
		}
	}
	address.Local = cmp.Or(local, peer)
	address.Subnet = netip.PrefixFrom(cmp.Or(peer, local), int(m.Body[1])).Masked()
	address.Scope = scopeOf(m.Body[3])
	address.Secondary, address.Deprecated = address.Flags&unix.IFA_F_SECONDARY != 0, address.Flags&unix.IFA_F_DEPRECATED != 0
	// `ip address add GROUP autojoin` lists a membership among the addresses.
	return address, family.Has(address.Local) && address.Subnet.IsValid() && !address.Local.IsMulticast()
}

func scopeOf(scope uint8) kernel.Scope {
	switch {
	case scope >= unix.RT_SCOPE_HOST:
		return kernel.HostScope
	case scope == unix.RT_SCOPE_LINK:
		return kernel.LinkScope
	default:
		return kernel.GlobalScope
	}
}

// Addresses returns the addresses of a link, or of every link if it is zero, in the kernel's order.
func (c *Conn) Addresses(link kernel.LinkIndex) (all []Address, err error) {
	for _, family := range addressFamilies {
		body := native.AppendUint32([]byte{family, 0, 0, 0}, uint32(link))
		some, err := dump(c, unix.RTM_GETADDR, body, func(m Message) (Address, bool) {
			// A kernel that lacks the family answers with all the others.
			address, ok := ParseAddress(m)
			return address, ok && m.Body[0] == family
		})
		if err != nil {
			return nil, err
		}
		all = append(all, some...)
	}
	return all, nil
}

func addressRequest(link kernel.LinkIndex, address netip.Prefix) []byte {
	local := address.Addr()
	body := []byte{addressFamilies[kernel.FamilyOf(local)], uint8(address.Bits()), 0, unix.RT_SCOPE_UNIVERSE}
	if local.IsLoopback() {
		body[3] = unix.RT_SCOPE_HOST
	}
	body = native.AppendUint32(body, uint32(link))
	return appendAttribute(appendAttribute(body, unix.IFA_LOCAL, local.AsSlice()), unix.IFA_ADDRESS, local.AsSlice())
}

// AddAddress adds an address, marked with a protocol.
func (c *Conn) AddAddress(link kernel.LinkIndex, address netip.Prefix, protocol uint8) error {
	body := appendAttribute(addressRequest(link, address), ifaProto, []byte{protocol})
	return c.change(unix.RTM_NEWADDR, unix.NLM_F_CREATE|unix.NLM_F_EXCL, body)
}

// RemoveAddress removes an address.
func (c *Conn) RemoveAddress(link kernel.LinkIndex, address netip.Prefix) error {
	return c.change(unix.RTM_DELADDR, 0, addressRequest(link, address))
}
