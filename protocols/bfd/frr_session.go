package bfd

import (
	"cmp"
	"log/slog"
	"time"

	"mcastd/internal/zebra"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
)

const (
	// sharedLinger is how long a shared session that PIM has ended must be down before it is given up.
	sharedLinger = 5 * time.Second
	// After an interruption PIM sends this many Hellos, which covers the time that the neighbour may take
	// to notice: bfdd sends once a second on a new session.
	interruptionHellos, helloInterval = 3, time.Second
)

// unreported is the state of a session that bfdd has not told of since it was registered.
const unreported zebra.State = 0

// frrSession is PIM's hold on one of bfdd's sessions. When any client gives a session up, bfdd takes it down
// for all. So one that BGP may be using is held for as long as it is up, whether or not PIM wants it.
type frrSession struct {
	p       *frrProvider
	log     *slog.Logger
	peer    exchange.BFDPeer
	request exchange.BFDRequest
	// ended means that PIM no longer wants the session.
	ended bool

	state zebra.State
	// onLink means that bfdd's reports name the link, so that one which does not is of another session.
	onLink bool
	// awaited counts the registrations that bfdd has yet to answer. Any further answer is to another client.
	awaited int
	// registered is when the last one was sent.
	registered time.Time
	// shared means that another client may hold the session too.
	shared bool

	status, told exchange.BFDStatus
	hellosOwed   int
	hello        loop.Timer
	removal      loop.Timer
	published    sessionRow
}

func newFRRSession(p *frrProvider, peer exchange.BFDPeer, request exchange.BFDRequest) *frrSession {
	s := &frrSession{p: p, peer: peer, request: request, log: p.w.env.Log.With("interface", request.LinkName, "neighbor", peer.Address)}
	s.shared = p.foreign[peer] || p.foreign[exchange.BFDPeer{Address: peer.Address}]
	s.hello.Init(p.w.loop, s.askForHello)
	s.removal.Init(p.w.loop, s.remove)
	if len(p.sessions) == 0 && p.problem != "" {
		s.log.Warn("FRR cannot run the session", "reason", p.problem)
	}
	p.sessions[peer] = s
	p.probe.Hasten(probeInterval)
	s.register()
	return s
}

func (s *frrSession) key() sessionKey { return sessionKey{s.request.LinkName, s.peer.Address} }

func (s *frrSession) wire() zebra.Session {
	r := s.request
	return zebra.Session{
		VRF: r.VRF, LinkName: cmp.Or(r.KernelName, r.LinkName), Local: r.Local, Peer: s.peer.Address,
		Multiplier: r.Multiplier, DesiredMinTx: r.DesiredMinTx, RequiredMinRx: r.RequiredMinRx,
	}
}

func (s *frrSession) register() {
	if s.p.reachable {
		s.awaited, s.registered = s.awaited+1, s.p.w.loop.Now()
		s.p.client.Register(s.wire())
	}
}

// registerAfresh takes the earlier registrations to be lost.
func (s *frrSession) registerAfresh() {
	s.awaited = 0
	s.register()
}

// protected reports whether giving the session up could fail another protocol's.
func (s *frrSession) protected() bool { return s.shared && s.state != zebra.Down }

// change takes a request, which may stand for an end and a start that the mailbox merged.
func (s *frrSession) change(request exchange.BFDRequest) {
	if s.ended || request == s.request {
		s.status.Failed = false
	}
	before := s.wire()
	s.request, s.ended, s.told = request, false, exchange.BFDStatus{}
	s.removal.Stop()
	switch {
	case s.wire() == before:
	case s.protected():
		s.log.Warn("the session keeps its timers, since FRR may share it: set them in bfdd")
	default: // bfdd takes timers only for a new session.
		s.p.client.Deregister(before)
		s.forget()
		s.register()
	}
	s.settle()
}

func (s *frrSession) end() {
	if s.ended {
		return
	}
	s.ended = true
	s.p.w.tables.sessions.Delete(s.key())
	s.published = sessionRow{}
	if s.settle(); !s.shared {
		s.remove()
	}
}

func (s *frrSession) remove() {
	s.p.client.Deregister(s.wire())
	if !s.ended {
		s.p.w.tables.sessions.Delete(s.key())
	}
	s.stopTimers()
	delete(s.p.sessions, s.peer)
	if s.shared && len(s.p.foreign) < maxForeign {
		s.p.foreign[s.peer] = true
	}
}

func (s *frrSession) stopTimers() {
	s.hello.Stop()
	s.removal.Stop()
}

// replay follows a new connection to zebra, ours or bfdd's. With its own, bfdd drops all registrations.
func (s *frrSession) replay() {
	s.forget()
	s.onLink = false
	if s.status.Interrupted {
		s.interrupt()
	}
	s.registerAfresh()
	s.settle()
}

// forget is for a session that may have ended on this side, through no fault of the path.
func (s *frrSession) forget() {
	if s.state == zebra.Up {
		s.interrupt()
	}
	s.state = unreported
}

// interrupt has PIM send Hellos, since the neighbour may have seen the session fail and dropped this router.
func (s *frrSession) interrupt() {
	s.status.Interrupted, s.hellosOwed = true, interruptionHellos
	s.hello.Start(helloInterval)
}

func (s *frrSession) askForHello() {
	if s.hellosOwed--; s.hellosOwed > 0 {
		s.hello.Start(helloInterval)
	}
	s.told = exchange.BFDStatus{}
	s.settle()
}

func (s *frrSession) matches(status zebra.Status) bool {
	return status.Peer == s.peer.Address && (status.Link != 0 || !s.onLink) &&
		(status.Local.IsUnspecified() || status.Local == s.request.Local)
}

func (s *frrSession) report(status zebra.Status) {
	before, now := s.state, status.State
	if before == unreported && s.awaited > 1 { // It may be of the session that this one replaces.
		s.awaited--
		return
	}
	s.state, s.onLink = now, s.onLink || status.Link != 0
	switch changed := now != before && (now == zebra.Up || before == zebra.Up); {
	case before == unreported:
		s.awaited = 0
		s.shared = s.shared || now == zebra.Up // A session that we caused to be made is not up at once.
	case changed:
	case s.awaited > 0:
		s.awaited--
	default:
		s.shared = true
	}
	switch {
	case s.ended:
	case now == zebra.Up && before != zebra.Up:
		s.status.Failed = false
		s.log.Info("the session is up")
	case now == zebra.Down && before == zebra.Up:
		s.status.Failed = true
		s.p.noteFailure(s.peer)
		s.log.Warn("the session has failed", "reason", "bfdd says that it is down")
	case now != zebra.Up && before == zebra.Up:
		s.log.Info("the session is down", "reason", "one end has shut it down") // RFC 5882 §3.2
	}
	s.settle()
}

// settle tells PIM and the store what has changed.
func (s *frrSession) settle() {
	s.status.State = exchange.BFDDown
	if s.state == zebra.Up {
		s.status.State = exchange.BFDUp
	}
	status := s.status
	if s.ended {
		status = exchange.BFDStatus{}
	}
	if status != s.told {
		s.told = status
		s.p.w.env.Sink.SetBFDStatus(s.peer, status)
	}
	switch row := frrRow(s.peer, s.request, status.State, s.p.problem); {
	case s.ended && s.state == zebra.Up:
		s.removal.Stop()
	case s.ended:
		s.removal.Hasten(sharedLinger)
	case row != s.published:
		s.published = row
		s.p.w.tables.sessions.Put(s.key(), row)
	}
}
