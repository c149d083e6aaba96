package msdp

import (
	"fmt"
	"net/netip"
	"slices"

	"mcastd/protocols/msdp/packet"
)

// peerTable holds the configured peers, and the listeners of the passive ones.
type peerTable struct {
	w *Worker
	// list is in the order of the addresses, and defaults holds its default peers.
	list, defaults []*peer
	byAddress      map[netip.Addr]*peer
	listeners      map[netip.Addr]*listener
	// touched holds the peers whose counters or timers the store has yet to see.
	touched []*peer
}

// apply reports whether the terms on which any peer's SAs are accepted have changed.
func (t *peerTable) apply(recheckAll bool) (changed bool) {
	previous := t.list
	t.list, t.defaults = make([]*peer, 0, len(t.w.config.Peers)), nil
	for _, config := range t.w.config.Peers {
		p := t.byAddress[config.Address]
		if p == nil {
			p = t.add(config.Address)
		}
		t.list = append(t.list, p)
		if len(config.DefaultFor) > 0 {
			t.defaults = append(t.defaults, p)
		}
	}
	for _, p := range previous {
		if _, kept := slices.BinarySearchFunc(t.list, p, comparePeers); !kept {
			t.remove(p)
		}
	}
	olds := make([]PeerConfig, len(t.list))
	for i, p := range t.list {
		olds[i], p.config = p.config, t.w.config.Peers[i]
	}
	for i, p := range t.list {
		p.applySession(&olds[i])
		changed = p.applyPolicy(&olds[i], recheckAll) || changed
	}
	return changed
}

func comparePeers(a, b *peer) int { return a.address.Compare(b.address) }

func (t *peerTable) add(address netip.Addr) *peer {
	p := &peer{w: t.w, address: address, feeds: make(map[packet.Addr]*feed)}
	p.bgpAS = t.w.rpf.bgp.NeighborAS(address)
	p.since, p.counters.since = t.w.loop.Now(), t.w.loop.Now()
	p.retry.Init(t.w.loop, func() {
		p.open()
		p.publish()
	})
	p.keyCheck.Init(t.w.loop, p.reconcile)
	t.byAddress[address] = p
	return p
}

func (t *peerTable) remove(p *peer) {
	p.config.Enabled = false
	p.trackRoute()
	p.reconcile()
	delete(t.byAddress, p.address)
	t.w.tables.peers.Delete(p.address)
}

func (t *peerTable) removeAll() {
	for _, p := range t.list {
		t.remove(p)
	}
	t.list, t.defaults = nil, nil
}

func (t *peerTable) find(address netip.Addr) (*peer, error) {
	switch {
	case !t.w.config.Enabled:
		return nil, ErrNotConfigured
	case !address.Is4():
		return nil, fmt.Errorf("%w: a peer's address must be IPv4", ErrInvalidArgument)
	case t.byAddress[address] == nil:
		return nil, fmt.Errorf("MSDP peer %s: %w", address, ErrNotFound)
	}
	return t.byAddress[address], nil
}

func (t *peerTable) established(address netip.Addr) *peer {
	if p := t.byAddress[address]; p != nil && p.session != nil {
		return p
	}
	return nil
}

// followHost looks again at each peer whose end of the connection may have changed.
func (t *peerTable) followHost() {
	for _, p := range t.list {
		if local, err := p.localAddress(); p.config.Enabled && (local != p.local || err != nil) {
			p.reconcile()
		} else {
			p.followStandby()
		}
	}
}

func (t *peerTable) publishTouched() {
	for _, p := range t.touched {
		if p.touched = false; t.byAddress[p.address] == p {
			t.w.tables.peers.Count(p.address, p.row())
		}
	}
	clear(t.touched)
	t.touched = t.touched[:0]
}

// touch notes that a peer's counters or timers have moved.
func (p *peer) touch() {
	if !p.touched {
		p.touched = true
		p.w.peers.touched = append(p.w.peers.touched, p)
	}
}

// publish makes each transition an update of its own.
func (p *peer) publish() {
	p.isDefault = len(p.config.DefaultFor) > 0
	if p.peerStatus == p.published {
		p.touch()
		return
	}
	p.published = p.peerStatus
	p.w.tables.peers.Put(p.address, p.row())
}

func (p *peer) row() peerRow {
	row := peerRow{peerStatus: p.peerStatus, counters: p.counters, learned: p.learned, retry: p.retry.Deadline()}
	if s := p.session; s != nil {
		row.hold, row.keepAlive = s.hold.Deadline(), s.keepAlive.Deadline()
		row.queuedIn, row.queuedOut = uint32(len(s.requests)), s.unsentMessages()
	}
	return row
}
