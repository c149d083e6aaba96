package msdp

import (
	"errors"
	"net/netip"
	"slices"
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

func (w *Worker) newPeer(address netip.Addr) *peer {
	p := &peer{address: address, feeds: make(map[packet.Addr]*feed)}
	p.bgpAS = w.bgp.NeighborAS(address)
	p.since, p.counters.since = w.loop.Now(), w.loop.Now()
	p.retry.Init(w.loop, func() {
		w.open(p)
		w.publishPeer(p)
	})
	p.keyCheck.Init(w.loop, func() { w.reconcile(p) })
	w.byAddress[address] = p
	return p
}

func (w *Worker) removePeer(p *peer) {
	p.config.Enabled = false
	w.trackPeer(p)
	w.reconcile(p)
	delete(w.byAddress, p.address)
	w.tables.peers.Delete(p.address)
}

func (w *Worker) enter(p *peer, state sessionState) {
	if p.state != state {
		p.state, p.since = state, w.loop.Now()
	}
}

// reconcile brings a peer into line with its configuration, the host's addresses and the time.
func (w *Worker) reconcile(p *peer) {
	defer w.publishPeer(p)
	if !p.config.Enabled {
		w.disable(p)
		return
	}
	key, keyErr := w.currentKey(p)
	local, addressErr := w.localAddress(p)
	p.routed = p.config.sourceByRoute()
	switch {
	case addressErr != nil:
		w.suspend(p, addressChanged, addressErr)
	case keyErr != nil:
		w.suspend(p, noValidKey, keyErr)
	case local != p.local:
		w.release(p, addressChanged, "the source address is now "+local.String())
		p.local, p.key = local, key
		w.open(p)
	case (key == "") != (p.key == ""):
		w.release(p, authenticationChanged, "")
		p.key = key
		w.open(p)
	case key != p.key:
		w.rollKey(p, key)
	}
}

// disable is event E7.
func (w *Worker) disable(p *peer) {
	w.release(p, peerDisabled, "")
	p.keyCheck.Stop()
	p.local, p.key, p.hasKeyID, p.connectError = netip.Addr{}, "", false, ""
	w.enter(p, disabled)
	w.forgetRejections(func(r *rejection) bool { return r.peer == p })
	for _, f := range p.orderedFeeds() {
		w.dropFeed(f)
	}
}

// suspend keeps a peer inactive until reconcile finds that the obstacle has gone.
func (w *Worker) suspend(p *peer, reason downReason, obstacle error) {
	w.release(p, reason, obstacle.Error())
	p.local, p.connectError = netip.Addr{}, obstacle.Error()
	w.enter(p, inactive)
}

// release is actions A6, A7 and A8.
func (w *Worker) release(p *peer, reason downReason, detail string) {
	if p.session != nil {
		w.closeSession(p.session, reason, detail)
	}
	p.abandonAttempt()
	w.leaveListener(p)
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
func (w *Worker) open(p *peer) {
	p.retry.Stop()
	if p.passive() {
		if err := w.joinListener(p); err != nil {
			w.enter(p, inactive)
			p.connectError = err.Error()
			p.retry.Start(min(w.retryPause(p), listenRetry))
			return
		}
		p.connectError = ""
		w.enter(p, listen)
		return
	}
	if p.attempt != nil {
		p.connectError = "the peer does not answer: check the route, filters and the MD5 key"
	} else if p.state != connecting {
		p.connectError = ""
	}
	p.abandonAttempt()
	w.enter(p, connecting)
	conn, err := w.env.TCP.Dial(p.local, netip.AddrPortFrom(p.address, packet.Port), string(p.key))
	if err != nil {
		p.connectError = err.Error()
		p.retry.Start(w.retryPause(p))
		return
	}
	p.attempt = &attempt{peer: p, conn: conn}
	if p.config.ConnectRetry == 0 {
		p.retry.Start(shortAttempt)
	} else {
		p.retry.Start(p.config.ConnectRetry)
	}
	w.watch(conn, p.attempt)
}

func (w *Worker) retryPause(p *peer) time.Duration {
	if p.config.ConnectRetry == 0 {
		return w.loop.Between(minShortPause, maxShortPause)
	}
	return p.config.ConnectRetry
}

// ready also stands for the session that the attempt became, since a socket has one watcher.
func (a *attempt) ready(w *Worker) {
	p := a.peer
	if p.session != nil && p.session.conn == a.conn {
		p.session.ready(w)
	}
	if p.attempt != a {
		return
	}
	switch err := a.conn.Handshake(); {
	case errors.Is(err, tcp.ErrNotReady):
	case err != nil:
		p.abandonAttempt()
		p.connectError = err.Error()
		p.retry.Hasten(w.retryPause(p))
		w.publishPeer(p)
	default:
		p.attempt = nil
		w.establish(p, a.conn)
	}
}

// establish is actions A4 and A5, and sends the whole cache (RFC 3618 §5.2).
func (w *Worker) establish(p *peer, conn tcp.Conn) {
	p.retry.Stop()
	s := &session{peer: p, conn: conn, policy: w.outPolicy(p)}
	s.hold.Init(w.loop, func() { w.holdExpired(s) })
	s.keepAlive.Init(w.loop, func() { w.sendKeepAlive(s) })
	s.hold.Start(p.config.Hold)
	p.session, p.connectError, p.signed = s, "", p.key != ""
	w.sessions = append(w.sessions, s)
	w.sendKeepAlive(s)
	w.wantRead(s)
	w.wantWrite(s)
	w.enter(p, established)
	w.invalidateRPF()
	w.publishPeer(p)
	w.env.Log.Info("MSDP session established", "peer", p.address, "local", p.local)
}

// reset ends a session and waits for the next. What the peer announced stays until it expires, so
// that streams outlive a short break.
func (w *Worker) reset(p *peer, reason downReason, detail string) {
	w.closeSession(p.session, reason, detail)
	if p.passive() {
		w.enter(p, listen)
	} else {
		p.retry.Start(w.retryPause(p))
	}
	w.reconcile(p)
}

func (w *Worker) closeSession(s *session, reason downReason, detail string) {
	p := s.peer
	s.conn.Close()
	s.hold.Stop()
	s.keepAlive.Stop()
	w.endResponse(s)
	w.sessions = slices.DeleteFunc(w.sessions, func(other *session) bool { return other == s })
	p.session, p.signed = nil, false
	p.resets++
	p.lastDown = lastDown{reason: reason, detail: detail, time: w.loop.Now()}
	w.enter(p, inactive)
	w.invalidateRPF()
	w.env.Log.Warn("MSDP session down", "peer", p.address, "reason", reason, "detail", detail)
}
