package msdp

import (
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/protocols/acl"
	"mcastd/protocols/bmp"
	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

// rule is a rule of RFC 3618 §10.1.3.
type rule uint8

const (
	noRule rule = iota
	ownAddress
	peerIsRP      // (i)
	ebgpNextHop   // (ii)
	bgpAdvertiser // (iii)
	routeNextHop  // (iii)
	closestAS     // (iv)
	defaultPeer   // (v)
)

// maxIdleOrigins bounds the RPs that are remembered though nothing of theirs was accepted.
const maxIdleOrigins = 4096

// origin is an RP that recent SAs named, with its peer-RPF neighbour.
type origin struct {
	address packet.Addr
	route   kernel.Route
	path    bmp.Path
	peer    *peer
	rule    rule
	// decided is the generation in which peer and rule were chosen.
	decided uint64
	// reviewed is the peer for which the rejections were last tried.
	reviewed *peer

	index    int
	feeds    int
	rejected map[packet.Entry]*rejection
	heard    tick
	timer    loop.Timer
}

// rpfTable chooses the peer-RPF neighbour of each RP (RFC 3618 §10.1.3).
type rpfTable struct {
	w         *Worker
	origins   []*origin
	byAddress map[packet.Addr]*origin
	// generation moves on whenever any choice may have changed. A choice is made again when it is next
	// needed, and meanwhile the first unreviewed origins wait for their rows to be brought up to date.
	generation uint64
	unreviewed int
	// byAS holds the highest established peer of each AS. It is built when a generation first needs it.
	byAS map[uint32]*peer

	bgp     *bmp.Station
	tracker kernel.Tracker
	routes  *loop.Mailbox[netip.Addr, kernel.Route]
}

func (t *rpfTable) init(w *Worker) {
	t.w = w
	t.byAddress, t.generation = make(map[packet.Addr]*origin), 1
	t.routes = loop.NewMailbox(t.w.loop, func(address netip.Addr, route kernel.Route) {
		if o := t.byAddress[packet.AddrOf(address)]; o != nil {
			o.route = route
			t.followPath(address)
		}
	})
	t.bgp = bmp.New(w.loop, bmp.Env{
		TCP: w.env.TCP, Store: w.env.Store, Log: w.env.Log, PathChanged: t.followPath, NeighborChanged: t.followNeighbor,
	})
}

func (t *rpfTable) start() { t.tracker = t.w.env.Routes.NewTracker(t.routes.Post) }

func (t *rpfTable) stop() {
	for len(t.origins) > 0 {
		t.forgetOrigin(t.origins[0])
	}
	t.tracker.Close()
	t.bgp.Apply(bmp.Config{})
	t.unreviewed, t.byAS = 0, nil
}

func (t *rpfTable) originOf(rp packet.Addr) *origin {
	o := t.byAddress[rp]
	if o == nil {
		o = &origin{address: rp, route: t.tracker.Track(rp.Netip()), index: len(t.origins)}
		t.bgp.Track(rp.Netip())
		o.path = t.bgp.Path(rp.Netip(), o.route)
		o.timer.Init(t.w.loop, func() { t.ageOrigin(o) })
		o.timer.Start(statePeriod)
		t.origins, t.byAddress[rp] = append(t.origins, o), o
		t.decide(o)
		o.reviewed = o.peer
	}
	o.heard = t.w.now()
	return o
}

func (t *rpfTable) ageOrigin(o *origin) {
	if age := t.w.now().since(o.heard); age < statePeriod {
		o.timer.Start(statePeriod - age)
	} else if o.feeds > 0 {
		o.timer.Start(holdDown)
	} else {
		t.forgetOrigin(o)
	}
}

func (t *rpfTable) limitIdleOrigins(o *origin) {
	if o.feeds == 0 && len(t.origins) > t.w.sas.feeds.len()+maxIdleOrigins {
		t.w.totals.unlisted += uint64(len(o.rejected))
		t.forgetOrigin(o)
	}
}

func (t *rpfTable) forgetOrigin(o *origin) {
	for _, r := range ordered(o.rejected) {
		t.w.rejections.remove(r.flow)
	}
	last := len(t.origins) - 1
	t.origins[o.index], t.origins[last].index = t.origins[last], o.index
	t.origins[last], t.origins = nil, t.origins[:last]
	t.unreviewed = min(t.unreviewed, last)
	delete(t.byAddress, o.address)
	o.timer.Stop()
	t.tracker.Untrack(o.address.Netip())
	t.bgp.Untrack(o.address.Netip())
	t.w.tables.origins.Delete(o.address)
}

func (o *origin) peerAddress() packet.Addr {
	if o.peer == nil {
		return 0
	}
	return packet.AddrOf(o.peer.address)
}

func (t *rpfTable) invalidate() {
	t.generation++
	t.unreviewed, t.byAS = len(t.origins), nil
}

func (t *rpfTable) reviewOrigins() {
	for range min(share, t.unreviewed) {
		t.unreviewed--
		t.review(t.origins[t.unreviewed])
	}
}

// review takes at once what a new RPF peer announced before it was one.
func (t *rpfTable) review(o *origin) {
	if t.decide(o); o.reviewed != o.peer {
		o.reviewed = o.peer
		t.w.rejections.retry(ordered(o.rejected))
	}
}

func (t *rpfTable) decide(o *origin) {
	if o.decided == t.generation {
		return
	}
	o.decided = t.generation
	o.peer, o.rule = t.choose(o)
	row := originRow{peer: o.peerAddress(), rule: o.rule}
	if old, ok := t.w.tables.origins.Get(o.address); !ok || old != row {
		t.w.tables.origins.Put(o.address, row)
	}
}

// choose returns the peer-RPF neighbour by the first rule that names an established peer.
func (t *rpfTable) choose(o *origin) (*peer, rule) {
	rp := o.address.Netip()
	if p := t.w.peers.established(rp); p != nil {
		return p, peerIsRP
	}
	if o.route.Local {
		return nil, ownAddress
	}
	if p, rule := t.chooseByRoute(o); p != nil {
		return p, rule
	}
	if p := t.behindUnnumberedHops(o); p != nil {
		return p, routeNextHop
	}
	for _, p := range t.w.peers.defaults {
		if p.session != nil && p.isDefaultFor(o.address) {
			return p, defaultPeer
		}
	}
	return nil, noRule
}

// chooseByRoute breaks a tie among the kernel's equal paths as rule (iv) does, by the highest address.
func (t *rpfTable) chooseByRoute(o *origin) (best *peer, _ rule) {
	if o.followsBGP() {
		return t.chooseByPath(o.path)
	}
	for _, hop := range o.route.NextHops {
		if p := t.w.peers.established(hop.Gateway); p != nil && (best == nil || best.address.Less(p.address)) {
			best = p
		}
	}
	return best, routeNextHop
}

// isUnnumbered reports whether a next hop has no address that could be a peer's: it is IPv6 (RFC 8950), or
// the stand-in that zebra writes for that.
func isUnnumbered(hop kernel.NextHop) bool {
	return hop.Gateway.Is6() || hop.Gateway == netip.AddrFrom4([4]byte{169, 254, 0, 1})
}

// behindUnnumberedHops is rule (iii) for such next hops. It takes the highest peer to which every path
// begins as a path to the RP does.
func (t *rpfTable) behindUnnumberedHops(o *origin) *peer {
	if o.path.Multicast || !slices.ContainsFunc(o.route.NextHops, isUnnumbered) {
		return nil
	}
	elsewhere := func(hop kernel.NextHop) bool {
		return !isUnnumbered(hop) || !slices.ContainsFunc(o.route.NextHops, func(other kernel.NextHop) bool {
			return other.Link == hop.Link && other.Gateway == hop.Gateway
		})
	}
	for _, p := range slices.Backward(t.w.peers.list) {
		if p.session != nil && len(p.route.NextHops) > 0 && !slices.ContainsFunc(p.route.NextHops, elsewhere) {
			return p
		}
	}
	return nil
}

func (p *peer) isDefaultFor(rp packet.Addr) bool {
	return slices.ContainsFunc(p.config.DefaultFor, func(policy *acl.Policy) bool { return policy.PermitsSource(rp.Netip()) })
}

// check judges an RP's SAs from a peer. A mesh member's need no peer-RPF (RFC 3618 §10.2), and nor
// do those that a default peer's policy permits (RFC 8916, default-peer).
func (t *rpfTable) check(p *peer, o *origin) (_ verdict, privileged bool) {
	t.decide(o)
	switch {
	case p.failsPeerAS():
		return peerASMismatch, false
	case o.peer == p:
		return accepted, o.rule == defaultPeer
	case p.config.MeshGroup != "", o.rule != ownAddress && p.isDefaultFor(o.address):
		return accepted, true
	}
	return rpfFailure, false
}
