package msdp_test

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mcastd/kernel/tcp"
	"mcastd/kernel/tcp/tcptest"
	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

// message is one that a remote received.
type message struct {
	at      time.Duration
	kind    packet.Type
	rp      packet.Addr
	entries []packet.Entry
	data    []byte
}

// remote is a peer that a test plays. By itself it only reads, and sends keepalives.
type remote struct {
	*world
	address   string
	stack     *tcptest.Host
	loop      *loop.Loop
	listener  tcp.Listener
	conn      tcp.Conn
	keepAlive loop.Timer
	// stalled stops its reading, and silent its keepalives. One that discards only counts entries.
	stalled, silent, discards bool
	// expects, if set, is the only address whose connections it keeps.
	expects string

	unsent, stream []byte
	messages       []message
	entries        int
	// accepted holds when each connection came.
	accepted []time.Duration
}

func (w *world) remote(address string) *remote {
	own := ip(address)
	p := &remote{world: w, address: address, loop: w.NewLoop()}
	p.stack = w.network.NewHost(func(other netip.Addr) bool { return other == own })
	p.keepAlive.Init(p.loop, func() {
		if p.keepAlive.Start(20 * time.Second); !p.silent && p.conn != nil {
			p.unsent = packet.AppendKeepAlive(p.unsent)
		}
	})
	p.keepAlive.Start(20 * time.Second)
	p.loop.OnFlush(p.serve)
	return p
}

// connect makes a remote with a session to the router.
func (r *router) connect(address string) *remote {
	r.t.Helper()
	p := r.remote(address)
	p.dial(r.address, packet.Port, "")
	r.expectState(address, "established")
	return p
}

// withPeers configures peers as the function peers takes them, and connects each.
func (r *router) withPeers(entries ...string) (remotes []*remote) {
	r.t.Helper()
	r.configure(peers(entries...))
	for _, entry := range entries {
		remotes = append(remotes, r.connect(strings.Fields(entry)[0]))
	}
	return remotes
}

func (p *remote) dial(to string, port uint16, key string) {
	p.t.Helper()
	conn, err := p.stack.Dial(ip(p.address), netip.AddrPortFrom(ip(to), port), key)
	if err != nil {
		p.t.Fatal(err)
	}
	p.adopt(conn)
	p.Settle()
}

func (p *remote) listen(from, key string) *remote {
	p.t.Helper()
	var err error
	if p.listener, err = p.stack.Listen(netip.AddrPortFrom(ip(p.address), packet.Port)); err == nil {
		p.listener.Watch(p.loop.Wake)
		err = p.listener.SetKey(ip(from), key)
	}
	if err != nil {
		p.t.Fatal(err)
	}
	p.Settle()
	return p
}

func (p *remote) adopt(conn tcp.Conn) {
	p.conn, p.stream, p.unsent = conn, nil, nil
	conn.Watch(p.loop.Wake)
}

func (p *remote) hangUp() {
	p.conn.Close()
	p.conn = nil
	p.Settle()
}

// readBuffer is the remotes' own, since there may be hundreds. Their tests do not run in parallel.
var readBuffer [64 << 10]byte

func (p *remote) serve() {
	if p.listener != nil {
		if conn, err := p.listener.Accept(); err == nil && p.expects != "" && conn.Remote() != ip(p.expects) {
			conn.Close()
			p.loop.Wake()
		} else if err == nil {
			p.accepted = append(p.accepted, p.elapsed())
			p.adopt(conn)
		}
	}
	if p.conn == nil {
		return
	}
	if len(p.unsent) > 0 {
		count, _ := p.conn.Write(p.unsent) // Read reports the failure.
		p.unsent = p.unsent[count:]
	}
	for !p.stalled {
		count, err := p.conn.Read(readBuffer[:])
		if errors.Is(err, tcp.ErrNotReady) {
			return
		} else if err != nil {
			p.conn.Close()
			p.conn = nil
			return
		}
		p.decode(append(p.stream, readBuffer[:count]...))
	}
}

func (p *remote) decode(stream []byte) {
	for {
		var m packet.Message
		length, err := m.Decode(stream)
		if err != nil || length > packet.MaxLen {
			p.t.Fatalf("%s got a message of %d bytes: %v", p.address, length, err)
		}
		if stream = stream[length:]; length == 0 {
			p.stream = slices.Clone(stream)
			return
		}
		if p.entries += m.Entries(); p.discards {
			continue
		}
		got := message{at: p.elapsed(), kind: m.Type, rp: m.RP, data: slices.Clone(m.Data)}
		for i := range m.Entries() {
			entry, _ := m.Entry(i)
			got.entries = append(got.entries, entry)
		}
		p.messages = append(p.messages, got)
	}
}

func (p *remote) write(data []byte) {
	p.unsent = append(p.unsent, data...)
	p.loop.Wake()
	p.Settle()
}

func encodeSAs(rp string, entries ...packet.Entry) (out []byte) {
	for chunk := range slices.Chunk(entries, packet.MaxEntries) {
		out = packet.AppendSA(out, packet.SourceActive, addr(rp), chunk, nil)
	}
	return out
}

// relay sends SAs of another RP, and originate of its own.
func (p *remote) relay(rp string, entries ...packet.Entry) { p.write(encodeSAs(rp, entries...)) }
func (p *remote) originate(entries ...packet.Entry)        { p.relay(p.address, entries...) }

func (p *remote) resume() {
	p.stalled = false
	p.write(nil)
}

// take returns the messages of a type that have come since the last call, and forgets all.
func (p *remote) take(kind packet.Type) []message {
	taken := slices.DeleteFunc(p.messages, func(m message) bool { return m.kind != kind })
	p.messages = nil
	return taken
}

func entriesOf(messages []message) (entries []packet.Entry) {
	for _, m := range messages {
		entries = append(entries, m.entries...)
	}
	return sorted(entries)
}

func timesOf(messages []message) (times []time.Duration) {
	for _, m := range messages {
		times = append(times, m.at)
	}
	return times
}

// expectSAs checks the entries that have come since the last look. A repeated one counts twice.
func (p *remote) expectSAs(want ...packet.Entry) {
	p.t.Helper()
	expectAll(p.t, "SAs sent to "+p.address, entriesOf(p.take(packet.SourceActive)), sorted(want)...)
}
