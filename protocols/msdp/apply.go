package msdp

import (
	"slices"

	"mcastd/protocols/acl"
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
	w.rpf.bgp.Apply(config.BMP)
	inChanged := !old.filters.in.equal(config.filters.in) || !old.SSM.Equal(config.SSM)
	changed := w.peers.apply(inChanged)
	if old.SALimit != config.SALimit {
		w.admission.trim(w.peers.list, config.SALimit, overGlobalLimit)
	}
	if changed || inChanged || old.SALimit != config.SALimit {
		w.rejections.retry(ordered(w.rejections.byFlow))
	}
	if !old.SSM.Equal(config.SSM) {
		w.local.reoriginate()
	}
	w.local.followOriginatingRP()
	w.sas.publishStale(promptRows)
}

func (w *Worker) startInstance() {
	w.tables = newTables(w.env.Store, instancePath(w.config.Name), w.epoch)
	w.tables.summary.Put(struct{}{}, w.totals)
	w.host.start()
	w.rpf.start()
	w.local.reoriginate()
}

func (w *Worker) endInstance() {
	w.peers.removeAll()
	for _, f := range w.sas.feeds.all() {
		w.sas.dropFeed(f)
	}
	w.rpf.stop()
	w.host.stop()
	w.order.delay.Stop()
	w.held.clear()
	w.order.compact()
	w.tables.close()
	clear(w.admission.logged)
	w.config, w.tables, w.totals = Config{}, nil, summaryRow{}
	w.sessions.readers, w.sessions.writers, w.peers.touched, w.sas.staleRows, w.local.backlog = nil, nil, nil, nil, nil
}

func (p *peer) applySession(old *PeerConfig) {
	config := &p.config
	if config.KeyUnused && !old.KeyUnused {
		p.w.env.Log.Warn("MSDP key has no crypto-algorithm, so the session is not signed", "peer", p.address)
	}
	if !old.Address.IsValid() || old.Enabled != config.Enabled || old.Source != config.Source ||
		old.SourceAddress != config.SourceAddress || old.Key != config.Key || !old.Chain.Equal(config.Chain) {
		p.trackRoute()
		p.reconcile()
	}
	if old.ConnectRetry != config.ConnectRetry && p.retry.Running() {
		p.retry.Hasten(p.retryPause())
		p.touch()
	}
	s := p.session
	if s == nil {
		return
	}
	if old.Hold != config.Hold {
		s.hold.Start(config.Hold)
		p.touch()
	}
	if old.KeepAlive != config.KeepAlive {
		// The peer's hold timer may have been shortened to match, so it should hear from us now.
		s.keepAlive.Start(0)
	}
	s.updatePolicy()
}

func (p *peer) applyPolicy(old *PeerConfig, recheck bool) (changed bool) {
	config := &p.config
	if old.MeshGroup != config.MeshGroup || old.AS != config.AS ||
		!slices.EqualFunc(old.DefaultFor, config.DefaultFor, (*acl.Policy).Equal) {
		p.w.rpf.invalidate()
		p.w.admission.recheckFeeds(p)
		p.publish()
		changed = true
	}
	if old.MeshGroup != config.MeshGroup && old.MeshGroup != "" {
		// Its former fellows may no longer hear from it directly.
		for _, f := range p.orderedFeeds() {
			p.w.sas.eachOfFeed(f, p.w.order.floodAgain)
		}
	}
	if recheck || !old.filters.in.equal(config.filters.in) {
		p.w.admission.refilter(p)
		changed = true
	}
	if old.SALimit != config.SALimit {
		p.w.admission.trim([]*peer{p}, config.SALimit, overPeerLimit)
		changed = true
	}
	return changed
}
