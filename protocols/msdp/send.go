package msdp

import (
	"slices"

	"mcastd/protocols/msdp/packet"
)

const (
	// window is how many records go into one write: eight full messages.
	window = 8 * packet.MaxEntries
	// recordsPerTurn bounds the output of a turn, over all sessions.
	recordsPerTurn = 64 * window
	// maxUnsent is the backlog at which a session is given no more data packets.
	maxUnsent = 64 << 10
)

func (s *session) wantWrite() {
	if !s.writing && !s.blocked {
		s.writing = true
		s.w.sessions.writers = append(s.w.sessions.writers, s)
	}
}

// sendKeepAlive goes ahead of the writers' rotation, so that no load can delay it (RFC 3618 §5.5).
// Bytes that are waiting already serve as well.
func (s *session) sendKeepAlive() {
	s.keepAlive.Start(s.peer.config.KeepAlive)
	if len(s.unsent) == 0 {
		s.unsent = packet.AppendKeepAlive(s.unsent)
		s.peer.counters.sent.add(packet.KeepAlive)
	}
	s.write(s.unsent)
}

// serve encodes messages only once the socket has taken all earlier ones. It returns how many
// records it looked at.
func (s *session) serve() (records int) {
	if len(s.unsent) > 0 {
		s.write(s.unsent)
		return 0
	}
	out, sent := s.w.sessions.packer.out[:0], &s.peer.counters.sent
	if s.owesResponse() {
		records += s.packResponse()
		out = s.w.sessions.packer.appendMessages(out, packet.SourceResponse, sent)
	}
	records += s.packFlood()
	out = s.w.sessions.packer.appendMessages(out, packet.SourceActive, sent)
	if s.w.sessions.packer.out = out; len(out) > 0 {
		s.write(out)
	}
	return records
}

// write sends data, which is all that the session has to send, and keeps what the socket leaves.
func (s *session) write(data []byte) {
	s.peer.touch()
	count, err := s.conn.Write(data)
	if err != nil {
		// Ending the session is left to the reader, which may yet find the peer's last words.
		s.failure, s.blocked = err, true
		s.wantRead()
		return
	}
	if count > 0 {
		s.keepAlive.Start(s.peer.config.KeepAlive)
	}
	if count == len(data) {
		if s.cursor == len(s.w.order.ids) {
			s.unsent = nil // Until then its room serves the next write that the socket cuts short.
		}
		if s.unsent, s.begun = s.unsent[:0], 0; s.blocked {
			s.blocked = false
			s.wantWrite()
		}
		return
	}
	boundary := s.begun
	for boundary < count {
		boundary += packet.Length(data[boundary:])
	}
	s.unsent, s.begun, s.blocked = append(s.unsent[:0], data[count:]...), boundary-count, true
}

// unsentMessages counts the messages that the socket has not taken in full.
func (s *session) unsentMessages() (count uint32) {
	if s.begun > 0 {
		count++
	}
	for at := s.begun; at < len(s.unsent); at += packet.Length(s.unsent[at:]) {
		count++
	}
	return count
}

// packer sorts entries by their RP, so that messages are full however the RPs were interleaved.
type packer struct {
	batches []batch
	byRP    map[packet.Addr]int
	last    int
	out     []byte
}

type batch struct {
	rp      packet.Addr
	entries []packet.Entry
}

func (p *packer) add(rp packet.Addr, flow packet.Entry) {
	if p.last >= len(p.batches) || p.batches[p.last].rp != rp {
		p.last = p.batchFor(rp)
	}
	b := &p.batches[p.last]
	b.entries = append(b.entries, flow)
}

func (p *packer) batchFor(rp packet.Addr) int {
	index, ok := p.byRP[rp]
	if !ok {
		if p.byRP == nil {
			p.byRP = make(map[packet.Addr]int)
		}
		index = len(p.batches)
		// Reslicing finds the entries of an earlier batch, whose room is used again.
		p.batches = slices.Grow(p.batches, 1)[:index+1]
		p.batches[index] = batch{rp: rp, entries: p.batches[index].entries[:0]}
		p.byRP[rp] = index
	}
	return index
}

// appendMessages encodes and counts what was added, and empties the packer.
func (p *packer) appendMessages(out []byte, kind packet.Type, sent *messageCounts) []byte {
	for _, b := range p.batches {
		for entries := range slices.Chunk(b.entries, packet.MaxEntries) {
			out = packet.AppendSA(out, kind, b.rp, entries, nil)
			sent.add(kind)
		}
		delete(p.byRP, b.rp)
	}
	p.batches = p.batches[:0]
	return out
}
