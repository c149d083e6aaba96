package msdp

import (
	"net/netip"

	"mcastd/protocols/bmp"
	"mcastd/protocols/msdp/packet"
)

// The administrative distances that routers usually give to BGP's routes. The kernel's routes show
// the first for both kinds.
const ebgpDistance, ibgpDistance = 20, 200

func (t *rpfTable) followPath(rp netip.Addr) {
	if o := t.byAddress[packet.AddrOf(rp)]; o != nil {
		o.path, o.decided = t.bgp.Path(rp, o.route), 0
		t.review(o)
	}
}

// followNeighbor verifies peer-as again when BGP's view of a peer changes.
func (t *rpfTable) followNeighbor(address netip.Addr) {
	p, as := t.w.peers.byAddress[address], t.bgp.NeighborAS(address)
	if p == nil || p.bgpAS == as {
		return
	}
	wasRefused := p.failsPeerAS()
	p.bgpAS = as
	t.invalidate()
	p.publish()
	if p.failsPeerAS() {
		t.w.env.Log.Warn("MSDP rejects the peer's SAs: BGP has it in another AS", "peer", address, "peer-as", p.config.AS, "bgp-as", as)
		t.w.admission.recheckFeeds(p)
	} else if wasRefused {
		t.w.rejections.retry(ordered(t.w.rejections.byFlow))
	}
}

func (p *peer) failsPeerAS() bool { return p.config.AS != 0 && p.bgpAS != 0 && p.config.AS != p.bgpAS }

// as is the AS that the peer resides in, or zero if that is not known.
func (p *peer) as() uint32 {
	if p.bgpAS != 0 {
		return p.bgpAS
	}
	return p.config.AS
}

// followsBGP reports whether the Peer-RPF route (RFC 3618 §10.1.2) is BGP's, not the kernel's.
func (o *origin) followsBGP() bool {
	switch {
	case !o.path.Prefix.IsValid():
		return false
	case o.path.Multicast || !o.route.Reachable():
		return true
	case o.path.Prefix != o.route.Prefix:
		return o.path.Prefix.Bits() > o.route.Prefix.Bits()
	case o.path.External:
		return o.route.Preference >= ebgpDistance
	}
	return o.route.Preference == ebgpDistance || o.route.Preference >= ibgpDistance
}

// chooseByPath is rules (ii) to (iv). The next hop counts behind a route reflector too (RFC 4611 §3.4).
func (t *rpfTable) chooseByPath(path bmp.Path) (*peer, rule) {
	if p := t.w.peers.established(path.NextHop); p != nil && (path.External || path.NextHop != path.Advertiser) {
		return p, ebgpNextHop
	}
	if p := t.w.peers.established(path.Advertiser); p != nil {
		return p, bgpAdvertiser
	}
	return t.highestInAS(path.ClosestAS), closestAS
}

func (t *rpfTable) highestInAS(as uint32) *peer {
	if t.byAS == nil {
		t.byAS = make(map[uint32]*peer)
		for _, p := range t.w.peers.list {
			if p.session != nil && p.as() != 0 && !p.failsPeerAS() {
				t.byAS[p.as()] = p
			}
		}
	}
	return t.byAS[as]
}
