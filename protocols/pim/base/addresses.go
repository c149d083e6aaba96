package base

import (
	"net/netip"
	"slices"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
	"mcastd/protocols/pim/packet"
)

// maxLinkLocals bounds the IPv6 addresses in an IPv4 Hello.
const maxLinkLocals = 8

// linkAddresses is what a link's Hellos tell of its addresses.
type linkAddresses struct {
	// own holds the primary address, and then the secondary ones.
	own []netip.Addr
	// linkLocals holds the IPv6 addresses by which IPv4 routes may name this router (RFC 8950).
	linkLocals []netip.Addr
	unnumbered bool
	borrowed   bool
}

func (a linkAddresses) equal(other linkAddresses) bool {
	return slices.Equal(a.own, other.own) && slices.Equal(a.linkLocals, other.linkLocals) &&
		a.unnumbered == other.unnumbered && a.borrowed == other.borrowed
}

// primaryAddress is the link's source of Hellos. A loopback sends none, and has no link-local address.
func (t *interfaceTable) primaryAddress(link *kernel.Link, current netip.Addr) netip.Addr {
	r := t.router
	if isLoopback(link) {
		return r.SourceAddress(hostaddr.Request{Links: []*kernel.Link{link}, Current: current})
	}
	return r.host.OnLink(link, r.Family, current)
}

// listAddresses includes the virtual addresses on the link's macvlans, unless those run PIM themselves.
func (l *Link) listAddresses() linkAddresses {
	r := l.router
	listed := linkAddresses{own: []netip.Addr{l.Address}, unnumbered: true, borrowed: !l.Kernel.Owns(l.Address)}
	for _, link := range append([]*kernel.Link{l.Kernel}, r.host.Stacked(l.Kernel)...) {
		if link != l.Kernel && r.interfaces.owner(link) != nil {
			continue
		}
		for _, a := range link.Addresses {
			switch {
			case hostaddr.LeavesHost(r.Family, a):
				listed.unnumbered = listed.unnumbered && !hostaddr.Numbers(a)
				if !slices.Contains(listed.own, a.Local) {
					listed.own = append(listed.own, a.Local)
				}
			case a.Local.Is6() && a.Local.IsLinkLocalUnicast() && len(listed.linkLocals) < maxLinkLocals:
				listed.linkLocals = append(listed.linkLocals, a.Local)
			}
		}
	}
	return listed
}

// Owns reports whether neighbours may know this router by the address: the link's own, a borrowed or a virtual one.
func (l *Link) Owns(address netip.Addr) bool { return slices.Contains(l.addresses.own, address) }

// addressList is the Address List of RFC 7761 §4.3.4. It holds IPv6 addresses in IPv4, as FRR's does, but only
// where a neighbour may need them to tell whom its route names, since not every router expects them.
func (l *Link) addressList() []netip.Addr {
	const optionHeader, encodedIPv6 = 4, 18
	secondaries, room := l.addresses.own[1:], l.MaxMessageLen()
	var linkLocals []netip.Addr
	if len(l.addresses.linkLocals) > 0 && (l.addresses.unnumbered || len(l.Neighbors) > 1) {
		linkLocals = l.addresses.linkLocals
		room -= optionHeader + encodedIPv6*len(linkLocals)
	}
	fit := packet.MaxHelloAddresses(l.router.Family, room)
	return slices.Concat(secondaries[:max(min(len(secondaries), fit), 0)], linkLocals)
}

// receiveFromOwnAddress reports whether to take a message whose source is an address of the link. Another router may
// have that address too, as an anycast gateway does. It can be a neighbour if we send from a different one.
func (l *Link) receiveFromOwnAddress(source netip.Addr, message packet.Message) bool {
	r := l.router
	if hello, ok := message.(*packet.Hello); ok && !r.interfaces.sent(hello) {
		if r.host.Contest(source) {
			r.Log.Info("another router has one of our addresses", "interface", l.Name, "address", source)
			r.interfaces.reconcileAll()
		}
		if l.up && source == l.Address {
			l.noteDuplicate(hello)
		}
	}
	return l.up && source != l.Address && r.host.Shared(source)
}

func (l *Link) noteDuplicate(hello *packet.Hello) {
	if !l.duplicate.Running() {
		l.router.WarnRarely("another router sends Hellos from our address, so both act as DR: give each an address of its own",
			"interface", l.Name, "address", l.Address)
	}
	l.duplicate.Start(helloHoldtime(hello))
	l.publish()
}

// sent reports whether a Hello is this router's own, from another of its links on the same segment.
func (t *interfaceTable) sent(hello *packet.Hello) bool {
	for _, link := range t.up {
		if hello.HasGenerationID && link.generationID == hello.GenerationID {
			return true
		}
	}
	return false
}
