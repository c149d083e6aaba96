// Package bmptest writes the messages of a BGP speaker in AS 64500, with GoBGP's encoder.
package bmptest

import (
	"net/netip"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/packet/bmp"
)

// LocalAS is the speaker's AS.
const LocalAS = 64500

// Neighbor is one view of one of the speaker's sessions.
type Neighbor struct {
	// Address is empty for the Loc-RIB.
	Address string
	AS      uint32
	// Flags are those of the per-peer header.
	Flags         uint8
	Distinguisher uint64
	AddPath       bool
	// PeerType is that of the per-peer header, unless this is the Loc-RIB.
	PeerType uint8
	// NoSentOpen and NoReceivedOpen leave that OPEN of a Peer Up without a body, as FRR may.
	NoSentOpen, NoReceivedOpen bool
}

// Route is a route of a neighbour.
type Route struct {
	Prefix string
	// NextHop is the neighbour's address if empty.
	NextHop   string
	Path      []uint32
	Multicast bool
	ID        uint32
	// More holds further attributes. One replaces the usual attribute of its type.
	More []bgp.PathAttributeInterface
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (n Neighbor) header() bmp.BMPPeerHeader {
	if n.Address == "" {
		return *bmp.NewBMPPeerHeader(bmp.BMP_PEER_TYPE_LOCAL_RIB, n.Flags, n.Distinguisher, netip.Addr{}, LocalAS, netip.IPv4Unspecified(), 0)
	}
	address := netip.MustParseAddr(n.Address)
	return *bmp.NewBMPPeerHeader(n.PeerType, n.Flags, n.Distinguisher, address, n.AS, address, 0)
}

func (n Neighbor) open(as uint32) *bgp.BGPMessage {
	capabilities := []bgp.ParameterCapabilityInterface{bgp.NewCapFourOctetASNumber(as)}
	if n.AddPath {
		capabilities = append(capabilities, bgp.NewCapAddPath([]*bgp.CapAddPathTuple{bgp.NewCapAddPathTuple(bgp.RF_IPv4_UC, bgp.BGP_ADD_PATH_BOTH)}))
	}
	parameters := []bgp.OptionParameterInterface{bgp.NewOptionParameterCapability(capabilities)}
	return must(bgp.NewBGPOpenMessage(bgp.AS_TRANS, 90, netip.MustParseAddr("192.0.2.1"), parameters))
}

// Up returns a Peer Up.
func (n Neighbor) Up() []byte {
	sent, received := n.open(LocalAS), n.open(n.AS)
	if n.NoSentOpen {
		sent.Body = &bgp.BGPKeepAlive{}
	}
	if n.NoReceivedOpen {
		received.Body = &bgp.BGPKeepAlive{}
	}
	return must(bmp.NewBMPPeerUpNotification(n.header(), netip.MustParseAddr("192.0.2.1"), 179, 179, sent, received).Serialize())
}

// Down returns a Peer Down.
func (n Neighbor) Down() []byte {
	return must(bmp.NewBMPPeerDownNotification(n.header(), bmp.BMP_PEER_DOWN_REASON_REMOTE_NO_NOTIFICATION, nil, nil).Serialize())
}

// Announce returns a Route Monitoring message with a route.
func (n Neighbor) Announce(r Route) []byte {
	if r.NextHop == "" {
		r.NextHop = n.Address
	}
	var segments []bgp.AsPathParamInterface
	if len(r.Path) > 0 {
		segments = append(segments, bgp.NewAs4PathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, r.Path))
	}
	attributes := []bgp.PathAttributeInterface{bgp.NewPathAttributeOrigin(0), bgp.NewPathAttributeAsPath(segments)}
	for _, more := range r.More {
		if kind := more.GetType(); kind <= bgp.BGP_ATTR_TYPE_AS_PATH {
			attributes[kind-bgp.BGP_ATTR_TYPE_ORIGIN] = more
		} else {
			attributes = append(attributes, more)
		}
	}
	nextHop := netip.MustParseAddr(r.NextHop)
	if r.Multicast {
		return n.update(nil, append(attributes, must(bgp.NewPathAttributeMpReachNLRI(bgp.RF_IPv4_MC, r.nlri(), nextHop))), nil)
	}
	return n.update(nil, append(attributes, must(bgp.NewPathAttributeNextHop(nextHop))), r.nlri())
}

// Withdraw returns a Route Monitoring message that takes a route back.
func (n Neighbor) Withdraw(r Route) []byte {
	if r.Multicast {
		return n.update(nil, []bgp.PathAttributeInterface{must(bgp.NewPathAttributeMpUnreachNLRI(bgp.RF_IPv4_MC, r.nlri()))}, nil)
	}
	return n.update(r.nlri(), nil, nil)
}

// EndOfRIB returns the marker that follows the neighbour's unicast routes.
func (n Neighbor) EndOfRIB() []byte { return n.update(nil, nil, nil) }

func (r Route) nlri() []bgp.PathNLRI {
	return []bgp.PathNLRI{{NLRI: must(bgp.NewIPAddrPrefix(netip.MustParsePrefix(r.Prefix))), ID: r.ID}}
}

func (n Neighbor) update(withdrawn []bgp.PathNLRI, attributes []bgp.PathAttributeInterface, reached []bgp.PathNLRI) []byte {
	var option bgp.MarshallingOption
	if n.AddPath {
		option.AddPath = map[bgp.Family]bgp.BGPAddPathMode{bgp.RF_IPv4_UC: bgp.BGP_ADD_PATH_BOTH}
	}
	return must(bmp.NewBMPRouteMonitoring(n.header(), bgp.NewBGPUpdateMessage(withdrawn, attributes, reached)).Serialize(&option))
}
