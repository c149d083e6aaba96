package bidir

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// rpa is the state of one rendezvous point address (RFC 5015 §3.1.2).
type rpa struct {
	mode    *Mode
	address netip.Addr
	path    base.Path
	floor   floor
	// elections is nil while the RPA is beyond maxElectingRPAs.
	elections map[*base.Link]*election
	trees     []*tree

	cached view
	stale  bool
}

// view is what all the groups of an RPA share.
type view struct {
	// upstream is RPF_interface(RPA). It is nil with no path, where the RPL does not run BIDIR, and while
	// the floor is held down.
	upstream *base.Link
	// df is RPF_DF(RPA), or nil, and dfChanges is that of its election.
	df        *base.Neighbor
	dfChanges uint32
	// forwarding lists the links on which I_am_DF holds, in order. It is replaced, never changed.
	forwarding []kernel.LinkIndex
}

func (m *Mode) rpa(address netip.Addr) *rpa {
	a := m.rpas[address]
	if a == nil {
		a = &rpa{mode: m, address: address, stale: true}
		a.path.Follow(m.router, address, base.Bidir, forward.Flow{Source: address}, a.pathChanged)
		a.floor.holdDown.Init(m.router.Loop, func() {
			a.resetRaises("the upstream DF's metric has stopped rising")
			a.upstreamChanged()
		})
		a.floor.verify.Init(m.router.Loop, a.verifyTimedOut)
		m.rpas[address] = a
	}
	return a
}

func (a *rpa) startElections() {
	m := a.mode
	if a.elections != nil {
		return
	}
	if m.electing >= maxElectingRPAs {
		m.router.WarnRarely("there are too many BIDIR RPs, so the groups of some are not forwarded",
			"rp", a.address, "limit", maxElectingRPAs)
		return
	}
	m.electing++
	a.elections = map[*base.Link]*election{}
	m.tables.rps.Put(a.address, struct{}{})
	a.pathChanged()
}

// closeIfUnused reports whether it has made room for another RPA's elections.
func (a *rpa) closeIfUnused() (freed bool) {
	m := a.mode
	if len(a.trees) > 0 || m.listed[a.address] && len(m.links) > 0 {
		return false
	}
	for _, link := range byIndex(a.elections) {
		a.elections[link].close()
	}
	a.path.Close()
	a.floor.holdDown.Stop()
	a.floor.verify.Stop()
	delete(m.rpas, a.address)
	if a.elections == nil {
		return false
	}
	m.electing--
	m.tables.rps.Delete(a.address)
	return true
}

func byIndex[V any](links map[*base.Link]V) []*base.Link {
	return slices.SortedFunc(maps.Keys(links), func(a, b *base.Link) int { return cmp.Compare(a.Index, b.Index) })
}

// onRPL reports whether this router has a link that the RPA belongs to, or the RPA itself. That link
// need not run PIM: a dummy link with a subnet around the RPA makes the router the root.
func (a *rpa) onRPL() bool {
	if a.path.Status == base.LinkWithoutPIM {
		return a.path.HostLink != nil && a.path.HostLink.Connects(a.address)
	}
	return a.path.Status == base.Connected || a.path.Status == base.ThisRouter
}

func (a *rpa) upstream() *base.Link {
	link := a.path.Link
	if a.path.Status == base.ThisRouter && a.path.HostLink != nil { // RFC 5015 §3.3.1
		link = a.mode.router.Link(a.path.HostLink.Index)
	}
	if _, usable := a.mode.links[link]; !usable {
		return nil
	}
	return link
}

// metricOn is what this router advertises on a link (RFC 5015 §3.5.2). Each equal-cost path counts as
// an RPF interface: where all routes have one metric, two routers could otherwise each be the DF of
// the other's upstream link.
func (a *rpa) metricOn(link *base.Link) packet.Metric {
	if upstream := a.upstream(); upstream == link || a.path.LeadsOver(link) || upstream == nil && !a.onRPL() {
		return infinite
	}
	return a.floor.advertised
}

func (a *rpa) pathChanged() {
	a.updateFloor()
	a.updateElections()
	a.verifyFloorIfRerouted()
	a.markStale()
}

func (a *rpa) updateElections() {
	for _, link := range byIndex(a.mode.links) {
		a.updateElection(link)
	}
}

func (a *rpa) linkChanged(link *base.Link) {
	a.updateElection(link)
	if _, usable := a.mode.links[link]; !usable {
		a.clearJoins(link, "BIDIR is off on the interface")
	}
	if a.cached.upstream != a.upstream() {
		a.markStale()
	}
}

// updateElection starts, ends or informs the election of a link. The RPL has none.
func (a *rpa) updateElection(link *base.Link) {
	_, usable := a.mode.links[link]
	wanted := usable && a.elections != nil && (link != a.upstream() || !a.onRPL())
	switch e := a.elections[link]; {
	case e == nil && wanted:
		a.elections[link] = newElection(a, link)
	case e != nil && wanted:
		e.metricChanged(candidate{link.Address, a.metricOn(link)})
	case e != nil:
		e.close()
	}
}

// hasDownstreamRouters reports whether any other router may be taking its packets from this one.
func (a *rpa) hasDownstreamRouters() bool {
	for link, e := range a.elections {
		if e.isDF() && len(link.Neighbors) > 0 {
			return true
		}
	}
	return false
}

// clearJoins is the event Stop Being DF, for every group.
func (a *rpa) clearJoins(link *base.Link, reason string) {
	for _, t := range a.trees {
		if d := t.find(link); d != nil {
			d.enter(noInfo, reason)
		}
	}
}

// markStale touches the groups, unless the view is stale already and so they are touched.
func (a *rpa) markStale() {
	if a.stale {
		return
	}
	a.stale = true
	for _, t := range a.trees {
		t.Touch()
	}
}

// updatePlane brings the plane up to date at once.
func (a *rpa) updatePlane() {
	for _, t := range a.trees {
		t.Settle()
	}
}

func (a *rpa) view() *view {
	if !a.stale {
		return &a.cached
	}
	a.cached, a.stale = view{}, false
	if a.floor.state == attached {
		a.cached.upstream = a.upstream()
	}
	for link, e := range a.elections {
		if e.isDF() {
			a.cached.forwarding = append(a.cached.forwarding, link.Index)
		} else if link == a.cached.upstream && e.df.elected() {
			a.cached.df, a.cached.dfChanges = link.Neighbor(e.df.address), e.dfChanges
		}
	}
	slices.Sort(a.cached.forwarding)
	return &a.cached
}

func (a *rpa) add(t *tree) {
	t.rpa, t.position = a, len(a.trees)
	a.trees = append(a.trees, t)
	a.startElections()
}

func (a *rpa) remove(t *tree) {
	last := len(a.trees) - 1
	a.trees[t.position] = a.trees[last]
	a.trees[t.position].position = t.position
	a.trees[last], a.trees = nil, a.trees[:last]
	if a.closeIfUnused() && len(a.mode.rpas) > a.mode.electing {
		a.mode.reconcile()
	}
}
