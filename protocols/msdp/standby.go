package msdp

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"mcastd/kernel/tcp"
	"mcastd/protocols/keychain"
	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

// standby tries a second local address for a peer that has never been heard. A loopback may have an RP
// address and one more, and only the peer knows which it expects: the router's own if the RP is anycast,
// and perhaps the RP's if it is not.
type standby struct {
	peer  *peer
	local netip.Addr
	key   keychain.Secret
	// It has a listener if the address is above the peer's, and otherwise a connection for each attempt.
	listener *listener
	conn     tcp.Conn
	retry    loop.Timer
}

// followStandby starts, replaces or ends the peer's standby.
func (p *peer) followStandby() {
	var local netip.Addr
	if p.local.IsValid() && p.confirmed != p.local {
		local = p.secondAddress()
	}
	if s := p.standby; s != nil && (s.local != local || s.key != p.key) {
		s.close()
		p.standby = nil
	}
	if p.standby == nil && local.IsValid() {
		p.standby = &standby{peer: p, local: local, key: p.key}
		p.standby.retry.Init(p.w.loop, p.standby.open)
		p.standby.open()
	}
}

func (p *peer) secondAddress() netip.Addr {
	policy := &p.w.host.Policy
	isRP := func(a netip.Addr) bool { return slices.Contains(policy.RPs, a) || slices.Contains(policy.Anycast, a) }
	addresses, _ := p.localAddresses() // With an error there are none.
	if at := slices.IndexFunc(addresses, func(a netip.Addr) bool { return isRP(a) != isRP(p.local) }); at >= 0 {
		return addresses[at]
	}
	return netip.Addr{}
}

// confirm notes that the peer expects our present address, which is kept from now on.
func (p *peer) confirm() {
	if p.confirmed != p.local {
		p.confirmed = p.local
		p.followStandby()
		p.w.local.followOriginatingRP()
	}
}

// open reports no failure, since connect-error is about the first address.
func (s *standby) open() {
	p := s.peer
	s.close()
	if p.address.Less(s.local) {
		var err error
		if s.listener, err = p.w.peers.listen(s.local, p); err == nil {
			return
		}
	} else if conn, err := p.w.env.TCP.Dial(s.local, netip.AddrPortFrom(p.address, packet.Port), string(s.key)); err == nil {
		s.conn = conn
		p.w.watch(conn, &trial{s, conn})
	}
	s.retry.Start(cmp.Or(p.config.ConnectRetry, shortAttempt))
}

func (s *standby) close() {
	s.retry.Stop()
	if s.conn != nil {
		s.conn.Close()
	}
	if s.listener != nil {
		s.listener.leave(s.peer)
	}
	s.conn, s.listener = nil, nil
}

// trial watches one connection of a standby, and then the session that it becomes.
type trial struct {
	standby *standby
	conn    tcp.Conn
}

// ready waits for the first byte of the peer's KeepAlive. A router accepts a stranger's connection too,
// and then closes it.
func (t *trial) ready() {
	s, p := t.standby, t.standby.peer
	if p.session != nil && p.session.conn == t.conn {
		p.session.ready()
	}
	if s.conn != t.conn {
		return
	}
	first, err := make([]byte, 1), t.conn.Handshake()
	if err == nil {
		_, err = t.conn.Read(first)
	}
	switch {
	case errors.Is(err, tcp.ErrNotReady):
	case err != nil:
		s.conn = nil
		t.conn.Close()
	default:
		s.conn = nil
		s.promote()
		p.establish(t.conn)
		p.session.partial = first
	}
}

// promote makes the standby's address the peer's own.
func (s *standby) promote() {
	p := s.peer
	p.release(addressChanged, "the peer expects the source address "+s.local.String())
	p.local, p.listener, s.listener = s.local, s.listener, nil
	p.confirm()
}
