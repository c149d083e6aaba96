package msdp

import (
	"fmt"
	"net/netip"
	"time"

	"mcastd/kernel/tcp"
	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

// listenRetry is the pause after a failure to listen or to accept, such as a lack of descriptors.
const listenRetry = time.Second

// listener is port 639 on one address. It is open only while a passive peer needs it.
type listener struct {
	w      *Worker
	local  netip.Addr
	socket tcp.Listener
	peers  int
	retry  loop.Timer
}

// listen is action A3. It lets a peer connect to an address, until it leaves the listener.
func (t *peerTable) listen(local netip.Addr, p *peer) (*listener, error) {
	l := t.listeners[local]
	if l == nil {
		address := netip.AddrPortFrom(local, packet.Port)
		socket, err := t.w.env.TCP.Listen(address)
		if err != nil {
			return nil, fmt.Errorf("listen on %s: %w", address, err)
		}
		l = &listener{w: t.w, local: local, socket: socket}
		l.retry.Init(t.w.loop, l.ready)
		t.listeners[local] = l
		t.w.watch(socket, l)
	}
	l.peers++
	if err := l.socket.SetKey(p.address, string(p.key)); err != nil {
		l.leave(p)
		return nil, err
	}
	return l, nil
}

func (l *listener) leave(p *peer) {
	if l.peers--; l.peers == 0 {
		l.retry.Stop()
		l.socket.Close()
		delete(l.w.peers.listeners, l.local)
	} else if err := l.socket.SetKey(p.address, ""); err != nil {
		l.w.env.Log.Warn("MSDP listener keeps a key", "peer", p.address, "error", err)
	}
}

func (l *listener) ready() {
	if l.peers == 0 {
		return
	}
	more, err := tcp.AcceptAll(l.socket, l.accept)
	if err != nil {
		l.w.env.Log.Debug("MSDP cannot accept a connection", "local", l.local, "error", err)
		l.retry.Start(listenRetry)
	} else if more {
		l.w.sockets.Post(l, struct{}{})
	}
}

// accept is event E5.
func (l *listener) accept(conn tcp.Conn) {
	p := l.w.peers.byAddress[conn.Remote()]
	if p != nil && p.standby != nil && p.standby.listener == l {
		p.standby.promote()
	}
	if p == nil || p.listener != l {
		conn.Close()
		l.w.totals.refused++
		l.w.env.Log.Debug("MSDP connection refused", "from", conn.Remote(), "local", l.local)
		return
	}
	if p.session != nil {
		// A peer connects again only when it has lost the old connection, as after a restart.
		p.session.close(replaced, "")
		p.enter(listen)
		p.publish()
	}
	p.establish(conn)
	l.w.watch(conn, p.session)
}
