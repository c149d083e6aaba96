package msdp

import (
	"errors"
	"fmt"
	"net/netip"

	"mcastd/protocols/msdp/packet"
)

// The errors of the actions wrap one of these.
var (
	ErrNotConfigured   = errors.New("MSDP is not configured")
	ErrNotFound        = errors.New("not found")
	ErrInvalidArgument = errors.New("invalid argument")
)

// ClearPeer closes the connection to a peer, if there is one.
func (w *Worker) ClearPeer(address netip.Addr) error {
	p, err := w.peers.find(address)
	if err == nil {
		p.clear()
	}
	return err
}

// ClearAllPeers closes every connection.
func (w *Worker) ClearAllPeers() error {
	if !w.config.Enabled {
		return ErrNotConfigured
	}
	for _, p := range w.peers.list {
		p.clear()
	}
	return nil
}

func (p *peer) clear() {
	if p.session != nil {
		p.reset(cleared, "")
	}
}

// CacheFilter selects the SAs that match every field that is set.
type CacheFilter struct {
	// Source needs Group.
	Group, Source netip.Addr
	// Peer and PeerAS select by the peer that an SA was learned from.
	Peer   netip.Addr
	PeerAS *uint32
}

func (f CacheFilter) check() error {
	switch {
	case f.Group.IsValid() && (!f.Group.Is4() || !f.Group.IsMulticast()):
		return fmt.Errorf("%w: the group %s is not an IPv4 multicast address", ErrInvalidArgument, f.Group)
	case f.Source.IsValid() && !f.Group.IsValid():
		return fmt.Errorf("%w: a source needs a group", ErrInvalidArgument)
	case f.Source.IsValid() && !packet.AddrOf(f.Source).IsUnicast():
		return fmt.Errorf("%w: the source %s is not an IPv4 unicast address", ErrInvalidArgument, f.Source)
	}
	return nil
}

// ClearSACache removes learned SAs, and returns how many. Local ones stay, since they stand for
// sources that PIM knows to be active.
func (w *Worker) ClearSACache(filter CacheFilter) (removed int, err error) {
	if !w.config.Enabled {
		return 0, ErrNotConfigured
	}
	if err := filter.check(); err != nil {
		return 0, err
	}
	peers := w.peers.list
	if filter.Peer.IsValid() {
		p, err := w.peers.find(filter.Peer)
		if err != nil {
			return 0, err
		}
		peers = []*peer{p}
	}
	chosen := make(map[*peer]bool)
	for _, p := range peers {
		chosen[p] = filter.PeerAS == nil || *filter.PeerAS != 0 && *filter.PeerAS == p.as()
	}
	group, source := packet.AddrOf(filter.Group), packet.AddrOf(filter.Source)
	matches := func(p *peer, flow packet.Entry) bool {
		return chosen[p] && (group == 0 || group == flow.Group) && (source == 0 || source == flow.Source)
	}
	remove := func(id recordID, r *record) {
		if matches(w.sas.feeds.at(r.feed).peer, r.flow) {
			w.sas.remove(id)
			removed++
		}
	}
	defer w.sas.publishStale(promptRows)
	w.rejections.forget(func(r *rejection) bool { return matches(r.peer, r.flow) })
	if group != 0 {
		w.sas.eachOfGroup(group, remove)
		return removed, nil
	}
	for _, f := range w.sas.feeds.all() {
		if chosen[f.peer] {
			w.sas.eachOfFeed(f, remove)
		}
	}
	return removed, nil
}
