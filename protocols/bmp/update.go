package bmp

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/packet/bmp"
)

// family is one of the two that peer-RPF uses, in the order in which it tries them.
type family int

const (
	multicast family = iota
	unicast
	families
)

var bgpFamilies = [families]bgp.Family{multicast: bgp.RF_IPv4_MC, unicast: bgp.RF_IPv4_UC}

// change is what an UPDATE says about one family.
type change struct {
	family             family
	withdrawn, reached []bgp.PathNLRI
	nextHop            netip.Addr
}

// monitor handles a Route Monitoring message (RFC 7854 §4.6).
func (st *Station) monitor(s *sender, n *neighbor, header *bmp.BMPPeerHeader, message []byte) error {
	read := s.addPath.read(n, header, message)
	if read.update == nil {
		return read.err
	}
	attributes, looped := attributesOf(read.update, n)
	prePolicy := !n.isLocRIB() && !header.IsPostPolicy()
	// A damaged route counts as withdrawn (RFC 7606 §2), as does one that BGP would drop as a loop.
	usable := read.usable() && (!looped || !prePolicy)
	changes := changesOf(read.update)
	wanted := slices.DeleteFunc(slices.Clone(changes), func(c change) bool { return prePolicy && s.postPolicy[c.family] })
	switch {
	case !read.usable():
	case len(changes) == 0:
		s.skipped.otherFamily++
	case len(wanted) == 0:
		s.skipped.prePolicy++
	case !usable:
		s.skipped.asLoop++
	}
	for _, c := range wanted {
		if !prePolicy && !n.isLocRIB() {
			st.usePostPolicy(s, c.family)
		}
		table, shared := &n.ribs[c.family], attributes
		shared.nextHop = c.nextHop
		st.withdraw(s, table, c.withdrawn)
		if usable {
			st.reach(s, table, c.reached, &shared)
		} else {
			st.withdraw(s, table, c.reached)
		}
	}
	return read.err
}

func (st *Station) usePostPolicy(s *sender, f family) {
	if s.postPolicy[f] {
		return
	}
	s.postPolicy[f] = true
	for _, n := range s.neighbors {
		if !n.isLocRIB() {
			st.clear(s, &n.ribs[f])
		}
	}
}

func parseUpdate(message []byte, header *bmp.BMPPeerHeader, addPath map[bgp.Family]bgp.BGPAddPathMode) reading {
	option := &bgp.MarshallingOption{AddPath: addPath, Use2ByteAS: header.Flags&bmp.BMP_PEER_FLAG_TWO_AS != 0, ExtendedMessage: true}
	parsed, err := bmp.ParseBMPMessageWithOptions(message, func(bmp.BMPPeerHeader) []*bgp.MarshallingOption {
		return []*bgp.MarshallingOption{option}
	})
	if parsed == nil {
		return reading{err: err}
	}
	body, ok := parsed.Body.(*bmp.BMPRouteMonitoring)
	if !ok || body.BGPUpdate == nil {
		return reading{err: err}
	}
	if update, ok := body.BGPUpdate.Body.(*bgp.BGPUpdate); ok {
		return reading{update, err}
	}
	return reading{err: errors.New("a Route Monitoring message must hold an UPDATE")}
}

func onlyDiscardsAttribute(err error) bool {
	fault, ok := errors.AsType[*bgp.MessageError](err)
	return ok && fault.ErrorHandling == bgp.ERROR_HANDLING_ATTRIBUTE_DISCARD
}

func changesOf(update *bgp.BGPUpdate) (changes []change) {
	add := func(afi uint16, safi uint8, c change) {
		if i := slices.Index(bgpFamilies[:], bgp.NewFamily(afi, safi)); i >= 0 {
			c.family = family(i)
			changes = append(changes, c)
		}
	}
	plain := change{family: unicast, withdrawn: update.WithdrawnRoutes, reached: update.NLRI}
	for _, attribute := range update.PathAttributes {
		switch a := attribute.(type) {
		case *bgp.PathAttributeNextHop:
			plain.nextHop = a.Value
		case *bgp.PathAttributeMpReachNLRI:
			add(a.AFI, a.SAFI, change{reached: a.Value, nextHop: a.Nexthop})
		case *bgp.PathAttributeMpUnreachNLRI:
			add(a.AFI, a.SAFI, change{withdrawn: a.Value})
		}
	}
	// An empty UPDATE is the unicast End-of-RIB (RFC 4724 §2), and may be all that a policy leaves.
	if len(plain.withdrawn)+len(plain.reached) > 0 || len(update.PathAttributes) == 0 {
		changes = append(changes, plain)
	}
	return changes
}

// attributesOf also reports whether the sender's own AS is in the path.
func attributesOf(update *bgp.BGPUpdate, n *neighbor) (found attributes, looped bool) {
	const usualLocalPref = 100
	found.localPref = usualLocalPref
	var wideFirst, wideLength uint32
	for _, attribute := range update.PathAttributes {
		switch a := attribute.(type) {
		case *bgp.PathAttributeAsPath:
			path := n.withoutPrepend(a.Value)
			found.firstAS, found.length = summarize(path)
			looped = looped || holdsAS(path, n.localAS)
		case *bgp.PathAttributeAs4Path:
			wideFirst, wideLength = summarize(a.Value)
			looped = looped || holdsAS(a.Value, n.localAS)
		case *bgp.PathAttributeLocalPref:
			found.localPref = a.Value
		case *bgp.PathAttributeMultiExitDisc:
			found.med = a.Value
		case *bgp.PathAttributeOrigin:
			found.origin = a.Value
		}
	}
	if found.firstAS == bgp.AS_TRANS && wideLength == found.length {
		found.firstAS = wideFirst // RFC 6793 §4.2.3
	}
	if n.localAS != 0 {
		found.external = n.as != n.localAS
	} else {
		found.external = n.as == found.firstAS
	}
	return found, looped
}

// withoutPrepend undoes a habit of FRR 8.4, which reports an external route as it would advertise it:
// with its own AS in front. No external neighbour sends such a path.
func (n *neighbor) withoutPrepend(path []bgp.AsPathParamInterface) []bgp.AsPathParamInterface {
	first, length := summarize(path[:min(len(path), 1)])
	// Where no OPEN has told the sender's AS, it is what stands before the neighbour's.
	own := first == n.localAS || n.localAS == 0 && length > 1 && path[0].GetAS()[1] == n.as
	if first == 0 || first == n.as || !own {
		return path
	}
	rest := bgp.NewAs4PathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, path[0].GetAS()[1:])
	return append([]bgp.AsPathParamInterface{rest}, path[1:]...)
}

// summarize counts a set as one AS, and a confederation's segments as none (RFC 4271 §9.1.2.2).
func summarize[S bgp.AsPathParamInterface](path []S) (first, length uint32) {
	for _, segment := range path {
		if numbers := segment.GetAS(); length == 0 && len(numbers) > 0 && segment.GetType() == bgp.BGP_ASPATH_ATTR_TYPE_SEQ {
			first = numbers[0]
		}
		length += uint32(segment.ASLen())
	}
	return first, length
}

func holdsAS[S bgp.AsPathParamInterface](path []S, as uint32) bool {
	return slices.ContainsFunc(path, func(segment S) bool { return slices.Contains(segment.GetAS(), as) })
}
