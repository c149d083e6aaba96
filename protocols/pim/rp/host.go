package rp

import (
	"maps"
	"net/netip"
	"slices"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
)

// minMTU is the size that any IPv6 path carries, and in practice any IPv4 path.
const minMTU = 1280

// host holds the links that are up, and chooses the candidates' addresses.
type host struct {
	*hostaddr.Host
	family kernel.Family
	// offered holds the address that each candidate RP named by an interface is using.
	offered map[string]netip.Addr
}

func newHost(family kernel.Family) host {
	return host{Host: hostaddr.NewHost(), family: family, offered: map[string]netip.Addr{}}
}

func (h *host) set(index kernel.LinkIndex, link *kernel.Link) {
	if link != nil && !link.Up {
		link = nil
	}
	h.Set(index, link)
}

func (h *host) configure(config *Config) {
	h.Policy = config.addresses
	maps.DeleteFunc(h.offered, func(name string, _ netip.Addr) bool {
		return !slices.ContainsFunc(config.Candidates, func(c CandidateRP) bool { return c.Link == name })
	})
}

func (h *host) owns(address netip.Addr) bool {
	return h.family.Has(address) && isRoutable(address) && h.Owns(address)
}

// resolveBSR returns the candidate BSR's address, which must be this router's alone.
func (h *host) resolveBSR(identity Identity, current netip.Addr) netip.Addr {
	return h.resolve(identity, hostaddr.Request{Current: current})
}

// resolveRP returns a candidate RP's address, which may be anycast.
func (h *host) resolveRP(identity Identity) netip.Addr {
	address := h.resolve(identity, hostaddr.Request{Anycast: true, Current: h.offered[identity.Link]})
	if identity.Link != "" {
		h.offered[identity.Link] = address
	}
	return address
}

// resolve returns an invalid address while the host has none for the candidate.
func (h *host) resolve(identity Identity, request hostaddr.Request) netip.Addr {
	address := identity.Address
	if link := h.Named(identity.Link); link != nil && !address.IsValid() {
		request.Family, request.Links, request.Borrow = h.family, []*kernel.Link{link}, true
		address = h.Source(request)
	}
	if !h.owns(address) {
		return netip.Addr{}
	}
	return address
}

// sourceOver returns the source of a message that leaves by a link, which may be unknown.
func (h *host) sourceOver(index kernel.LinkIndex) netip.Addr {
	request := hostaddr.Request{Family: h.family, Links: []*kernel.Link{h.Link(index)}, Borrow: true}
	if source := h.Source(request); h.owns(source) {
		return source
	}
	request.Links = h.Links()
	return h.Source(request)
}

// room is the size of the longest PIM message that fits a link.
func (h *host) room(index kernel.LinkIndex) int {
	mtu := minMTU
	if link := h.Link(index); link != nil {
		mtu = min(link.MTU, 0xffff)
	}
	return mtu - h.family.HeaderLen()
}
