package base

import (
	"net/netip"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
)

// HostLink returns any link of the host, or nil.
func (r *Router) HostLink(index kernel.LinkIndex) *kernel.Link { return r.host.Link(index) }

// Owns reports whether the address is one of this host's.
func (r *Router) Owns(address netip.Addr) bool { return r.host.Owns(address) }

// SourceAddress chooses an address of the router's family that distant routers can answer.
func (r *Router) SourceAddress(request hostaddr.Request) netip.Addr {
	request.Family = r.Family
	return r.host.Source(request)
}
