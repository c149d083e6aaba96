package msdp

import (
	"slices"

	"mcastd/protocols/msdp/packet"
)

// verdict is what becomes of an SA entry. Later ones say more about why a source is missing.
type verdict uint8

const (
	accepted verdict = iota
	rpfFailure
	peerASMismatch
	inSSMRange
	globallyFiltered
	filteredByPeer
	overGlobalLimit
	overPeerLimit
	cacheFull
)

const (
	// maxRPsPerFlow keeps the work for one entry constant.
	maxRPsPerFlow = 32
	// maxFeeds bounds the pairs of peer and RP, each of which costs far more than an SA does.
	maxFeeds = 100_000
)

// limit names a bound in the log.
type limit string

func (a *admission) checkFilters(p *peer, flow packet.Entry) verdict {
	switch {
	case a.w.isSSM(flow.Group):
		return inSSMRange
	case !a.w.config.filters.in.permits(flow):
		return globallyFiltered
	case !p.config.filters.in.permits(flow):
		return filteredByPeer
	}
	return accepted
}

func (w *Worker) isSSM(group packet.Addr) bool {
	return w.config.SSM != nil && w.config.SSM.PermitsGroup(group.Netip())
}

// checkLimits judges an SA that would add to the cache.
func (a *admission) checkLimits(offer *offer, held *holding) verdict {
	if why := a.checkPeerLimits(offer); why != accepted {
		return why
	}
	switch {
	case a.w.config.SALimit > 0 && a.w.totals.learned >= a.w.config.SALimit:
		a.logLimit("the global sa-limit", a.w.config.SALimit, offer.peer)
		return overGlobalLimit
	case a.w.totals.learned >= a.w.env.Limits.SAs:
		a.logLimit("the size of the cache", a.w.env.Limits.SAs, offer.peer)
		return cacheFull
	case held.rps >= maxRPsPerFlow:
		a.logLimit("RPs for one source and group", maxRPsPerFlow, offer.peer)
		return cacheFull
	}
	return accepted
}

// checkPeerLimits judges an SA that would add to a peer's share of the cache.
func (a *admission) checkPeerLimits(offer *offer) verdict {
	p := offer.peer
	switch {
	case p.config.SALimit > 0 && p.learned >= p.config.SALimit:
		if !p.overLimit {
			p.overLimit = true
			a.w.env.Log.Warn("MSDP drops new SAs at the peer's sa-limit", "peer", p.address, "value", p.config.SALimit)
		}
		return overPeerLimit
	case offer.feed == nil && a.w.sas.feeds.len() >= maxFeeds:
		a.logLimit("pairs of peer and RP", maxFeeds, p)
		return cacheFull
	}
	return accepted
}

func (a *admission) logLimit(name limit, value int, p *peer) {
	if !a.logged[name] {
		a.logged[name] = true
		a.w.env.Log.Warn("MSDP drops new SAs at a limit", "limit", name, "value", value, "peer", p.address)
	}
}

// evict removes a cached SA that would no longer be accepted.
func (a *admission) evict(id recordID, why verdict) {
	r := *a.w.sas.cache.at(id)
	f := a.w.sas.feeds.at(r.feed)
	if a.w.sas.remove(id); a.w.sas.cache.first(r.flow) == none {
		a.w.rejections.add(r.flow, f.peer, f.origin, why, r.heard)
	}
}

// refilter applies the incoming filters to what a peer has announced.
func (a *admission) refilter(p *peer) {
	for _, f := range p.orderedFeeds() {
		a.w.sas.eachOfFeed(f, func(id recordID, r *record) {
			if why := a.checkFilters(p, r.flow); why != accepted {
				a.evict(id, why)
			}
		})
	}
}

// recheckFeeds removes what a peer's old settings let in and its new ones do not. What passed the
// routing rules stays: a route that has moved since is no reason to cut a stream.
func (a *admission) recheckFeeds(p *peer) {
	for _, f := range p.orderedFeeds() {
		why, _ := a.w.rpf.check(p, f.origin)
		if why == peerASMismatch || why == rpfFailure && f.privileged {
			a.w.sas.eachOfFeed(f, func(id recordID, _ *record) { a.evict(id, why) })
		}
	}
}

// trim removes the youngest of the peers' SAs until no more than the limit are left.
func (a *admission) trim(peers []*peer, limit int, why verdict) {
	total := 0
	for _, p := range peers {
		total += p.learned
	}
	if limit == 0 || total <= limit {
		return
	}
	byAge := make([]uint64, 0, total)
	for _, p := range peers {
		for _, f := range p.feeds {
			a.w.sas.eachOfFeed(f, func(id recordID, r *record) { byAge = append(byAge, uint64(r.created)<<32|uint64(id)) })
		}
	}
	slices.Sort(byAge)
	for _, key := range byAge[limit:] {
		a.evict(recordID(key), why)
	}
}
