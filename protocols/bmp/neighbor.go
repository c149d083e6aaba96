package bmp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/packet/bmp"
)

// maxNeighbors bounds one sender's neighbours, each of which a lookup visits.
const maxNeighbors = 4096

// neighbor is a BGP session of a sender, or its Loc-RIB (RFC 9069).
type neighbor struct {
	address netip.Addr
	as      uint32
	id      netip.Addr
	// localAS is the sender's own, or zero if no Peer Up has told of it.
	localAS uint32
	addPath map[bgp.Family]bgp.BGPAddPathMode
	ribs    [families]rib
}

func (n *neighbor) isLocRIB() bool { return !n.address.IsValid() }

// receive handles one message. Those that say nothing of routes are skipped, as are unknown types.
func (st *Station) receive(s *sender, kind uint8, message []byte) error {
	if kind != bmp.BMP_MSG_ROUTE_MONITORING && kind != bmp.BMP_MSG_PEER_UP_NOTIFICATION && kind != bmp.BMP_MSG_PEER_DOWN_NOTIFICATION {
		s.skipped.messageType++
		return nil
	}
	var header bmp.BMPPeerHeader
	if err := header.DecodeFromBytes(message[bmp.BMP_HEADER_SIZE:]); err != nil {
		return err
	}
	switch {
	case !inDefaultInstance(&header):
		s.skipped.otherInstance++
		return nil
	case kind == bmp.BMP_MSG_ROUTE_MONITORING && header.IsAdjRIBOut():
		s.skipped.adjRIBOut++
		return nil
	case kind == bmp.BMP_MSG_PEER_DOWN_NOTIFICATION:
		st.removeNeighbor(s, header.PeerAddress)
		return nil
	}
	n := st.neighborOf(s, &header)
	switch {
	case n == nil:
		return fmt.Errorf("a sender may report on only %d neighbours", maxNeighbors)
	case kind == bmp.BMP_MSG_PEER_UP_NOTIFICATION:
		return n.peerUp(message)
	}
	return st.monitor(s, n, &header, message)
}

// inDefaultInstance also takes a Local Instance Peer (RFC 7854 §4.2) whose distinguisher names no instance.
// BIRD reports its iBGP neighbours so.
func inDefaultInstance(header *bmp.BMPPeerHeader) bool {
	switch header.PeerType {
	case bmp.BMP_PEER_TYPE_GLOBAL, bmp.BMP_PEER_TYPE_LOCAL, bmp.BMP_PEER_TYPE_LOCAL_RIB:
		return header.PeerDistinguisher == 0
	default:
		return false
	}
}

// neighborOf adds a neighbour at its first message of any type, unless there are too many. A Peer Up
// may be repeated for each view of one session, so it clears nothing.
func (st *Station) neighborOf(s *sender, header *bmp.BMPPeerHeader) *neighbor {
	i, ok := s.findNeighbor(header.PeerAddress)
	if !ok {
		if len(s.neighbors) >= maxNeighbors {
			return nil
		}
		s.neighbors = slices.Insert(s.neighbors, i, &neighbor{address: header.PeerAddress})
	}
	n := s.neighbors[i]
	if n.id = header.PeerBGPID; n.as != header.PeerAS {
		n.as = header.PeerAS
		st.neighborNews.Post(n.address, struct{}{})
	}
	return n
}

func (st *Station) removeNeighbor(s *sender, address netip.Addr) {
	i, ok := s.findNeighbor(address)
	if !ok {
		return
	}
	for f := range families {
		st.clear(s, &s.neighbors[i].ribs[f])
	}
	s.neighbors = slices.Delete(s.neighbors, i, i+1)
	st.neighborNews.Post(address, struct{}{})
}

// peerUp learns from the two OPENs how the session's routes are encoded (RFC 7854 §4.10).
func (n *neighbor) peerUp(message []byte) error {
	const addressAndPortsLen = 20
	ours, rest, err := nextOpen(message[min(len(message), bmp.BMP_HEADER_SIZE+bmp.BMP_PEER_HEADER_SIZE+addressAndPortsLen):])
	if err != nil {
		return err
	}
	theirs, _, err := nextOpen(rest)
	if err != nil {
		return err
	}
	n.localAS, n.addPath = ours.as, make(map[bgp.Family]bgp.BGPAddPathMode)
	for _, f := range bgpFamilies {
		agreed := ours.addPath[f]&bgp.BGP_ADD_PATH_RECEIVE != 0 && theirs.addPath[f]&bgp.BGP_ADD_PATH_SEND != 0
		if agreed || n.isLocRIB() && ours.addPath[f] != bgp.BGP_ADD_PATH_NONE {
			n.addPath[f] = bgp.BGP_ADD_PATH_RECEIVE
		}
	}
	return nil
}

type capabilities struct {
	as      uint32
	addPath map[bgp.Family]bgp.BGPAddPathMode
}

// nextOpen takes an OPEN with no body as one with no capabilities. FRR sends that for an OPEN of which it
// has kept no copy.
func nextOpen(data []byte) (found capabilities, rest []byte, err error) {
	var header bgp.BGPHeader
	if err := header.DecodeFromBytes(data); err != nil {
		return found, nil, err
	}
	if header.Type != bgp.BGP_MSG_OPEN || header.Len < bgp.BGP_HEADER_LENGTH || int(header.Len) > len(data) {
		return found, nil, errors.New("a Peer Up must hold two OPENs")
	}
	if header.Len > bgp.BGP_HEADER_LENGTH {
		var open bgp.BGPOpen
		if err := open.DecodeFromBytes(data[bgp.BGP_HEADER_LENGTH:header.Len:header.Len]); err != nil {
			return found, nil, err
		}
		found = capabilitiesOf(&open)
	}
	return found, data[header.Len:], nil
}

func capabilitiesOf(open *bgp.BGPOpen) capabilities {
	found := capabilities{as: uint32(open.MyAS), addPath: make(map[bgp.Family]bgp.BGPAddPathMode)}
	for _, parameter := range open.OptParams {
		list, ok := parameter.(*bgp.OptionParameterCapability)
		if !ok {
			continue
		}
		for _, capability := range list.Capability {
			switch capability := capability.(type) {
			case *bgp.CapFourOctetASNumber:
				found.as = capability.CapValue
			case *bgp.CapAddPath:
				for _, tuple := range capability.Tuples {
					found.addPath[tuple.Family] = tuple.Mode
				}
			}
		}
	}
	return found
}
