package msdp

import (
	"slices"

	"mcastd/protocols/acl"
	"mcastd/protocols/bmp"
)

// Apply takes a new configuration. It disturbs only what the difference concerns.
func (w *Worker) Apply(config Config) {
	if w.config.Enabled && (!config.Enabled || config.Name != w.config.Name) {
		w.endInstance()
	}
	if !config.Enabled {
		return
	}
	old := w.config
	w.config = config
	if !old.Enabled {
		w.startInstance()
	}
	if !w.host.Policy.Equal(config.addresses) {
		w.host.Policy, w.host.changed = config.addresses, true
	}
	w.bgp.Apply(config.BMP)
	inChanged := !old.filters.in.equal(config.filters.in) || !old.SSM.Equal(config.SSM)
	changed := w.applyPeers(inChanged)
	if old.SALimit != config.SALimit {
		w.trim(w.peers, config.SALimit, overGlobalLimit)
	}
	if changed || inChanged || old.SALimit != config.SALimit {
		w.retry(ordered(w.rejected))
	}
	if !old.SSM.Equal(config.SSM) {
		w.reoriginate()
	}
	w.followOriginatingRP()
	w.publishStale(promptRows)
}

func (w *Worker) startInstance() {
	w.tables = newTables(w.env.Store, instancePath(w.config.Name), w.epoch)
	w.tables.summary.Put(struct{}{}, w.totals)
	w.watchHost()
	w.rpf.tracker = w.env.Routes.NewTracker(w.rpf.routes.Post)
	w.reoriginate()
}

func (w *Worker) endInstance() {
	for _, p := range w.peers {
		w.removePeer(p)
	}
	for _, f := range w.feeds.all() {
		w.dropFeed(f)
	}
	for len(w.rpf.origins) > 0 {
		w.forgetOrigin(w.rpf.origins[0])
	}
	w.rpf.tracker.Close()
	w.bgp.Apply(bmp.Config{})
	w.unwatchHost()
	w.order.delay.Stop()
	w.held.clear()
	w.compactOrder()
	w.tables.close()
	clear(w.overLimit)
	w.config, w.tables, w.totals = Config{}, nil, summaryRow{}
	w.peers, w.defaults, w.readers, w.writers, w.touched = nil, nil, nil, nil, nil
	w.staleRows, w.local.backlog, w.rpf.unreviewed, w.rpf.byAS = nil, nil, 0, nil
}

// applyPeers reports whether the terms on which any peer's SAs are accepted have changed.
func (w *Worker) applyPeers(recheckAll bool) (changed bool) {
	previous := w.peers
	w.peers, w.defaults = make([]*peer, 0, len(w.config.Peers)), nil
	for _, config := range w.config.Peers {
		p := w.byAddress[config.Address]
		if p == nil {
			p = w.newPeer(config.Address)
		}
		w.peers = append(w.peers, p)
		if len(config.DefaultFor) > 0 {
			w.defaults = append(w.defaults, p)
		}
	}
	for _, p := range previous {
		if _, kept := slices.BinarySearchFunc(w.peers, p, comparePeers); !kept {
			w.removePeer(p)
		}
	}
	olds := make([]PeerConfig, len(w.peers))
	for i, p := range w.peers {
		olds[i], p.config = p.config, w.config.Peers[i]
	}
	for i, p := range w.peers {
		w.applySession(p, &olds[i])
		changed = w.applyPolicy(p, &olds[i], recheckAll) || changed
	}
	return changed
}

func comparePeers(a, b *peer) int { return a.address.Compare(b.address) }

func (w *Worker) applySession(p *peer, old *PeerConfig) {
	config := &p.config
	if config.KeyUnused && !old.KeyUnused {
		w.env.Log.Warn("MSDP key has no crypto-algorithm, so the session is not signed", "peer", p.address)
	}
	if !old.Address.IsValid() || old.Enabled != config.Enabled || old.Source != config.Source ||
		old.SourceAddress != config.SourceAddress || old.Key != config.Key || !old.Chain.Equal(config.Chain) {
		w.trackPeer(p)
		w.reconcile(p)
	}
	if old.ConnectRetry != config.ConnectRetry && p.retry.Running() {
		p.retry.Hasten(w.retryPause(p))
		w.touch(p)
	}
	s := p.session
	if s == nil {
		return
	}
	if old.Hold != config.Hold {
		s.hold.Start(config.Hold)
		w.touch(p)
	}
	if old.KeepAlive != config.KeepAlive {
		// The peer's hold timer may have been shortened to match, so it should hear from us now.
		s.keepAlive.Start(0)
	}
	w.setOutPolicy(s)
}

func (w *Worker) applyPolicy(p *peer, old *PeerConfig, recheck bool) (changed bool) {
	config := &p.config
	if old.MeshGroup != config.MeshGroup || old.AS != config.AS ||
		!slices.EqualFunc(old.DefaultFor, config.DefaultFor, (*acl.Policy).Equal) {
		w.invalidateRPF()
		w.recheckFeeds(p)
		w.publishPeer(p)
		changed = true
	}
	if old.MeshGroup != config.MeshGroup && old.MeshGroup != "" {
		// Its former fellows may no longer hear from it directly.
		for _, f := range p.orderedFeeds() {
			w.eachOfFeed(f, w.floodAgain)
		}
	}
	if recheck || !old.filters.in.equal(config.filters.in) {
		w.refilter(p)
		changed = true
	}
	if old.SALimit != config.SALimit {
		w.trim([]*peer{p}, config.SALimit, overPeerLimit)
		changed = true
	}
	return changed
}
