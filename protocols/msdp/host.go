package msdp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"mcastd/kernel"
	"mcastd/protocols/loop"
)

// host is what the worker knows of the links, and of the routes to its peers.
type host struct {
	links  map[kernel.LinkIndex]*kernel.Link
	byName map[string]*kernel.Link
	// owned counts the links that have each address.
	owned   map[netip.Addr]int
	changed bool

	linkNews  *loop.Mailbox[linkWatch, *kernel.Link]
	routeNews *loop.Mailbox[netip.Addr, kernel.Route]
	// watch numbers the calls of WatchLinks, so that news from an ended one is told apart.
	watch   int
	stop    func()
	tracker kernel.Tracker
}

type linkWatch struct {
	watch int
	index kernel.LinkIndex
}

func (w *Worker) initHost() {
	w.host.linkNews = loop.NewMailbox(w.loop, func(key linkWatch, link *kernel.Link) {
		if key.watch == w.host.watch {
			w.host.setLink(key.index, link)
		}
	})
	w.host.routeNews = loop.NewMailbox(w.loop, func(address netip.Addr, route kernel.Route) {
		if p := w.byAddress[address]; p != nil && p.tracked {
			p.route = route
			w.reconcile(p)
		}
	})
}

func (w *Worker) watchHost() {
	h, watch := &w.host, w.host.watch
	h.links, h.byName, h.owned = make(map[kernel.LinkIndex]*kernel.Link), make(map[string]*kernel.Link), make(map[netip.Addr]int)
	// The first links are needed in this turn, or every peer would begin by reporting that it has none.
	var mu sync.Mutex
	first := make(map[kernel.LinkIndex]*kernel.Link)
	h.stop = w.env.Links.WatchLinks(func(index kernel.LinkIndex, link *kernel.Link) {
		mu.Lock()
		defer mu.Unlock()
		if first != nil {
			first[index] = link
		} else {
			h.linkNews.Post(linkWatch{watch, index}, link)
		}
	})
	mu.Lock()
	for index, link := range first {
		h.setLink(index, link)
	}
	first = nil
	mu.Unlock()
	h.tracker = w.env.Routes.NewTracker(h.routeNews.Post)
}

func (w *Worker) unwatchHost() {
	h := &w.host
	h.stop()
	h.tracker.Close()
	h.watch++
	h.links, h.byName, h.owned = nil, nil, nil
}

func (h *host) setLink(index kernel.LinkIndex, link *kernel.Link) {
	if old := h.links[index]; old != nil {
		delete(h.links, index)
		if h.byName[old.Name] == old {
			delete(h.byName, old.Name)
		}
		for _, address := range old.Addresses {
			if h.owned[address.Local]--; h.owned[address.Local] == 0 {
				delete(h.owned, address.Local)
			}
		}
	}
	if link != nil {
		h.links[index], h.byName[link.Name] = link, link
		for _, address := range link.Addresses {
			h.owned[address.Local]++
		}
	}
	h.changed = true
}

// followHost acts once on all the link changes of a turn.
func (w *Worker) followHost() {
	if !w.host.changed {
		return
	}
	w.host.changed = false
	for _, p := range w.peers {
		if local, err := w.localAddress(p); p.config.Enabled && (local != p.local || err != nil) {
			w.reconcile(p)
		}
	}
	w.followOriginatingRP()
}

// trackPeer follows the route to a peer for as long as the route chooses our address.
func (w *Worker) trackPeer(p *peer) {
	wanted := p.config.Enabled && p.config.sourceByRoute()
	if wanted && !p.tracked {
		p.route = w.host.tracker.Track(p.address)
	} else if !wanted && p.tracked {
		w.host.tracker.Untrack(p.address)
	}
	p.tracked = wanted
}

// localAddress returns our end of the connection to a peer, or why there is none.
func (w *Worker) localAddress(p *peer) (netip.Addr, error) {
	h := &w.host
	switch {
	case h.owned[p.address] > 0:
		return netip.Addr{}, errors.New("the peer's address is one of this router's")
	case h.owned[p.config.SourceAddress] > 0:
		return p.config.SourceAddress, nil
	case p.config.SourceAddress.IsValid():
		return netip.Addr{}, fmt.Errorf("no interface has the source-address %v", p.config.SourceAddress)
	case p.config.Source != "":
		link := h.byName[p.config.Source]
		if link == nil {
			return netip.Addr{}, fmt.Errorf("the connection source %q does not exist", p.config.Source)
		}
		return addressTowards(link, p.address)
	case p.session != nil && p.routed && h.owned[p.local] > 0:
		return p.local, nil // A connection outlives a change of route.
	}
	for _, hop := range p.route.NextHops {
		if link := h.links[hop.Link]; link != nil && hop.Gateway.Is4() {
			return addressTowards(link, hop.Gateway)
		} else if link != nil {
			return addressTowards(link, p.address)
		}
	}
	return netip.Addr{}, errors.New("there is no route to the peer")
}

// addressTowards prefers the link's address in the neighbour's subnet to its first.
func addressTowards(link *kernel.Link, neighbor netip.Addr) (netip.Addr, error) {
	if i := slices.IndexFunc(link.Addresses, func(a kernel.Address) bool { return a.Subnet.Contains(neighbor) }); i >= 0 {
		return link.Addresses[i].Local, nil
	}
	if address := link.Routable(kernel.IPv4); address.IsValid() {
		return address, nil
	}
	return netip.Addr{}, fmt.Errorf("the connection source %q has no IPv4 address", link.Name)
}
