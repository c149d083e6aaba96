package base

import (
	"math"

	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/packet"
)

// bfdSettings returns what all the sessions of the link share, or the zero value if it has none.
func (l *Link) bfdSettings() exchange.BFDRequest {
	config := l.Config.BFD
	if l.router.BFD == nil || config == (BFDConfig{}) {
		return exchange.BFDRequest{}
	}
	request := exchange.BFDRequest{
		LinkName: l.Name, PointToPoint: l.Kernel.PointToPoint, Local: l.Address, Multiplier: config.Multiplier,
		DesiredMinTx: config.DesiredMinTx, RequiredMinRx: config.RequiredMinRx, SurvivesCrash: l.router.forwarding.persistent,
	}
	if l.Kernel.Name != l.Name {
		request.KernelName = l.Kernel.Name
	}
	if l.Kernel.VRF != 0 {
		request.VRF = l.Kernel.Master
	}
	return request
}

// requestBFD brings all the link's sessions in line with the configuration.
func (l *Link) requestBFD() {
	l.requestHead()
	for _, neighbor := range l.Neighbors {
		neighbor.requestBFD()
	}
}

// requestHead starts, changes or ends the multipoint session that the link's Hellos announce (RFC 9186 §2.1).
func (l *Link) requestHead() {
	r, request := l.router, l.bfdSettings()
	switch {
	case !request.Wanted() || !l.Config.BFD.Head || !l.Speaks():
		request = exchange.BFDRequest{}
	case request.Local == l.head.Local:
		request.HeadDiscriminator = l.head.HeadDiscriminator
	default:
		request.HeadDiscriminator = 1 + r.Loop.Rand().Uint32N(math.MaxUint32)
	}
	if request != l.head {
		l.head = request
		r.BFD.SetBFDSession(exchange.BFDPeer{Link: l.Index, Address: packet.AllRouters(r.Family)}, request)
	}
}

// requestBFD starts, changes or ends the neighbour's session, as the configuration has it now.
func (n *Neighbor) requestBFD() {
	r, request := n.Link.router, n.Link.bfdSettings()
	request.HeadDiscriminator, request.TailOnly = n.Hello.BFDDiscriminator, n.Link.Config.BFD.Multipoint
	if !request.Wanted() || n.gone || request.TailOnly && request.HeadDiscriminator == 0 {
		request = exchange.BFDRequest{}
	}
	if request == n.bfdRequest {
		return
	}
	if request.Local != n.bfdRequest.Local {
		n.bfdState = exchange.BFDDown
	}
	n.bfdRequest = request
	r.BFD.SetBFDSession(exchange.BFDPeer{Link: n.Link.Index, Address: n.Address}, request)
	if !n.gone {
		r.tables.neighbors.Put(n.key(), n.row())
	}
}

func (t *interfaceTable) bfdStatusChanged(peer exchange.BFDPeer, status exchange.BFDStatus) {
	r := t.router
	link := r.Link(peer.Link)
	if link == nil {
		return
	}
	if status.Interrupted && link.Speaks() {
		link.triggerHello()
	}
	n := link.Neighbor(peer.Address)
	switch {
	case n == nil || n.Address != peer.Address || !n.bfdRequest.Wanted():
	case status.Failed:
		n.drop("its BFD session failed")
	default:
		n.bfdState = status.State
		r.tables.neighbors.Put(n.key(), n.row())
	}
}
