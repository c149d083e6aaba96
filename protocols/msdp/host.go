package msdp

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
	"mcastd/protocols/loop"
)

// host is what the worker knows of the links, and of the routes to its peers.
type host struct {
	w *Worker
	*hostaddr.Host
	changed bool

	linkNews  *loop.Mailbox[linkWatch, *kernel.Link]
	routeNews *loop.Mailbox[netip.Addr, kernel.Route]
	// watch numbers the calls of WatchLinks, so that news from an ended one is told apart.
	watch   int
	unwatch func()
	tracker kernel.Tracker
}

type linkWatch struct {
	watch int
	index kernel.LinkIndex
}

func (h *host) init(w *Worker) {
	h.w = w
	h.linkNews = loop.NewMailbox(h.w.loop, func(key linkWatch, link *kernel.Link) {
		if key.watch == h.watch {
			h.setLink(key.index, link)
		}
	})
	h.routeNews = loop.NewMailbox(h.w.loop, func(address netip.Addr, route kernel.Route) {
		if p := h.w.peers.byAddress[address]; p != nil && p.tracked {
			p.route = route
			p.reconcile()
		}
	})
}

func (h *host) start() {
	watch := h.watch
	h.Host = hostaddr.NewHost()
	// The first links are needed in this turn, or every peer would begin by reporting that it has none.
	var mu sync.Mutex
	first := make(map[kernel.LinkIndex]*kernel.Link)
	h.unwatch = h.w.env.Links.WatchLinks(func(index kernel.LinkIndex, link *kernel.Link) {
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
	h.tracker = h.w.env.Routes.NewTracker(h.routeNews.Post)
}

func (h *host) stop() {
	h.unwatch()
	h.tracker.Close()
	h.watch++
	h.Host = nil
}

func (h *host) setLink(index kernel.LinkIndex, link *kernel.Link) {
	h.Set(index, link)
	h.changed = true
}

// followHost acts once on all the link changes of a turn.
func (w *Worker) followHost() {
	if !w.host.changed {
		return
	}
	w.host.changed = false
	w.peers.followHost()
	w.local.followOriginatingRP()
}

// trackRoute follows the route to a peer for as long as the route chooses our address.
func (p *peer) trackRoute() {
	wanted := p.config.Enabled && p.config.sourceByRoute()
	if wanted && !p.tracked {
		p.route = p.w.host.tracker.Track(p.address)
	} else if !wanted && p.tracked {
		p.w.host.tracker.Untrack(p.address)
	}
	p.tracked = wanted
}

// localAddress returns our end of the connection to a peer, or why there is none.
func (p *peer) localAddress() (netip.Addr, error) {
	h := &p.w.host
	switch {
	case h.Owns(p.address):
		return netip.Addr{}, errors.New("the peer's address is one of this router's")
	case h.Owns(p.config.SourceAddress):
		return p.config.SourceAddress, nil
	case p.config.SourceAddress.IsValid():
		return netip.Addr{}, fmt.Errorf("no interface has the source-address %v", p.config.SourceAddress)
	case p.config.Source != "":
		link := h.Named(p.config.Source)
		if link == nil {
			return netip.Addr{}, fmt.Errorf("the connection source %q does not exist", p.config.Source)
		}
		return h.addressTowards(p, link, p.address)
	case p.session != nil && p.routed && h.Owns(p.local):
		return p.local, nil // A connection outlives a change of route.
	}
	for _, hop := range p.route.NextHops {
		if link := h.Link(hop.Link); link != nil && hop.Gateway.Is4() {
			return h.addressTowards(p, link, hop.Gateway)
		} else if link != nil {
			return h.addressTowards(p, link, p.address)
		}
	}
	return netip.Addr{}, errors.New("there is no route to the peer")
}

func (h *host) addressTowards(p *peer, link *kernel.Link, neighbor netip.Addr) (netip.Addr, error) {
	request := hostaddr.Request{Family: kernel.IPv4, Links: []*kernel.Link{link}, Near: neighbor, Borrow: true, Current: p.local}
	if address := h.Source(request); address.IsValid() {
		return address, nil
	}
	return netip.Addr{}, fmt.Errorf("the connection source %q has no IPv4 address", link.Name)
}
