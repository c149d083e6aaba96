package rtnl

import (
	"net"
	"slices"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

// Link is what the kernel says of a link.
type Link struct {
	Index kernel.LinkIndex
	Name  string
	// Kind is the driver of a virtual link, such as "bridge".
	Kind         string
	Hardware     uint16 // ARPHRD_*
	HardwareAddr net.HardwareAddr
	Flags        uint32 // IFF_*
	OperState    uint8  // IF_OPER_*
	MTU          int
	// MulticastRouter is a bridge's setting for the host's own port.
	MulticastRouter uint8
	Forwarding      [len(kernel.Families)]bool
	IPv6            bool
	IPv6MTU         int
	Counters        Counters
	AltNames        []string
	// Lower is IFLA_LINK, if that is in this namespace: a stacked link's parent, but also a veth's peer.
	Lower, Master kernel.LinkIndex
	// VRF is the table of a VRF device, or of its port.
	VRF kernel.TableID
}

// Counters is part of struct rtnl_link_stats64.
type Counters struct {
	InBytes, OutBytes, InErrors, OutErrors, InDropped, OutDropped, InMulticast uint64
}

// Up reports whether the link is enabled and has a carrier.
func (l *Link) Up() bool {
	const up = unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP
	return l.Flags&up == up
}

// Places in the arrays of settings: IPV4_DEVCONF_* less one (linux/ip.h), and DEVCONF_* (linux/ipv6.h).
const (
	ipv4Forwarding = 0
	ipv6Forwarding = 0
	ipv6MTU        = 2
	ipv6Disabled   = 26
)

// ParseLink reads RTM_NEWLINK or RTM_DELLINK. It skips those by which a bridge announces its ports.
func ParseLink(m Message) (Link, bool) {
	if len(m.Body) < unix.SizeofIfInfomsg || m.Body[0] != unix.AF_UNSPEC {
		return Link{}, false
	}
	link := Link{Hardware: native.Uint16(m.Body[2:]), Index: kernel.LinkIndex(number(m.Body, 1)), Flags: number(m.Body, 2)}
	for kind, value := range attributes(m.Body[unix.SizeofIfInfomsg:]) {
		switch kind {
		case unix.IFLA_IFNAME:
			link.Name = unix.ByteSliceToString(value)
		case unix.IFLA_ADDRESS:
			link.HardwareAddr = slices.Clone(value)
		case unix.IFLA_MTU:
			link.MTU = int(number(value, 0))
		case unix.IFLA_OPERSTATE:
			link.OperState = octet(value)
		case unix.IFLA_LINKINFO:
			link.parseInfo(value)
		case unix.IFLA_PROP_LIST:
			link.AltNames = parseAltNames(value)
		case unix.IFLA_MASTER:
			link.Master = kernel.LinkIndex(number(value, 0))
		case unix.IFLA_LINK:
			if find(m.Body[unix.SizeofIfInfomsg:], unix.IFLA_LINK_NETNSID) == nil {
				link.Lower = kernel.LinkIndex(number(value, 0))
			}
		case unix.IFLA_AF_SPEC:
			ipv4, ipv6 := find(value, unix.AF_INET, unix.IFLA_INET_CONF), find(value, unix.AF_INET6, unix.IFLA_INET6_CONF)
			link.Forwarding = [...]bool{number(ipv4, ipv4Forwarding) != 0, number(ipv6, ipv6Forwarding) != 0}
			link.IPv6, link.IPv6MTU = ipv6 != nil && number(ipv6, ipv6Disabled) == 0, int(number(ipv6, ipv6MTU))
		case unix.IFLA_STATS64:
			link.Counters = parseCounters(value)
		}
	}
	return link, true
}

func (l *Link) parseInfo(info []byte) {
	l.Kind = unix.ByteSliceToString(find(info, unix.IFLA_INFO_KIND))
	switch kernel.LinkKind(l.Kind) {
	case kernel.Bridge:
		l.MulticastRouter = octet(find(info, unix.IFLA_INFO_DATA, unix.IFLA_BR_MCAST_ROUTER))
	case kernel.VRFDevice:
		l.VRF = kernel.TableID(number(find(info, unix.IFLA_INFO_DATA, unix.IFLA_VRF_TABLE), 0))
	default:
	}
	if kernel.LinkKind(unix.ByteSliceToString(find(info, unix.IFLA_INFO_SLAVE_KIND))) == kernel.VRFDevice {
		l.VRF = kernel.TableID(number(find(info, unix.IFLA_INFO_SLAVE_DATA, unix.IFLA_VRF_PORT_TABLE), 0))
	}
}

func parseAltNames(properties []byte) (names []string) {
	for kind, value := range attributes(properties) {
		if kind == unix.IFLA_ALT_IFNAME {
			names = append(names, unix.ByteSliceToString(value))
		}
	}
	return names
}

func parseCounters(data []byte) (c Counters) {
	data = after(data, 16) // The counts of packets.
	for i, counter := range [...]*uint64{&c.InBytes, &c.OutBytes, &c.InErrors, &c.OutErrors, &c.InDropped, &c.OutDropped, &c.InMulticast} {
		if len(data) >= 8*i+8 {
			*counter = native.Uint64(data[8*i:])
		}
	}
	return c
}

// AllLinks stands for the settings under conf/all.
const AllLinks kernel.LinkIndex = -1

// ParseSettings returns the link that RTM_NEWNETCONF is about, and whether it is about
// ignore_routes_with_linkdown.
func ParseSettings(m Message) (link kernel.LinkIndex, routing bool) {
	const index, ignoreRoutesWithLinkDown = 1, 6 // NETCONFA_*
	settings := after(m.Body, 1)
	return kernel.LinkIndex(number(find(settings, index), 0)), find(settings, ignoreRoutesWithLinkDown) != nil
}

func linkRequest(index kernel.LinkIndex) []byte {
	body := make([]byte, unix.SizeofIfInfomsg)
	native.PutUint32(body[4:], uint32(index))
	return body
}

// Links returns every link.
func (c *Conn) Links() ([]Link, error) { return dump(c, unix.RTM_GETLINK, linkRequest(0), ParseLink) }

// Link returns one link. The error for one that is gone matches unix.ENODEV.
func (c *Conn) Link(index kernel.LinkIndex) (Link, error) {
	return get(c, unix.RTM_GETLINK, linkRequest(index), ParseLink)
}

// SetEnabled sets a link up or down.
func (c *Conn) SetEnabled(index kernel.LinkIndex, enabled bool) error {
	body := linkRequest(index)
	if enabled {
		native.PutUint32(body[8:], unix.IFF_UP)
	}
	native.PutUint32(body[12:], unix.IFF_UP)
	return c.change(unix.RTM_SETLINK, 0, body)
}

// SetMTU changes a link's MTU.
func (c *Conn) SetMTU(index kernel.LinkIndex, mtu int) error {
	return c.change(unix.RTM_SETLINK, 0, appendNumber(linkRequest(index), unix.IFLA_MTU, uint32(mtu)))
}

// Values of Link.MulticastRouter (MDB_RTR_TYPE_*).
const (
	RouterWhileQuerying = 1
	RouterAlways        = 2
)

// SetMulticastRouter changes Link.MulticastRouter.
func (c *Conn) SetMulticastRouter(bridge kernel.LinkIndex, setting uint8) error {
	info := appendAttribute(nil, unix.IFLA_INFO_KIND, []byte("bridge"))
	info = appendAttribute(info, unix.IFLA_INFO_DATA, appendAttribute(nil, unix.IFLA_BR_MCAST_ROUTER, []byte{setting}))
	return c.change(unix.RTM_NEWLINK, 0, appendAttribute(linkRequest(bridge), unix.IFLA_LINKINFO, info))
}
