package bfd

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/bfd/packet"
)

// slowInterval is the least between the packets of a session that is not up (§6.8.3).
const slowInterval = time.Second

// intervals are Desired Min TX and Required Min RX.
type intervals struct{ tx, rx time.Duration }

// pollPhase is how far a Poll Sequence has come (§6.5).
type pollPhase uint8

const (
	notPolling pollPhase = iota
	polling
	// pollAnswered lasts until a packet with no Final shows that no more of them are on their way (§6.8.3).
	pollAnswered
)

func (s *session) wanted() intervals {
	if s.state != packet.Up {
		return intervals{max(s.request.DesiredMinTx, slowInterval), s.request.RequiredMinRx}
	}
	return intervals{s.request.DesiredMinTx, s.request.RequiredMinRx}
}

// advertise starts a Poll Sequence for new intervals (§6.8.3). While the session stays up, one change waits
// for the one before it.
func (s *session) advertise() {
	wanted, staysUp := s.wanted(), s.state == packet.Up && s.sentState == packet.Up
	if wanted != s.advertised && (!staysUp || s.poll == notPolling) {
		if staysUp && wanted.rx > s.inUse.rx && s.detection.Running() {
			growth := max(wanted.rx, s.remote.DesiredMinTx) - max(s.inUse.rx, s.remote.DesiredMinTx)
			s.detection.Start(s.detection.Remaining() + time.Duration(s.remote.DetectMult)*growth)
		}
		s.advertised, s.poll = wanted, polling
		s.inUse = intervals{min(s.inUse.tx, wanted.tx), max(s.inUse.rx, wanted.rx)}
	}
	if !staysUp {
		s.inUse = s.advertised
	}
}

func (s *session) followPoll(final bool) {
	if s.poll == polling && final {
		s.poll, s.inUse = pollAnswered, s.advertised
	} else if s.poll == pollAnswered && !final {
		s.poll = notPolling
	}
}

func (s *session) transmitInterval() time.Duration { return max(s.inUse.tx, s.remote.RequiredMinRx) }

// remoteDemands reports whether Demand mode is active on the peer (§6.8.7).
func (s *session) remoteDemands() bool {
	return s.remote.Has(packet.Demand) && s.state == packet.Up && s.remote.State == packet.Up
}

// schedule sets the periodic timer, if it has fired or the interval has changed (§6.8.7).
func (s *session) schedule() {
	if s.remote.RequiredMinRx == 0 || s.remoteDemands() && s.poll != polling || s.request.TailOnly && s.socketError == "" {
		s.periodic.Stop()
		return
	}
	if interval := s.transmitInterval(); interval != s.pace || !s.periodic.Running() {
		s.pace = interval
		s.periodic.Start(s.jittered(interval) - s.w.loop.Now().Sub(s.lastSent))
	}
}

func (s *session) transmit() {
	s.periodic.Stop()
	s.lastSent, s.sentState = s.w.loop.Now(), s.state
	if s.poll == polling {
		s.send(packet.Poll)
	} else {
		s.send(0)
	}
}

func (s *session) control(flags packet.Flags) packet.Control {
	return packet.Control{
		Diagnostic: s.diagnostic, State: s.state, Flags: flags, DetectMult: s.request.Multiplier,
		MyDiscriminator: s.localDiscr, YourDiscriminator: s.remote.MyDiscriminator,
		DesiredMinTx: s.advertised.tx, RequiredMinRx: s.advertised.rx,
	}
}

// send says nothing while the answer could not be heard. A mere tail only tries to listen.
func (s *session) send(flags packet.Flags) {
	switch err := s.listen(); {
	case s.request.TailOnly:
		s.noteSocket(err)
	case err != nil:
		s.w.totals.sendFailed++
		s.noteSocket(err)
	default:
		s.emit(s.control(flags))
	}
}

func (s *session) listen() error {
	w, family := s.w, s.place().family
	if w.families[family].listener != nil || s.ended {
		return nil
	}
	listener, err := w.env.UDP.Listen(family, packet.Port, func(p kernel.Packet) {
		if !w.packets.PostSized(p.Link, p, len(p.Payload)) {
			w.queueFull.Add(1)
		}
	})
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%w: another BFD daemon has the port; stop it, or if it is FRR's bfdd use --bfd frr", err)
	} else if err == nil {
		w.families[family].listener = listener
	}
	return err
}
