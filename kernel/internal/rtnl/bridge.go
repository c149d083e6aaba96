package rtnl

import (
	"slices"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

// From linux/if_bridge.h.
const (
	vlanSnoopingOption = 1 << 1 // BR_BOOLOPT_MCAST_VLAN_SNOOPING
	vlanMessageLen     = 8      // struct br_vlan_msg
	vlanEntry          = 1      // BRIDGE_VLANDB_ENTRY
	vlanInfo           = 1      // BRIDGE_VLANDB_ENTRY_INFO: a struct bridge_vlan_info
	vlanRangeEnd       = 2      // BRIDGE_VLANDB_ENTRY_RANGE
	vlanRouter         = 6      // BRIDGE_VLANDB_ENTRY_MCAST_ROUTER
	vlanUntagged       = 1 << 2 // BRIDGE_VLAN_INFO_UNTAGGED
)

// VLANID is an IEEE 802.1Q VLAN id.
type VLANID uint16

// TaggedLink is a link with what it says of VLANs.
type TaggedLink struct {
	Link
	// VLAN is the id of a VLAN link.
	VLAN VLANID
	// VLANSnooping is a bridge's mcast_vlan_snooping, with which each VLAN has its own MulticastRouter.
	VLANSnooping bool
}

// TaggedLink returns one link. The error for one that is gone matches unix.ENODEV.
func (c *Conn) TaggedLink(index kernel.LinkIndex) (TaggedLink, error) {
	return get(c, unix.RTM_GETLINK, linkRequest(index), func(m Message) (TaggedLink, bool) {
		link, ok := ParseLink(m)
		tagged, data := TaggedLink{Link: link}, find(after(m.Body, unix.SizeofIfInfomsg), unix.IFLA_LINKINFO, unix.IFLA_INFO_DATA)
		switch kernel.LinkKind(link.Kind) {
		case kernel.VLAN:
			tagged.VLAN = VLANID(short(find(data, unix.IFLA_VLAN_ID), 0))
		case kernel.Bridge:
			tagged.VLANSnooping = number(find(data, unix.IFLA_BR_MULTI_BOOLOPT), 0)&vlanSnoopingOption != 0
		default:
		}
		return tagged, ok
	})
}

// short returns the 16-bit word at an index, or zero past the end.
func short(data []byte, index int) uint16 {
	if len(data) < 2*index+2 {
		return 0
	}
	return native.Uint16(data[2*index:])
}

// BridgeVLAN is a VLAN of a bridge's own port.
type BridgeVLAN struct {
	ID              VLANID
	Untagged        bool
	MulticastRouter uint8
}

func vlanRequest(bridge kernel.LinkIndex) []byte {
	return native.AppendUint32([]byte{unix.AF_BRIDGE, 0, 0, 0}, uint32(bridge))
}

// BridgeVLANs returns the VLANs that a bridge passes up to the host.
func (c *Conn) BridgeVLANs(bridge kernel.LinkIndex) ([]BridgeVLAN, error) {
	parts, err := dump(c, unix.RTM_GETVLAN, vlanRequest(bridge), func(m Message) (vlans []BridgeVLAN, ok bool) {
		for kind, entry := range attributes(after(m.Body, vlanMessageLen)) {
			info := find(entry, vlanInfo)
			first := short(info, 1)
			for id := first; kind == vlanEntry && id <= max(first, short(find(entry, vlanRangeEnd), 0)); id++ {
				vlans = append(vlans, BridgeVLAN{VLANID(id), short(info, 0)&vlanUntagged != 0, octet(find(entry, vlanRouter))})
			}
		}
		return vlans, m.Subject() == bridge
	})
	return slices.Concat(parts...), err
}

// SetVLANMulticastRouter changes BridgeVLAN.MulticastRouter.
func (c *Conn) SetVLANMulticastRouter(bridge kernel.LinkIndex, vlan VLANID, setting uint8) error {
	const onlyOptions = 1 << 6 // BRIDGE_VLAN_INFO_ONLY_OPTS: the VLAN's own flags stay.
	entry := appendAttribute(nil, vlanInfo, native.AppendUint16(native.AppendUint16(nil, onlyOptions), uint16(vlan)))
	entry = appendAttribute(entry, vlanRouter, []byte{setting})
	return c.change(unix.RTM_NEWVLAN, 0, appendAttribute(vlanRequest(bridge), vlanEntry|unix.NLA_F_NESTED, entry))
}

// Subject returns the link that a message about a link or a bridge's VLANs is about.
func (m Message) Subject() kernel.LinkIndex { return kernel.LinkIndex(number(m.Body, 1)) }

// AddAltName gives a link an alternative name, which needs Linux 5.5.
func (c *Conn) AddAltName(index kernel.LinkIndex, name string) error {
	return c.change(unix.RTM_NEWLINKPROP, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_APPEND, altNameRequest(index, name))
}

// RemoveAltName undoes AddAltName.
func (c *Conn) RemoveAltName(index kernel.LinkIndex, name string) error {
	return c.change(unix.RTM_DELLINKPROP, 0, altNameRequest(index, name))
}

func altNameRequest(index kernel.LinkIndex, name string) []byte {
	list := appendAttribute(nil, unix.IFLA_ALT_IFNAME, append([]byte(name), 0))
	return appendAttribute(linkRequest(index), unix.IFLA_PROP_LIST|unix.NLA_F_NESTED, list)
}
