package base

import (
	"net/netip"
	"sync/atomic"

	"mcastd/kernel"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/packet"
)

// packetsPerLane holds the burst that 100,000 Joins make on one link.
const packetsPerLane = 8192

type inboxes struct {
	routeChanges *loop.Mailbox[netip.Addr, kernel.Route]
	memberships  *loop.Mailbox[exchange.Membership, exchange.Interest]
	bfdStatuses  *loop.Mailbox[exchange.BFDPeer, exchange.BFDStatus]
	packets      *loop.Queue[packetLane, kernel.Packet]
	// lostPackets counts what found its queue full, on the goroutines that post.
	lostPackets  atomic.Uint64
	stopWatching func()
}

// packetLane keeps a flood of Registers from crowding out the Hellos of its link.
type packetLane struct {
	link     kernel.LinkIndex
	register bool
}

// open adds the inboxes in the order in which a turn drains them.
func (i *inboxes) open(r *Router) {
	links := loop.NewMailbox(r.Loop, r.interfaces.hostLinkChanged)
	i.routeChanges = loop.NewMailbox(r.Loop, r.rpf.routeChanged)
	i.bfdStatuses = loop.NewMailbox(r.Loop, r.interfaces.bfdStatusChanged)
	i.memberships = loop.NewMailbox(r.Loop, r.members.changed)
	// The MFIB's reports come before packets, since a packet that came natively is older than the Register of it.
	r.forwarding.join(r)
	i.packets = loop.NewQueue[packetLane](r.Loop, packetsPerLane, r.receiver.receive)
	i.stopWatching = r.Links.WatchLinks(links.Post)
}

// SetMembership implements exchange.MembershipSink.
func (r *Router) SetMembership(key exchange.Membership, interest exchange.Interest) {
	r.inboxes.memberships.Post(key, interest)
}

// SetBFDStatus implements exchange.BFDStatusSink.
func (r *Router) SetBFDStatus(peer exchange.BFDPeer, status exchange.BFDStatus) {
	r.inboxes.bfdStatuses.Post(peer, status)
}

func (i *inboxes) postPacket(p kernel.Packet) {
	kind, _ := packet.TypeOf(p.Payload)
	if !i.packets.PostSized(packetLane{p.Link, kind == packet.TypeRegister}, p, len(p.Payload)) {
		i.lostPackets.Add(1)
	}
}
