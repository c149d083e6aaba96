package hostaddr

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel"
)

// Host indexes the host's links. It is not safe for concurrent use.
type Host struct {
	// Policy may be replaced at any time. Choices that were made under the old one should be made again.
	Policy Policy

	links  map[kernel.LinkIndex]*kernel.Link
	byName map[string]*kernel.Link
	// owners lists the links that have each address.
	owners map[netip.Addr][]kernel.LinkIndex
	// loopbacks holds the links whose addresses belong to the router rather than to a segment.
	loopbacks map[kernel.LinkIndex]*kernel.Link
	// stacked holds the macvlans and ipvlans of each link.
	stacked map[kernel.LinkIndex][]kernel.LinkIndex
	// contested holds the addresses of ours that another router has been heard to use.
	contested map[netip.Addr]bool
	inVRFs    int
}

// NewHost returns a host with no links.
func NewHost() *Host {
	return &Host{
		links: map[kernel.LinkIndex]*kernel.Link{}, byName: map[string]*kernel.Link{},
		owners: map[netip.Addr][]kernel.LinkIndex{}, loopbacks: map[kernel.LinkIndex]*kernel.Link{},
		stacked: map[kernel.LinkIndex][]kernel.LinkIndex{}, contested: map[netip.Addr]bool{},
	}
}

// Set records a link, or with nil that it is gone, and returns what it replaces.
func (h *Host) Set(index kernel.LinkIndex, link *kernel.Link) (old *kernel.Link) {
	if old = h.links[index]; old != nil {
		h.remove(old)
	}
	if link != nil {
		h.add(link)
	}
	if old != nil {
		maps.DeleteFunc(h.contested, func(address netip.Addr, _ bool) bool { return !h.Owns(address) })
	}
	return old
}

func (h *Host) add(link *kernel.Link) {
	h.links[link.Index] = link
	if link.VRF != 0 {
		h.inVRFs++
	}
	for _, name := range link.Names() {
		h.byName[name] = link
	}
	for _, address := range link.Addresses {
		insert(h.owners, address.Local, link.Index)
	}
	if isLoopback(link) {
		h.loopbacks[link.Index] = link
	}
	if sharesSegment(link) {
		insert(h.stacked, link.Parent, link.Index)
	}
}

func (h *Host) remove(link *kernel.Link) {
	delete(h.links, link.Index)
	delete(h.loopbacks, link.Index)
	if link.VRF != 0 {
		h.inVRFs--
	}
	for _, name := range link.Names() {
		if h.byName[name] == link { // Another link may have taken the name already.
			delete(h.byName, name)
		}
	}
	for _, address := range link.Addresses {
		erase(h.owners, address.Local, link.Index)
	}
	erase(h.stacked, link.Parent, link.Index)
}

func insert[K comparable](sets map[K][]kernel.LinkIndex, key K, index kernel.LinkIndex) {
	if at, found := slices.BinarySearch(sets[key], index); !found {
		sets[key] = slices.Insert(sets[key], at, index)
	}
}

func erase[K comparable](sets map[K][]kernel.LinkIndex, key K, index kernel.LinkIndex) {
	if at, found := slices.BinarySearch(sets[key], index); found {
		sets[key] = slices.Delete(sets[key], at, at+1)
	}
	if len(sets[key]) == 0 {
		delete(sets, key)
	}
}

func isLoopback(link *kernel.Link) bool {
	return link.Loopback || link.Kind == kernel.Dummy || link.Kind == kernel.VRFDevice
}

func sharesSegment(link *kernel.Link) bool {
	return link.Parent != 0 && (link.Kind == kernel.MACVLAN || link.Kind == kernel.IPVLAN)
}

// Link returns the link with the index, or nil.
func (h *Host) Link(index kernel.LinkIndex) *kernel.Link { return h.links[index] }

// Links returns every link, in the order of their indexes.
func (h *Host) Links() []*kernel.Link {
	return slices.SortedFunc(maps.Values(h.links), func(a, b *kernel.Link) int { return cmp.Compare(a.Index, b.Index) })
}

// Named returns the link that has the name or the alternative name, or nil.
func (h *Host) Named(name string) *kernel.Link { return h.byName[name] }

// Owns reports whether any link has the address.
func (h *Host) Owns(address netip.Addr) bool { return len(h.owners[address]) > 0 }

// HasVRFs reports whether any link is outside the default VRF.
func (h *Host) HasVRFs() bool { return h.inVRFs > 0 }

// Loopback returns lo for the default VRF, or the device of another. It may be nil.
func (h *Host) Loopback(vrf kernel.TableID) *kernel.Link {
	for _, index := range slices.Sorted(maps.Keys(h.loopbacks)) {
		if link := h.loopbacks[index]; link.VRF == vrf && link.Kind != kernel.Dummy {
			return link
		}
	}
	return nil
}

// Lends reports whether other links may borrow from the link, so that a change to it concerns them all.
func (h *Host) Lends(link *kernel.Link) bool {
	return link != nil && (isLoopback(link) || link.Owns(h.Policy.RouterID))
}

// Stacked returns the macvlans and ipvlans of a link that are up and in its VRF. They are on its segment,
// and VRRP and anycast gateways keep their virtual addresses there.
func (h *Host) Stacked(link *kernel.Link) (stacked []*kernel.Link) {
	for _, index := range h.stacked[link.Index] {
		if upper := h.links[index]; upper.Up && upper.VRF == link.VRF {
			stacked = append(stacked, upper)
		}
	}
	return stacked
}

// Below returns the link on whose segment a macvlan or ipvlan is, if both are in one VRF, or else nil.
func (h *Host) Below(link *kernel.Link) *kernel.Link {
	if link == nil || !sharesSegment(link) {
		return nil
	}
	if parent := h.links[link.Parent]; parent != nil && parent.VRF == link.VRF {
		return parent
	}
	return nil
}

// Contest notes that another router uses an address of ours, and reports whether that is news. The note
// lasts while the host has the address.
func (h *Host) Contest(address netip.Addr) bool {
	if h.contested[address] || !h.Owns(address) {
		return false
	}
	h.contested[address] = true
	return true
}

// Shared reports whether other routers are known to have the address too.
func (h *Host) Shared(address netip.Addr) bool {
	return h.contested[address] || slices.Contains(h.Policy.Anycast, address)
}
