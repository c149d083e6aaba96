package base

import (
	"errors"
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/protocols/pim/packet"
)

// Received is a message that has passed the checks which all modes share.
type Received struct {
	Packet  kernel.Packet
	Message packet.Message
	// From is nil for Register, Register-Stop and Candidate-RP-Advertisement, which come from afar.
	From *Neighbor
}

// receiver checks the messages that come in, and hands each to its neighbour, tree or handler.
type receiver struct {
	router   *Router
	handlers [packet.TypeDFElection + 1]func(Received)
}

// Handle names the function for a type of message. Hellos are the router's own, and Join/Prune and
// Assert go to their group's tree.
func (r *Router) Handle(kind packet.Type, handle func(Received)) { r.receiver.handlers[kind] = handle }

func (in *receiver) receive(p kernel.Packet) {
	r := in.router
	if !r.Running() {
		return
	}
	kind, known := packet.TypeOf(p.Payload)
	if known {
		r.statistics.received[kind]++
	}
	message, err := packet.Decode(p.Payload, p.Source, p.Destination)
	switch {
	case errors.Is(err, packet.ErrChecksum):
		r.statistics.badChecksums++
	case err != nil:
		r.statistics.badFormats++
	case in.dispatch(Received{Packet: p, Message: message}):
		return
	}
	if known {
		r.statistics.errors[kind]++
	}
	if err != nil {
		r.WarnRarely("dropped a malformed message", "source", p.Source, "error", err)
	}
}

// dispatch reports false for a message that it drops.
func (in *receiver) dispatch(m Received) bool {
	r := in.router
	r.rpf.resolveStaleLinks()
	kind, link, source := m.Message.Type(), r.Link(m.Packet.Link), m.Packet.Source
	fromAfar := kind == packet.TypeRegister || kind == packet.TypeRegisterStop || kind == packet.TypeCandidateRP
	switch {
	case !source.IsGlobalUnicast() && !source.IsLinkLocalUnicast():
		r.Drop(BadAddress)
		return false
	case link != nil && link.Config.Passive, !fromAfar && (link == nil || !link.Speaks()), r.interfaces.inOtherVRF(m.Packet.Link):
		r.Drop(WrongInterface)
		return false
	case fromAfar:
	case link.Owns(source) && !link.receiveFromOwnAddress(source, m.Message):
		r.Drop(BadAddress)
		return false
	case kind != packet.TypeHello:
		if m.From = link.Neighbor(source); m.From == nil {
			r.Drop(notNeighbor)
			return false
		}
	}
	in.deliver(link, m)
	return true
}

// deliver hands on a message that has passed the checks. The link may be nil for one from afar.
func (in *receiver) deliver(link *Link, m Received) {
	r := in.router
	switch message := m.Message.(type) {
	case *packet.Hello:
		link.receiveHello(m.Packet.Source, message)
	case *packet.JoinPrune:
		in.receiveJoinPrune(m.From, message)
	case *packet.Assert:
		if !message.Source.IsUnspecified() && !IsRoutableSource(message.Source) {
			r.Drop(BadAddress)
		} else if tree := r.TreeOn(link, message.Group); tree != nil {
			tree.Assert(m.From, message)
		}
	default:
		if handle := in.handlers[message.Type()]; handle != nil {
			handle(m)
		}
	}
}

// TreeOn returns the tree that takes a link's messages for a group. It returns nil, and counts a drop,
// if the group is not routable or the link does not run its kind.
func (r *Router) TreeOn(link *Link, address netip.Addr) Tree {
	group := r.Group(address)
	if group == nil {
		return nil
	}
	if !link.Runs(group.Mapping.Kind) {
		r.Drop(WrongMode)
		return nil
	}
	return group.Tree
}

func (in *receiver) receiveJoinPrune(from *Neighbor, message *packet.JoinPrune) {
	r := in.router
	link := from.Link
	part := JoinPrune{From: from, Holdtime: message.Holdtime}
	// Only the primary address counts, though older routers name none on a point-to-point link (RFC 7761 §4.5.1).
	primary := message.Upstream == link.Address || message.Upstream.IsUnspecified() && link.Kernel.PointToPoint
	// Dense mode names the next hop (RFC 3973 §4.7.6), which may be any address of the link.
	ours := primary || link.Owns(message.Upstream)
	if !ours {
		part.Upstream = link.Neighbor(message.Upstream)
	}
	for i := 0; ours && i < message.Omitted; i++ {
		r.Drop(BadAddress)
	}
	for _, set := range message.Groups {
		if !ours && r.groups.byAddress[set.Group] == nil && !in.mayNeedOverride(link, set) {
			continue
		}
		if tree := r.TreeOn(link, set.Group); tree != nil {
			dense := r.groups.byAddress[set.Group].Mapping.Kind == Dense
			part.ToMe = primary || ours && dense
			part.GroupSet = packet.GroupSet{Group: set.Group, Joins: in.routable(set.Joins, dense), Prunes: in.routable(set.Prunes, dense)}
			tree.JoinPrune(part)
		}
	}
}

// mayNeedOverride reports whether another router's set concerns us though the group has no state. In dense
// mode every source is wanted until it is pruned.
func (in *receiver) mayNeedOverride(link *Link, set packet.GroupSet) bool {
	return len(set.Prunes) > 0 && link.Runs(Dense) && kernel.IsRoutableGroup(set.Group) &&
		in.router.groups.mapGroup(set.Group).Kind == Dense
}

// routable leaves out the sources that no packet could have, and those with the WC bit alone (§4.9.1). A
// (*,G) entry may name no RP (§4.5.4). Dense mode ignores the bits.
func (in *receiver) routable(sources []packet.Source, dense bool) []packet.Source {
	return slices.DeleteFunc(sources, func(source packet.Source) bool {
		bad := !IsRoutableSource(source.Address)
		if source.Wildcard && !dense {
			bad = !source.RPT
		}
		if bad {
			in.router.Drop(BadAddress)
		}
		return bad
	})
}
