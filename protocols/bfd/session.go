package bfd

import (
	"time"

	"mcastd/protocols/bfd/packet"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
)

// longestLinger bounds how long the peer's timers can keep an ended session alive.
const longestLinger = time.Minute

// session holds the state variables of §6.8.1. Whatever changes it ends with settle.
type session struct {
	outlet

	state      packet.State
	diagnostic packet.Diagnostic
	localDiscr uint32
	// remote is the peer's last packet, or silence once a Detection Time has passed.
	remote    packet.Control
	detection detection
	// failed is the point-to-point part of exchange.BFDStatus.Failed, and told is what the sink last heard.
	failed bool
	told   exchange.BFDStatus
	// removal runs once the session has ended. It takes no packets then.
	removal loop.Timer

	// advertised is what packets say. Until the peer has confirmed it, inUse keeps the safer values (§6.8.3).
	advertised, inUse intervals
	poll              pollPhase

	periodic loop.Timer
	// lastSent and sentState are those of the last packet that was no Final, and pace is the interval that
	// the periodic timer was set by.
	lastSent  time.Time
	sentState packet.State
	pace      time.Duration

	tail tail
}

// silence holds the initial values of what the peer tells.
var silence = packet.Control{State: packet.Down, RequiredMinRx: time.Microsecond}

func newSession(w *Worker, peer exchange.BFDPeer, request exchange.BFDRequest) *session {
	s := &session{outlet: newOutlet(w, peer, request), state: packet.Down, remote: silence}
	s.advertised = s.wanted()
	s.inUse = s.advertised
	s.detection.init(w, s.place().family, s.expire)
	s.removal.Init(w.loop, s.remove)
	s.periodic.Init(w.loop, func() {
		s.transmit()
		s.settle()
	})
	s.tail.detection.init(w, s.place().family, s.expireTail)
	return s
}

// change takes a new request. One may stand for an end and a start that the mailbox merged, so PIM is told
// the status again, and a request that changes nothing shows that PIM has acted on a failure.
func (s *session) change(request exchange.BFDRequest) {
	if request == s.request {
		s.failed, s.tail.failed = false, false
	}
	if request.HeadDiscriminator != s.request.HeadDiscriminator { // It is another session (RFC 8562 §5.7).
		s.tail.failed = false
		s.tail.detection.Stop()
	}
	if request.Multiplier != s.request.Multiplier && s.remoteDemands() {
		s.poll = polling // No periodic packet would carry it (§6.6).
	}
	s.request, s.told = request, exchange.BFDStatus{}
	s.settle()
}

// receive is the part of §6.8.6 that follows the checks.
func (s *session) receive(p packet.Control) {
	// A peer may change its discriminator at any time (§6.3), but a new session has no diagnostic yet (§6.8.1).
	restarted := p.MyDiscriminator != s.remote.MyDiscriminator && p.Diagnostic == packet.NoDiagnostic
	s.remote = p
	s.followPoll(p.Has(packet.Final))
	switch {
	case p.State == packet.AdminDown:
		if s.state != packet.Down {
			s.goDown(packet.NeighborSignaledDown, "the neighbor has ended it", false)
		}
	case s.state == packet.Down && p.State == packet.Down:
		s.state = packet.Init
	case s.state == packet.Down && p.State == packet.Init, s.state == packet.Init && p.State != packet.Down:
		s.state, s.diagnostic, s.failed = packet.Up, packet.NoDiagnostic, false
		s.log.Info("the session is up")
	case s.state == packet.Up && p.State == packet.Down && restarted:
		// It has just heard our Hello, so the path is sound (RFC 5882 §3.3). If PIM dropped it now, it would
		// not learn of that, and would stay dropped until its next periodic Hello.
		s.goDown(packet.NeighborSignaledDown, "the neighbor has started afresh", false)
	case s.state == packet.Up && p.State == packet.Down:
		s.goDown(packet.NeighborSignaledDown, "the neighbor says that it is down", true)
	}
	s.detection.heard(s.detectionTime())
	if p.Has(packet.Poll) {
		s.send(packet.Final)
	}
	s.settle()
}

// detectionTime is §6.8.4.
func (s *session) detectionTime() time.Duration {
	return time.Duration(s.remote.DetectMult) * max(s.inUse.rx, s.remote.DesiredMinTx)
}

func (s *session) expire() {
	s.remote = silence
	if s.state != packet.Down {
		s.goDown(packet.DetectionTimeExpired, "the neighbor has gone silent", true)
	}
	s.settle()
}

func (s *session) goDown(diagnostic packet.Diagnostic, reason string, broken bool) {
	if s.state == packet.Up && broken {
		s.failed = true
		s.noteFailure(reason)
	} else if s.state == packet.Up {
		s.log.Info("the session is down", "reason", reason)
	}
	s.state, s.diagnostic = packet.Down, diagnostic
}

func (s *session) noteFailure(reason string) {
	s.w.totals.failures++
	s.log.Warn("the session has failed", "reason", reason)
}

// end is §6.8.16. A session that failed goes on saying Down, since AdminDown would tell a peer that still
// hears us that the path is sound.
func (s *session) end() {
	if s.ended {
		return
	}
	if s.state != packet.Down || !s.failed {
		s.state, s.diagnostic = packet.AdminDown, packet.AdministrativelyDown
	}
	// The peer's Detection Time follows from the pace that it has known so far.
	wait := max(time.Duration(s.request.Multiplier)*s.transmitInterval(), s.detection.Remaining())
	s.removal.Start(min(wait, longestLinger))
	s.detection.Stop()
	s.tail.detection.Stop()
	s.ended = true
	s.w.tables.sessions.Delete(s.key())
	s.settle()
}

// linger lets an ended session repeat its last word, if anybody may be listening.
func (s *session) linger() {
	if s.sender == nil || s.remote == silence && !s.failed {
		s.remove()
	}
}

// settle sends what is due, and tells PIM and the store what has changed.
func (s *session) settle() {
	var status exchange.BFDStatus
	if !s.ended {
		status = exchange.BFDStatus{State: exchange.BFDState(s.state), Failed: s.failed || s.tail.failed}
		if s.tail.up() {
			status.State = exchange.BFDUp
		}
	}
	if status != s.told {
		s.told = status
		s.w.env.Sink.SetBFDStatus(s.peer, status)
	}
	s.advertise()
	if s.state != s.sentState {
		s.transmit() // A new state does not wait for the timer (§6.8.7).
	}
	s.schedule()
	s.bequeath(s.control(0), s.state == packet.Init || s.state == packet.Up)
	if !s.ended {
		s.publish()
	}
}
