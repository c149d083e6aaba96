package msdp

import (
	"errors"
	"net/netip"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/tcp"
	"mcastd/protocols/keychain"
	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

// sessionState is a state of RFC 3618 §11.
type sessionState uint8

const (
	disabled sessionState = iota
	inactive
	listen
	connecting
	established
)

// downReason is why a session ended, in the words of our augment.
type downReason string

const (
	holdTimerExpired      downReason = "hold-timer-expired"
	closedByPeer          downReason = "closed-by-peer"
	connectionError       downReason = "connection-error"
	malformedMessage      downReason = "malformed-message"
	notified              downReason = "notification"
	replaced              downReason = "replaced"
	cleared               downReason = "cleared"
	peerDisabled          downReason = "disabled"
	addressChanged        downReason = "address-changed"
	authenticationChanged downReason = "authentication-changed"
	noValidKey            downReason = "no-valid-key"
)

const (
	// A connect-retry-interval of 0 means a pause between these two.
	minShortPause, maxShortPause = 250 * time.Millisecond, 750 * time.Millisecond
	// shortAttempt is how long such a peer gives a connection attempt that has had no answer.
	shortAttempt = 3 * time.Second
)

// peer is the connection state machine of RFC 3618 §11.
type peer struct {
	w       *Worker
	address netip.Addr
	config  PeerConfig
	peerStatus
	counters counters

	// route is the way to the peer, while tracked.
	route   kernel.Route
	tracked bool
	// routed means that the route chose our address, and no tcp-connection-source did.
	routed bool
	// key is what new connections are signed with.
	key keychain.Secret

	// A passive peer has its listener for as long as it is enabled. An active one has an attempt
	// while a SYN is out.
	listener *listener
	attempt  *attempt
	session  *session
	standby  *standby
	// confirmed is the last address of ours on which the peer has been heard.
	confirmed netip.Addr

	retry, keyCheck loop.Timer

	feeds   map[packet.Addr]*feed
	learned int
	// overLimit means that reaching the sa-limit has been logged.
	overLimit bool
	touched   bool
	// published is the status that subscribers last heard.
	published peerStatus
}

// peerStatus is the part of a peer's state whose every change is news.
type peerStatus struct {
	state        sessionState
	since        time.Time
	local        netip.Addr
	connectError string
	signed       bool
	hasKeyID     bool
	keyID        uint64
	isDefault    bool
	bgpAS        uint32
	resets       uint32
	lastDown     lastDown
}

type lastDown struct {
	reason downReason
	detail string
	time   time.Time
}

// attempt is an active open that has not finished.
type attempt struct {
	peer *peer
	conn tcp.Conn
}

func (p *peer) enter(state sessionState) {
	if p.state != state {
		p.state, p.since = state, p.w.loop.Now()
	}
}

// reconcile brings a peer into line with its configuration, the host's addresses and the time.
func (p *peer) reconcile() {
	defer p.publish()
	defer p.followStandby()
	if !p.config.Enabled {
		p.disable()
		return
	}
	key, keyErr := p.currentKey()
	local, addressErr := p.localAddress()
	p.routed = p.config.sourceByRoute()
	switch {
	case addressErr != nil:
		p.suspend(addressChanged, addressErr)
	case keyErr != nil:
		p.suspend(noValidKey, keyErr)
	case local != p.local:
		p.release(addressChanged, "the source address is now "+local.String())
		p.local, p.key = local, key
		p.open()
	case (key == "") != (p.key == ""):
		p.release(authenticationChanged, "")
		p.key = key
		p.open()
	case key != p.key:
		p.rollKey(key)
	}
}

// disable is event E7.
func (p *peer) disable() {
	p.release(peerDisabled, "")
	p.keyCheck.Stop()
	p.local, p.key, p.hasKeyID, p.connectError = netip.Addr{}, "", false, ""
	p.enter(disabled)
	p.w.rejections.forget(func(r *rejection) bool { return r.peer == p })
	for _, f := range p.orderedFeeds() {
		p.w.sas.dropFeed(f)
	}
}

// suspend keeps a peer inactive until reconcile finds that the obstacle has gone.
func (p *peer) suspend(reason downReason, obstacle error) {
	p.release(reason, obstacle.Error())
	p.local, p.connectError = netip.Addr{}, obstacle.Error()
	p.enter(inactive)
}

// release is actions A6, A7 and A8.
func (p *peer) release(reason downReason, detail string) {
	if p.session != nil {
		p.session.close(reason, detail)
	}
	p.abandonAttempt()
	if p.listener != nil {
		p.listener.leave(p)
		p.listener = nil
	}
	p.retry.Stop()
}

func (p *peer) abandonAttempt() {
	if p.attempt != nil {
		p.attempt.conn.Close()
		p.attempt = nil
	}
}

func (p *peer) passive() bool { return p.address.Less(p.local) }

// open is events E2, E3 and E6: the higher address listens, and the lower connects.
func (p *peer) open() {
	p.retry.Stop()
	if p.passive() {
		var err error
		if p.listener, err = p.w.peers.listen(p.local, p); err != nil {
			p.enter(inactive)
			p.connectError = err.Error()
			p.retry.Start(min(p.retryPause(), listenRetry))
			return
		}
		p.connectError = ""
		p.enter(listen)
		return
	}
	if p.attempt != nil {
		p.connectError = "the peer does not answer: check the route, filters and the MD5 key"
	} else if p.state != connecting {
		p.connectError = ""
	}
	p.abandonAttempt()
	p.enter(connecting)
	conn, err := p.w.env.TCP.Dial(p.local, netip.AddrPortFrom(p.address, packet.Port), string(p.key))
	if err != nil {
		p.connectError = err.Error()
		p.retry.Start(p.retryPause())
		return
	}
	p.attempt = &attempt{peer: p, conn: conn}
	if p.config.ConnectRetry == 0 {
		p.retry.Start(shortAttempt)
	} else {
		p.retry.Start(p.config.ConnectRetry)
	}
	p.w.watch(conn, p.attempt)
}

func (p *peer) retryPause() time.Duration {
	if p.config.ConnectRetry == 0 {
		return p.w.loop.Between(minShortPause, maxShortPause)
	}
	return p.config.ConnectRetry
}

// ready also stands for the session that the attempt became, since a socket has one watcher.
func (a *attempt) ready() {
	p := a.peer
	if p.session != nil && p.session.conn == a.conn {
		p.session.ready()
	}
	if p.attempt != a {
		return
	}
	switch err := a.conn.Handshake(); {
	case errors.Is(err, tcp.ErrNotReady):
	case err != nil:
		p.abandonAttempt()
		p.connectError = err.Error()
		p.retry.Hasten(p.retryPause())
		p.publish()
	default:
		p.attempt = nil
		p.establish(a.conn)
	}
}

// establish is actions A4 and A5, and sends the whole cache (RFC 3618 §5.2).
func (p *peer) establish(conn tcp.Conn) {
	p.retry.Stop()
	s := &session{w: p.w, peer: p, conn: conn, policy: p.outPolicy()}
	s.hold.Init(p.w.loop, s.holdExpired)
	s.keepAlive.Init(p.w.loop, s.sendKeepAlive)
	s.hold.Start(p.config.Hold)
	p.session, p.connectError, p.signed = s, "", p.key != ""
	p.w.sessions.list = append(p.w.sessions.list, s)
	s.sendKeepAlive()
	s.wantRead()
	s.wantWrite()
	p.enter(established)
	p.w.rpf.invalidate()
	p.publish()
	p.w.env.Log.Info("MSDP session established", "peer", p.address, "local", p.local)
}

// reset ends a session and waits for the next. What the peer announced stays until it expires, so
// that streams outlive a short break.
func (p *peer) reset(reason downReason, detail string) {
	p.session.close(reason, detail)
	if p.passive() {
		p.enter(listen)
	} else {
		p.retry.Start(p.retryPause())
	}
	p.reconcile()
}
