package sm

import (
	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/packet"
)

// rptState is the state of the machine for triggered (S,G,rpt) messages (RFC 7761 §4.5.7).
type rptState uint8

const (
	rptNotJoined rptState = iota
	rptNotPruned
	rptPruned
)

func (s rptState) String() string {
	return [...]string{rptNotJoined: "RPTNotJoined", rptNotPruned: "NotPruned", rptPruned: "Pruned"}[s]
}

// rptUpstream is that machine.
type rptUpstream struct {
	state rptState
	// diverted means that an assert has made RPF'(S,G,rpt) differ from RPF'(*,G).
	diverted bool
	// override is nil unless the Override Timer runs.
	override *loop.Timer
}

func (u *rptUpstream) pruned() bool { return u.state == rptPruned }

func (s *source) listedRPT() packet.Source {
	return packet.Source{Address: s.Flow.Source, Sparse: true, RPT: true}
}

// reviewRPT makes every transition of the machine, and sends what it calls for.
func (s *source) reviewRPT() {
	state, reason := rptNotPruned, "PruneDesired is false"
	switch {
	case !s.tree.rptJoinDesired():
		state, reason = rptNotJoined, "RPTJoinDesired is false"
	case s.pruneDesired():
		state, reason = rptPruned, "PruneDesired is true"
	}
	last, neighbor := s.rpt, s.rpfPrimeRPT()
	fsm.Move(s.router().Log, s.machine("upstream (S,G,rpt)"), &s.rpt.state, state, reason)
	s.rpt.diverted = state != rptNotJoined && neighbor != s.tree.rpfPrimeStar()
	switch {
	case state == rptNotJoined || neighbor == nil:
		s.cancelOverride()
	case s.rpt.pruned() && !last.pruned():
		s.cancelOverride()
		neighbor.Outbox().Prune(s.Flow.Group, s.listedRPT())
	case !s.rpt.pruned() && last.pruned():
		neighbor.Outbox().Join(s.Flow.Group, s.listedRPT())
	case last.diverted && !s.rpt.diverted:
		s.scheduleOverride()
	}
}

// scheduleOverride sets the Override Timer to at most t_override, in NotPruned.
func (s *source) scheduleOverride() {
	if s.rpt.pruned() || !s.tree.rptJoinDesired() {
		return
	}
	if s.rpt.override == nil {
		s.rpt.override = new(loop.Timer)
		s.rpt.override.Init(s.router().Loop, s.sendOverride)
	}
	s.rpt.override.Hasten(s.rpfPrimeRPT().Link.TOverride())
}

func (s *source) sendOverride() {
	if s.tree.settledSource(s.Flow.Source) != s || s.rpt.override == nil {
		return
	}
	s.cancelOverride()
	if !s.rpt.diverted {
		s.rpfPrimeRPT().Outbox().Join(s.Flow.Group, s.listedRPT())
	}
}

func (s *source) cancelOverride() {
	if s.rpt.override != nil {
		s.rpt.override.Stop()
		s.rpt.override = nil
		s.Touch()
	}
}
