package core

import (
	"net/netip"

	"mcastd/kernel"
)

// IsLocal reports whether a link only holds addresses, as a loopback does. As an entry's incoming
// link it stands for the host: it accepts what the host itself sends, on whichever link.
func IsLocal(link *kernel.Link) bool {
	return link != nil && (link.Loopback || link.Kind == kernel.Dummy || link.Kind == kernel.VRFDevice)
}

// IsLocal reports whether a link is attached and local.
func (l Locked) IsLocal(index kernel.LinkIndex) bool { return l.plane.localLinks[index] != nil }

// Origin returns the link that a packet of the host's own counts as arriving on: the local link that
// has its source address, or else the one that it was sent on.
func (l Locked) Origin(source netip.Addr, sentOn kernel.LinkIndex) kernel.LinkIndex {
	if link := l.plane.links[sentOn]; link != nil && link.Owns(source) {
		return sentOn
	}
	var origin kernel.LinkIndex
	for index, link := range l.plane.localLinks {
		if link.Owns(source) && (origin == 0 || index < origin) {
			origin = index
		}
	}
	if origin == 0 {
		return sentOn
	}
	return origin
}

// ReceiveOwn is Receive for a packet that the host itself sent on the link.
func (l Locked) ReceiveOwn(link kernel.LinkIndex, packet []byte) {
	if header, ok := l.plane.admit(link, packet); ok {
		l.plane.receive(heldPacket{link: link, header: header, packet: packet[:header.Length], own: true})
	}
}

func (p *Plane) recordLink(link *kernel.Link) {
	p.links[link.Index] = link
	if IsLocal(link) {
		p.localLinks[link.Index] = link
	}
}
