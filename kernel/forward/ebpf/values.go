package ebpf

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/internal/rtnl"
)

// Shorter names for what bpf2go mirrors of program/maps.h.
const (
	maxLinks     = int(bpfConstantMAX_LINKS)
	linksPerPage = len(bpfPage{}.Links)

	ingress = bpfDirectionINGRESS
	egress  = bpfDirectionEGRESS

	hookLate       = bpfHookHOOK_LATE
	hookEarly      = bpfHookHOOK_EARLY
	hookOtherEarly = bpfHookHOOK_OTHER_EARLY
	hookTCX        = bpfHookHOOK_TCX
)

var directions = [...]bpfDirection{ingress, egress}

func (d bpfDirection) String() string { return [...]string{ingress: "ingress", egress: "egress"}[d] }

// keyOf returns the key of a flow in the default instance.
func keyOf(flow forward.Flow) bpfFlowKey {
	return bpfFlowKey{Flow: bpfFlow{Source: wordsOf(flow.Source), Group: wordsOf(flow.Group)}}
}

func wordsOf(address netip.Addr) (words [4]uint32) {
	bytes := address.As16()
	for i, used := 0, bytes[16-address.BitLen()/8:]; len(used) > 0; i, used = i+1, used[4:] {
		words[i] = binary.NativeEndian.Uint32(used)
	}
	return words
}

func addressOf(words [4]uint32, family kernel.Family) netip.Addr {
	var bytes [16]byte
	for i, word := range words {
		binary.NativeEndian.PutUint32(bytes[4*i:], word)
	}
	address, _ := netip.AddrFromSlice(bytes[:family.Bits()/8])
	return address
}

func (f bpfFlow) flow(family kernel.Family) forward.Flow {
	flow := forward.Flow{Group: addressOf(f.Group, family)}
	if f.Source != [4]uint32{} {
		flow.Source = addressOf(f.Source, family)
	}
	return flow
}

// describe takes in what may change of an attached link.
func (l *bpfLink) describe(link *kernel.Link) {
	l.Port.Index, l.Port.Mtu, l.Local = uint32(link.Index), uint32(link.MTU), flag(core.IsLocal(link))
	copy(l.Port.Address[:], link.HardwareAddr)
}

// framingOf refuses a link to which Linux would pass a copy with its Ethernet header, though it is
// not Ethernet (dev_is_mac_header_xmit in linux/if_arp.h).
func framingOf(link rtnl.Link) (bpfFraming, error) {
	switch link.Hardware {
	case unix.ARPHRD_ETHER:
		return bpfFramingETHERNET, nil
	case unix.ARPHRD_LOOPBACK:
		return bpfFramingLOOPBACK, nil
	case unix.ARPHRD_IPGRE, unix.ARPHRD_IP6GRE:
		// A tunnel to a group has both flags.
		if link.Flags&(unix.IFF_POINTOPOINT|unix.IFF_BROADCAST) != unix.IFF_POINTOPOINT {
			return bpfFramingMULTIPOINT, nil
		}
		return bpfFramingBARE, nil
	case unix.ARPHRD_TUNNEL, unix.ARPHRD_TUNNEL6, unix.ARPHRD_SIT, unix.ARPHRD_VOID, unix.ARPHRD_NONE, unix.ARPHRD_RAWIP, unix.ARPHRD_PPP:
		return bpfFramingBARE, nil
	default:
		return 0, fmt.Errorf("the eBPF plane cannot write the header of link type %d: start mcastd with --dataplane kernel", link.Hardware)
	}
}

func flag(set bool) uint32 {
	if set {
		return 1
	}
	return 0
}
