package msdp

import (
	"mcastd/protocols/msdp/packet"
)

// sessionTable shares each turn's reading and writing among the established sessions.
type sessionTable struct {
	w    *Worker
	list []*session
	// readers and writers wait for their share, in rotation.
	readers, writers []*session
	// responders are part of the way through an SA-Response.
	responders []*session

	// input and packer serve one session after another.
	input  []byte
	packer packer
}

func (t *sessionTable) busy() bool { return len(t.readers)+len(t.writers) > 0 }

// read serves the sessions in rotation. What is left unread stays in the kernel, where it
// closes the sender's window.
func (t *sessionTable) read() {
	for budget := readsPerTurn * readLen; budget > 0 && len(t.readers) > 0; {
		s := t.readers[0]
		t.readers[0], t.readers = nil, t.readers[1:]
		s.reading = false
		if s.closed() {
			continue
		}
		if count := s.read(); count > 0 {
			// A system call costs as much as some entries do, however little it returns.
			const leastCost = 256
			budget -= max(count, leastCost)
			s.wantRead()
		}
	}
}

// write serves the sessions in rotation, one window at a time.
func (t *sessionTable) write() {
	if t.w.order.urgent {
		t.wakeWriters()
	}
	for budget := recordsPerTurn; budget > 0 && len(t.writers) > 0; {
		s := t.writers[0]
		t.writers[0], t.writers = nil, t.writers[1:]
		s.writing = false
		if s.closed() {
			continue
		}
		// A system call costs as much as some records do, however few it carries.
		const leastCost = 256
		budget -= max(s.serve(), leastCost)
		if s.cursor < len(t.w.order.ids) || s.owesResponse() {
			s.wantWrite()
		}
	}
}

func (t *sessionTable) wakeWriters() {
	t.w.order.urgent = false
	t.w.order.delay.Stop()
	for _, s := range t.list {
		s.wantWrite()
	}
}

// floodData sends a packet at once, with its SA, to the peers that may have it. A packet is never
// kept for later: a peer that cannot take it now gets the bare SA from the flood order.
func (t *sessionTable) floodData(id recordID, data datagram) {
	r := t.w.sas.cache.at(id)
	f := t.w.sas.feeds.at(r.feed)
	for _, s := range t.list {
		p := s.peer
		if !s.policy.permits(f, r.flow) {
			continue
		}
		p.touch()
		if data.ttl() < p.config.TTLThreshold || len(data) > packet.MaxDataLen || len(s.unsent) >= maxUnsent {
			p.counters.dataNotSent++
			continue
		}
		s.unsent = packet.AppendSA(s.unsent, packet.SourceActive, f.rp, []packet.Entry{r.flow}, data)
		p.counters.sent.add(packet.SourceActive)
		if s.cursor == int(r.position) {
			s.cursor++
		}
		s.wantWrite()
	}
}

// skipInResponses moves on the responses that stand at a record which is about to go.
func (t *sessionTable) skipInResponses(id recordID) {
	for _, s := range t.responders {
		if s.responding == id {
			s.responding = t.w.sas.cache.at(id).inGroup.older
		}
	}
}
