package core

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
)

// userCounters is what user space has seen of one entry's packets.
type userCounters struct {
	forward.Counters
	quietUntil time.Time
}

// Locked is the plane as its backend sees it. It is valid only inside Plane.Take and inside
// the plane's calls to the backend. It keeps no packet that it is given, but may change it.
type Locked struct{ plane *Plane }

// Take runs a function with the plane locked, unless the plane has ended.
func (p *Plane) Take(f func(Locked)) {
	_ = p.change(func() error { f(p.Locked()); return nil }) // What comes after the end is dropped.
}

// Locked is for a backend that the plane is calling, and so holds the lock already.
func (p *Plane) Locked() Locked { return Locked{p} }

// Receive does all the work for a packet that the backend did nothing with.
func (l Locked) Receive(link kernel.LinkIndex, packet []byte) {
	if header, ok := l.plane.admit(link, packet); ok {
		l.plane.receive(heldPacket{link: link, header: header, packet: packet[:header.Length]})
	}
}

// Deliver reports a packet that the backend has counted, as Register or Tapped.
func (l Locked) Deliver(kind forward.ReportKind, link kernel.LinkIndex, packet []byte) {
	if header, ok := l.plane.admit(link, packet); ok {
		if rule := l.Rule(header.Flow); kind == forward.Register && rule != nil && l.IsLocal(rule.In) {
			link = rule.In
		}
		l.plane.deliver(kind, link, header, packet[:header.Length])
	}
}

// Oversize forwards a packet to those of its links that the backend skipped for their MTU.
func (l Locked) Oversize(link kernel.LinkIndex, packet []byte) {
	p := l.plane
	header, ok := p.admit(link, packet)
	if !ok {
		return
	}
	if _, rule := p.match(header.Flow); rule != nil {
		_ = p.send(header, packet[:header.Length], rule.Out, func(out *kernel.Link) bool { // It counts what is lost.
			return out.Index != link && out.MTU < header.Length
		})
	}
}

// Report passes on a report that needs no packet.
func (l Locked) Report(kind forward.ReportKind, link kernel.LinkIndex, flow forward.Flow) {
	if l.plane.links[link] != nil && (datagram.Header{Flow: flow}).Routable() {
		l.plane.report(forward.Report{Kind: kind, Flow: flow, Link: link})
	}
}

// Rule returns the rule that a flow's packets follow, or nil.
func (l Locked) Rule(flow forward.Flow) *Rule {
	_, rule := l.plane.match(flow)
	return rule
}

// Flows returns the entries, for reading only.
func (l Locked) Flows() map[forward.Flow]*Rule { return l.plane.flows }

// Counters returns the totals of an entry.
func (l Locked) Counters(flow forward.Flow) forward.Counters {
	counters := l.plane.backend.Counters(flow)
	if handled := l.plane.handled[flow]; handled != nil {
		return Sum(counters, handled.Counters)
	}
	return counters
}

func (p *Plane) admit(link kernel.LinkIndex, packet []byte) (datagram.Header, bool) {
	header, err := datagram.Parse(packet)
	if err != nil || p.links[link] == nil || !p.family.Has(header.Flow.Group) || !header.Routable() {
		return header, false
	}
	datagram.FinishChecksum(packet[:header.Length])
	return header, true
}

func (p *Plane) match(flow forward.Flow) (forward.Flow, *Rule) {
	if rule := p.flows[flow]; rule != nil {
		return flow, rule
	}
	shared := forward.Flow{Group: flow.Group}
	return shared, p.flows[shared]
}

func (p *Plane) receive(held heldPacket) {
	link, header, packet := held.link, held.header, held.packet
	flow, rule := p.match(header.Flow)
	if rule == nil {
		if p.waiting.hold(held, p.now()) {
			if held.own {
				link = p.Locked().Origin(header.Flow.Source, link)
			}
			p.deliver(forward.Miss, link, header, packet)
		}
		return
	}
	if rule.Tap == link {
		p.deliver(forward.Tapped, link, header, packet)
	}
	seen := p.handled[flow]
	if seen == nil {
		seen = new(userCounters)
		p.handled[flow] = seen
	}
	if held.own && p.Locked().IsLocal(rule.In) {
		link = rule.In
	}
	if !rule.Accepts(link) {
		seen.WrongLink++
		if now := p.now(); !now.Before(seen.quietUntil) {
			seen.quietUntil = now.Add(ReportInterval)
			p.Locked().Report(forward.WrongLink, link, header.Flow)
		}
		return
	}
	seen.Packets++
	seen.Bytes += uint64(len(packet))
	if rule.Register && header.TTL > 1 {
		p.deliver(forward.Register, link, header, packet)
	}
	_ = p.send(header, packet, rule.Out, func(out *kernel.Link) bool { return out.Index != link && out.Index != held.link }) // It counts what is lost.
}

func (p *Plane) deliver(kind forward.ReportKind, link kernel.LinkIndex, header datagram.Header, packet []byte) {
	p.report(forward.Report{Kind: kind, Flow: header.Flow, Link: link, Packet: slices.Clone(packet)})
}

// Send implements forward.Plane.
func (p *Plane) Send(packet []byte, out []kernel.LinkIndex) error {
	header, err := datagram.Parse(packet)
	if err != nil {
		return err
	}
	if !p.family.Has(header.Flow.Group) || !header.Routable() {
		return fmt.Errorf("a packet of %v cannot be routed as %v", header.Flow, p.family)
	}
	packet = slices.Clone(packet[:header.Length])
	// Other routers register packets from a veth with their checksums unfinished.
	datagram.FinishChecksum(packet)
	return p.change(func() error { return p.send(header, packet, out, func(*kernel.Link) bool { return true }) })
}

// send tries every wanted link, and counts and returns the failures.
func (p *Plane) send(header datagram.Header, packet []byte, out []kernel.LinkIndex, wanted func(*kernel.Link) bool) (failure error) {
	if header.TTL <= 1 || len(out) == 0 {
		return nil
	}
	lowered := slices.Clone(packet)
	datagram.LowerTTL(lowered)
	narrowest := len(packet)
	for _, index := range out {
		link := p.links[index]
		if link == nil || !wanted(link) {
			continue
		}
		narrowest = min(narrowest, link.MTU)
		for _, piece := range datagram.Fragment(lowered, link.MTU) {
			if err := p.backend.Transmit(link, header.Flow, piece); err != nil {
				if p.refused[index]++; p.refused[index] == 1 {
					p.Locked().LinkChanged(index)
				}
				failure = errors.Join(failure, err)
				break // The other fragments are of no use.
			}
		}
	}
	if p.family == kernel.IPv6 && narrowest < len(packet) {
		p.backend.TooBig(header.Flow, packet, narrowest)
	}
	return failure
}
