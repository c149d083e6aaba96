package base

import (
	"net/netip"

	"mcastd/kernel"
)

// host is the kernel's links, whether or not PIM runs on them.
type host struct {
	links map[kernel.LinkIndex]*kernel.Link
	names map[string]*kernel.Link
	// owners counts the links that have each of the host's addresses.
	owners map[netip.Addr]int
}

func newHost() host {
	return host{
		links: make(map[kernel.LinkIndex]*kernel.Link), names: make(map[string]*kernel.Link),
		owners: make(map[netip.Addr]int),
	}
}

// HostLink returns any link of the host, or nil.
func (r *Router) HostLink(index kernel.LinkIndex) *kernel.Link { return r.host.links[index] }

// Owns reports whether the address is one of this host's.
func (r *Router) Owns(address netip.Addr) bool { return r.host.owners[address] > 0 }

func (h *host) countAddresses(link *kernel.Link, delta int) {
	if link == nil {
		return
	}
	for _, address := range link.Addresses {
		if h.owners[address.Local] += delta; h.owners[address.Local] == 0 {
			delete(h.owners, address.Local)
		}
	}
}

// set records a link, which is nil if it is gone, and returns what it was.
func (h *host) set(index kernel.LinkIndex, now *kernel.Link) (before *kernel.Link) {
	before = h.links[index]
	h.countAddresses(before, -1)
	h.countAddresses(now, 1)
	delete(h.links, index)
	if before != nil && h.names[before.Name] == before {
		delete(h.names, before.Name)
	}
	if now != nil {
		h.links[index], h.names[now.Name] = now, now
	}
	return before
}
