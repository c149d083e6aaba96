package msdp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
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
			if slices.ContainsFunc(p.route.NextHops, isUnnumbered) || slices.ContainsFunc(route.NextHops, isUnnumbered) {
				h.w.rpf.invalidate()
			}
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

// trackRoute follows the route to a peer, which may choose our address and tells peer-RPF where the peer is.
func (p *peer) trackRoute() {
	if p.config.Enabled && !p.tracked {
		p.route = p.w.host.tracker.Track(p.address)
	} else if !p.config.Enabled && p.tracked {
		p.w.host.tracker.Untrack(p.address)
	}
	p.tracked = p.config.Enabled
}

// localAddress returns our end of the connection to a peer, or why there is none.
func (p *peer) localAddress() (netip.Addr, error) {
	addresses, err := p.localAddresses()
	switch {
	case err != nil:
		return netip.Addr{}, err
	case p.confirmed == p.local && slices.Contains(addresses, p.local):
		return p.local, nil
	}
	return addresses[0], nil
}

// localAddresses returns those that the settings allow as our end, from the best, or why there are none.
func (p *peer) localAddresses() ([]netip.Addr, error) {
	h := &p.w.host
	switch {
	case h.Owns(p.address):
		return nil, errors.New("the peer's address is one of this router's")
	case h.Owns(p.config.SourceAddress):
		return []netip.Addr{p.config.SourceAddress}, nil
	case p.config.SourceAddress.IsValid():
		return nil, fmt.Errorf("no interface has the source-address %v", p.config.SourceAddress)
	case p.config.Source != "":
		link := h.Named(p.config.Source)
		if link == nil {
			return nil, fmt.Errorf("the connection source %q does not exist", p.config.Source)
		}
		return h.addressesTowards(link, p.address, p.local)
	case p.session != nil && p.routed && h.Owns(p.local):
		return []netip.Addr{p.local}, nil // A connection outlives a change of route.
	}
	for _, hop := range p.route.NextHops {
		if link := h.Link(hop.Link); link != nil && hop.Gateway.Is4() {
			return h.addressesTowards(link, hop.Gateway, p.local)
		} else if link != nil {
			return h.addressesTowards(link, p.address, p.local)
		}
	}
	return nil, errors.New("there is no route to the peer")
}

// addressesTowards borrows only for a link that has no address which works.
func (h *host) addressesTowards(link *kernel.Link, neighbor, current netip.Addr) ([]netip.Addr, error) {
	request := hostaddr.Request{Family: kernel.IPv4, Links: []*kernel.Link{link}, Near: neighbor, Current: current, Borrow: true}
	addresses := h.Sources(request)
	if len(addresses) == 0 {
		return nil, fmt.Errorf("the connection source %q has no IPv4 address", link.Name)
	}
	if link.Owns(addresses[0]) {
		addresses = slices.DeleteFunc(addresses, func(a netip.Addr) bool { return !link.Owns(a) })
	}
	return addresses, nil
}

// originatingAddress returns the link's address for SAs. That is not an RP address which may be anycast,
// unless the sessions show that the peers know this router by it.
func (h *host) originatingAddress(link *kernel.Link, current netip.Addr) netip.Addr {
	addresses := h.Sources(hostaddr.Request{Family: kernel.IPv4, Links: []*kernel.Link{link}, Current: current})
	if len(addresses) == 0 {
		return netip.Addr{}
	}
	known := func(a netip.Addr) bool {
		return slices.ContainsFunc(h.w.peers.list, func(p *peer) bool { return p.confirmed == a })
	}
	if first := link.Routable(kernel.IPv4); h.Shared(first) && known(first) && !known(addresses[0]) {
		return first
	}
	return addresses[0]
}
