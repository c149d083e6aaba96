package simulation_test

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/protocols/pim/packet"
)

const (
	streamTTL = 255
	// longestPause is the most time between two packets of a stream.
	longestPause = 6 * time.Second
)

// stream is a host's numbered packets to a group.
type stream struct {
	index     int
	host      *host
	group     *group
	interval  time.Duration
	sent      uint32
	recording recording
	// sending is what the host means to do, and ticking whether its timer runs.
	sending, ticking bool
}

func (s *stream) flow() forward.Flow {
	return forward.Flow{Source: s.host.address(s.group.family()), Group: s.group.address}
}

func (s *stream) String() string {
	return fmt.Sprintf("%v from %v to %v", s.flow().Source, s.host.link, s.group)
}

// packetID is a packet's payload.
type packetID struct{ stream, number uint32 }

func idOf(data []byte) packetID {
	payload := data[len(data)-8:]
	return packetID{binary.BigEndian.Uint32(payload), binary.BigEndian.Uint32(payload[4:])}
}

// hop is one copy of a packet on a link. The source's own has no router, and neither it nor one that a
// daemon sent from user space has a parent.
type hop struct {
	parent *hop
	router *router
	link   *link
}

func (h *hop) String() string {
	switch {
	case h.router == nil:
		return h.link.String()
	case h.parent == nil:
		return fmt.Sprintf("(%v) %v", h.router, h.link)
	}
	return fmt.Sprintf("%v %v %v", h.parent, h.router, h.link)
}

// probe is all that became of one packet.
type probe struct {
	stream *stream
	hops   []*hop
	// registrar sent the packet in a Register.
	registrar *router
	recorded  int
}

func (n *network) setSending(s *stream, sending bool) {
	n.note("%v: sending %v", s, sending)
	if s.sending = sending; !s.ticking {
		n.tick(s)
	}
}

func (n *network) tick(s *stream) {
	if s.ticking = s.sending; s.sending {
		n.send(s)
		n.after(s.interval, func() { n.tick(s) })
	}
}

func (n *network) send(s *stream) {
	s.sent++
	payload := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(s.index)), s.sent)
	n.carryData(&hop{link: s.host.link}, nil, datagram.UDP(s.flow(), streamTTL, payload))
}

func (n *network) carryData(h *hop, from *port, data []byte) {
	if p := n.probes[idOf(data)]; p != nil {
		p.hops = append(p.hops, h)
	}
	if *traceData {
		n.note("data %v: %v", idOf(data), h)
	}
	n.carry(h.link, from, func(to *port) {
		to.router.arriving = h
		to.router.plane.Inject(h.link.index, data)
		to.router.arriving = nil
	})
}

// transmitData drops a packet that has looped, which could otherwise multiply without end.
func (r *router) transmitData(index kernel.LinkIndex, data []byte) {
	n, from := r.network, r.port(index)
	if index == recorderIndex {
		n.record(r, data)
		return
	}
	if !from.works() {
		return
	}
	h := &hop{parent: r.arriving, router: r, link: from.link}
	header, err := datagram.Parse(data)
	n.must(err)
	// The TTL shows a loop through user space, where a packet's trail is lost.
	if h.repeats() || streamTTL-int(header.TTL) > min(3*len(n.routers), streamTTL-2) {
		n.judgeLoop(idOf(data), h)
		return
	}
	n.carryData(h, from, data)
}

// repeats reports whether the copy comes of one that the same router put on the same link.
func (h *hop) repeats() bool {
	for earlier := h.parent; earlier != nil; earlier = earlier.parent {
		if earlier.router == h.router && earlier.link == h.link {
			return true
		}
	}
	return false
}

func (n *network) noteRegister(r *router, p kernel.Packet) {
	if n.probes == nil {
		return
	}
	message, err := packet.Decode(p.Payload, p.Source, p.Destination)
	n.must(err)
	if register, ok := message.(*packet.Register); ok && !register.Null && n.probes[idOf(register.Data)] != nil {
		n.probes[idOf(register.Data)].registrar = r
	}
}

// follow returns what becomes of the next few packets of each stream that is being sent.
func (n *network) follow() (probes []*probe) {
	const packets = 3
	n.probes = map[packetID]*probe{}
	for _, s := range slices.DeleteFunc(slices.Clone(n.streams), func(s *stream) bool { return !s.sending }) {
		for i := range uint32(packets) {
			p := &probe{stream: s}
			n.probes[packetID{uint32(s.index), s.sent + 1 + i}], probes = p, append(probes, p)
		}
	}
	n.advance(packets*longestPause + 2*time.Second)
	n.probes = nil
	return probes
}
