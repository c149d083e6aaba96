package sm

import (
	"time"

	"mcastd/protocols/internal/fsm"
)

// sptState is SPTbit(S,G) (RFC 7761 §4.2.2), with the steps of limitWaitForAssert on the way to it.
type sptState uint8

const (
	sptClear sptState = iota
	sptAwaitingAssert
	sptAssertOverdue
	// sptAssumed has the bit set, though no Assert has shown that the source tree delivers.
	sptAssumed
	sptSet
)

func (s sptState) String() string {
	return [...]string{
		sptClear: "Clear", sptAwaitingAssert: "AwaitingAssert", sptAssertOverdue: "AssertOverdue", sptAssumed: "Assumed", sptSet: "Set",
	}[s]
}

// sptBit is SPTbit(S,G).
func (s *source) sptBit() bool { return s.spt == sptSet || s.spt == sptAssumed }

// enterSPT is the only function that changes the SPTbit.
func (s *source) enterSPT(to sptState, reason string) {
	wasSet := s.sptBit()
	if !fsm.Move(s.router().Log, s.machine("SPTbit"), &s.spt, to, reason) {
		return
	}
	s.assertDue = time.Time{}
	switch to {
	case sptAwaitingAssert:
		s.assertDue = s.now().Add(assertTimeout)
	case sptAssumed, sptSet:
		s.Touch()
		if !wasSet {
			s.assertOnEarlierPacket()
		}
	default:
	}
}

func (s *source) setSPTBit(reason string) { s.enterSPT(sptSet, reason) }

// clearSPTBit also forgets how the flow came to the source tree, so that its next move starts afresh.
func (s *source) clearSPTBit(reason string) {
	s.handoverTried, s.adopted = false, false
	s.enterSPT(sptClear, reason)
}

// reviewSPTBit takes the transitions that need no packet or Assert to arrive.
func (s *source) reviewSPTBit() {
	s.fallBackIfUnreachable()
	switch {
	case !s.upstream.joined() || s.handover.pending():
	case s.direct:
		s.setSPTBit("the source is directly connected")
	case s.adopted:
		s.setSPTBit("the flow was on its source tree before the restart")
	}
	s.limitWaitForAssert()
}
