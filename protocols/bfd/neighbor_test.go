package bfd_test

import (
	"testing"
	"time"

	"mcastd/protocols/bfd/packet"
	"mcastd/protocols/loop/virtual"
)

// These tests play neighbours that do only what RFC 5880 requires, and all that it allows.

func TestFailureIsBelievedThoughThePeerChangesItsDiscriminator(t *testing.T) { // RFC 5880 §6.3
	r := inState(t, packet.Up)
	r.hear(packet.Up, func(p *packet.Control) { p.MyDiscriminator++ })
	r.expect(up)
	r.hear(packet.Down, func(p *packet.Control) { p.MyDiscriminator, p.Diagnostic = 1, packet.DetectionTimeExpired })
	r.expect(failed)
}

// It is passive (§6.1), tells of a new state only in its next periodic packet (§6.8.7), sends with the
// longest gaps, and has a multiplier of one.
func TestSessionStaysUpWithTheSlowestPeer(t *testing.T) {
	r := newRouter(t, virtual.NewClock(1), left, right)
	r.ask()
	slow := func(p *packet.Control) { p.DetectMult, p.DesiredMinTx, p.RequiredMinRx = 1, time.Second, time.Second }
	state, answered := packet.Init, 0
	for range 100 {
		r.clock.Advance(900 * ms)
		for _, p := range r.sent[answered:] {
			if p.Has(packet.Poll) {
				r.hear(state, func(p *packet.Control) { slow(p); final(p) })
			}
			if p.State == packet.Up {
				state = packet.Up
			}
		}
		answered = len(r.sent)
		r.hear(state, slow)
		r.expect(up)
	}
	if r.last().Has(packet.Poll) {
		t.Error("the Poll Sequence never ended")
	}
}
