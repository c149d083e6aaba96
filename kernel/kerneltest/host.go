// Package kerneltest is a host in memory, for tests and simulations. Its callbacks run inside the
// call that causes them, and nothing in it is safe for concurrent use.
package kerneltest

import (
	"maps"
	"net"
	"net/netip"
	"slices"

	"mcastd/kernel"
)

// Host implements kernel.Links, kernel.Routes and kernel.Sockets.
type Host struct {
	// Transmit takes each packet that a socket sends. While it is nil, they collect for TakeSent.
	Transmit func(kernel.Protocol, kernel.Packet)

	// Firewall, unless it is nil, reports whether a packet may arrive or, if outgoing, leave.
	Firewall func(protocol kernel.Protocol, packet kernel.Packet, outgoing bool) bool

	links    map[kernel.LinkIndex]*kernel.Link
	watchers []*linkWatcher

	routes          map[kernel.TableID]map[netip.Prefix]kernel.Route
	multicastTables [len(kernel.Families)]kernel.TableID
	trackers        []*tracker

	sockets []*socket
	sent    []kernel.Packet
	shapers map[kernel.LinkIndex]*Shaper
}

type linkWatcher struct {
	changed func(kernel.LinkIndex, *kernel.Link)
}

// NewHost returns a host with no links.
func NewHost() *Host {
	return &Host{
		shapers: make(map[kernel.LinkIndex]*Shaper),
		links:   make(map[kernel.LinkIndex]*kernel.Link),
		routes:  make(map[kernel.TableID]map[netip.Prefix]kernel.Route),
	}
}

// Ethernet returns a link that is up, with addresses written like 192.0.2.1/24.
func Ethernet(index kernel.LinkIndex, name string, addresses ...string) kernel.Link {
	link := kernel.Link{
		Index: index, Name: name, MTU: 1500, Up: true,
		HardwareAddr: net.HardwareAddr{2, 0, 0, 0, byte(index >> 8), byte(index)},
	}
	for _, text := range addresses {
		prefix := netip.MustParsePrefix(text)
		link.Addresses = append(link.Addresses, kernel.Address{Local: prefix.Addr(), Subnet: prefix.Masked()})
	}
	return link
}

// Link returns the link with the index, or nil.
func (h *Host) Link(index kernel.LinkIndex) *kernel.Link { return h.links[index] }

// SetLink adds or changes a link. Its local and connected routes follow from its addresses.
func (h *Host) SetLink(link kernel.Link) {
	h.links[link.Index] = &link
	h.linkChanged(link.Index)
}

// RemoveLink deletes a link.
func (h *Host) RemoveLink(index kernel.LinkIndex) {
	delete(h.links, index)
	h.linkChanged(index)
}

// WatchLinks implements kernel.Links.
func (h *Host) WatchLinks(changed func(kernel.LinkIndex, *kernel.Link)) (stop func()) {
	watcher := &linkWatcher{changed}
	h.watchers = append(h.watchers, watcher)
	for _, link := range h.orderedLinks() {
		changed(link.Index, link)
	}
	return func() { h.watchers = without(h.watchers, watcher) }
}

func (h *Host) linkChanged(index kernel.LinkIndex) {
	for _, watcher := range h.watchers {
		watcher.changed(index, h.links[index])
	}
	h.routesChanged()
}

func (h *Host) orderedLinks() []*kernel.Link {
	return slices.SortedFunc(maps.Values(h.links), func(a, b *kernel.Link) int { return int(a.Index - b.Index) })
}

func without[T comparable](items []T, item T) []T {
	return slices.DeleteFunc(slices.Clone(items), func(other T) bool { return other == item })
}
