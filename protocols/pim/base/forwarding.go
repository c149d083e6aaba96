package base

import (
	"net/netip"

	"mcastd/internal/planestate"
	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/protocols/internal/mfib"
)

// forwarding is PIM as a client of the MFIB.
type forwarding struct {
	*mfib.Client
	router *Router
	// persistent is what the BFD sessions were last told: that forwarding would go on after a crash.
	persistent bool
}

func (f *forwarding) join(r *Router) {
	f.router = r
	f.Client = r.MFIB.Join(mfib.PIM, mfib.Handlers{
		Report: f.receive, Retry: r.start, Refused: f.refused, NeedsMiss: f.needsMiss, Receivers: f.receivers,
		Uses:          func(link kernel.LinkIndex) bool { return r.Link(link) != nil },
		LinkState:     func(link kernel.LinkIndex, state planestate.Link) { r.tables.hindrances.set(link, r.Link(link), state) },
		RestartEnding: r.restart.electDRs, Settle: r.routes.update,
	})
}

func (f *forwarding) notePersistence() {
	if !f.Running() || f.persistent == f.Persistent() {
		return
	}
	f.persistent = f.Persistent()
	for _, link := range f.router.LinksUp() {
		link.requestBFD()
	}
}

func (f *forwarding) receive(report forward.Report) {
	r := f.router
	link := r.Link(report.Link)
	if link == nil || report.Flow.Source.IsValid() && !IsRoutableSource(report.Flow.Source) {
		return
	}
	r.rpf.resolveStaleLinks()
	if group := r.Group(report.Flow.Group); group != nil && link.Runs(group.Mapping.Kind) {
		group.Tree.Data(link, report)
	}
}

// needsMiss is false for SSM, whose state comes from joins alone (RFC 7761 §4.8.1).
func (f *forwarding) needsMiss(group netip.Addr, link kernel.LinkIndex) bool {
	kind := f.router.groups.mapGroup(group).Kind
	return kind != SSM && f.router.Link(link).Runs(kind)
}

func (f *forwarding) refused(flow forward.Flow, err error) {
	f.router.Drop(forwardingError)
	f.router.WarnRarely("the forwarding plane refused a change; trying again", "flow", flow, "error", err)
}

// SendData forwards a whole IP packet from user space.
func (r *Router) SendData(data []byte, out []kernel.LinkIndex) {
	if len(out) == 0 || TTL(data) <= 1 {
		return
	}
	if err := r.forwarding.Send(data, out); err != nil {
		header, _ := datagram.Parse(data) // The zero header names no group.
		r.sender.dataFailed(header.Flow.Group, err)
	}
}

// TTL returns the TTL or hop limit of an IP packet whose header is whole.
func TTL(data []byte) uint8 {
	if data[0]>>4 == 4 {
		return data[8]
	}
	return data[7]
}
