package rp_test

import (
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/rp"
)

// Two routers whose routes to a BSR lead to each other both pass the RPF check of the other's copy.
func TestBootstrapDoesNotCircleInARoutingLoop(t *testing.T) {
	for name, config := range map[string]rp.Config{"listener": {}, "pending": candidateBSR(200), "candidate": candidateBSR(1)} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, kernel.IPv4, config)
			first := w.bootstrap("10.9.0.1", 100, listing("238.0.0.0/8", "10.7.0.1"))
			next := *first
			next.Ranges = []packet.BootstrapRange{listing("239.0.0.0/8", "10.7.0.1")}
			fragments := []string{"10.9.0.1/100 238.0.0.0/8[{10.7.0.1 150 192}]", "10.9.0.1/100 239.0.0.0/8[{10.7.0.1 150 192}]"}
			// Some BSRs never change their tag, so the same fragments count again after the shortest period.
			for range 2 {
				for range 10 {
					w.receive(first)
					w.receive(&next)
					w.wait(10 * time.Millisecond)
				}
				w.expect(w.flooded(), fragments...)
				w.wait(900 * time.Millisecond)
			}
		})
	}
}

func TestCandidateUsesTheLastRPSetOfABSRThatResigns(t *testing.T) {
	w := newWorld(t, kernel.IPv4, candidateBSR(64))
	w.announce(listing("224.0.0.0/4", "10.7.0.1"), listing("238.0.0.0/8", "10.9.0.1"), listing("239.0.0.0/8", "10.9.0.1"))
	w.wait(10 * second)
	farewell := w.bootstrap("10.9.0.1", 0, listing("238.0.0.0/8"))
	rest := *farewell
	rest.Ranges = []packet.BootstrapRange{listing("239.0.0.0/8")}
	w.receive(farewell)
	w.receive(&rest)
	w.expectBSR("candidate-bsr-state=pending")
	w.expectRP("238.1.1.1", "10.7.0.1")
	w.expectRP("239.1.1.1", "10.7.0.1")
}

func TestBetterBSRThatStartsLateOustsNoRP(t *testing.T) {
	config := candidateRP(nil)
	config.BSR = candidateBSR(200).BSR
	w := newWorld(t, kernel.IPv4, config)
	greeting := w.bootstrap("10.9.0.1", 100, listing("224.0.0.0/4", "10.7.0.1"))
	greeting.NoForward = true
	w.receive(greeting)
	w.expectRP("239.1.1.1", "10.7.0.1")
	w.sent = nil
	w.wait(5 * second)
	w.expect(w.flooded(), "10.255.0.5/200")
}

func TestRPSetLastsThroughTheSlowestElectionWithAnyPeriod(t *testing.T) {
	for _, period := range []time.Duration{second, 5 * second, 15 * second, time.Minute} {
		t.Run(period.String(), func(t *testing.T) {
			config := candidateBSR(255)
			config.Timers = rp.Timers{BootstrapPeriod: period}
			bsr, listener := newWorld(t, kernel.IPv4, config), newWorld(t, kernel.IPv4, rp.Config{Timers: config.Timers})
			bsr.wait(15 * second)
			bsr.receive(offer("10.7.0.1", 12, "239.0.0.0/8"))
			bsr.wait(10 * second)
			flooded := bsr.flooded()
			listener.receive(flooded[len(flooded)-1].message)

			// BS_Timeout, the longest BS_Rand_Override, and BS_Min_Interval (RFC 5059 §5).
			for range (2*period + 10*second + 23*second + min(period, 10*second)) / second {
				listener.wait(second)
				listener.expectRP("239.1.1.1", "10.7.0.1")
			}
		})
	}
}

// A candidate RP sees no new BSR in one that has restarted, so it need not advertise for a whole period
// (RFC 5059 §3.2). The neighbour's No-Forward message comes after its Hello, which may take 5 s.
func TestRestartedBSRKeepsTheRPsOfOtherRouters(t *testing.T) {
	config := candidateRP(nil)
	config.BSR = candidateBSR(64).BSR
	primedAfter := func(delay time.Duration) func(*world) {
		return func(w *world) {
			w.wait(delay)
			stored := w.bootstrap(own.String(), 64, listing("224.0.0.0/4", own.String(), "10.7.0.1"))
			stored.NoForward = true
			w.receive(stored)
		}
	}
	for name, restart := range map[string]func(*world){
		"primed before the election": primedAfter(0),
		"primed after it":            primedAfter(5100 * time.Millisecond),
		"unconfigured for a moment": func(w *world) {
			w.wait(5 * second)
			w.receive(offer("10.7.0.1", 150, "224.0.0.0/4"))
			w.wait(10 * second)
			w.apply(candidateRP(nil))
			w.apply(config)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, kernel.IPv4, config)
			restart(w)
			w.sent = nil
			w.wait(time.Minute)
			flooded := w.flooded()
			for _, m := range flooded {
				if text := m.String(); !strings.Contains(text, "{10.7.0.1 ") || !strings.Contains(text, "{"+own.String()) {
					t.Errorf("%s lacks an RP", text)
				}
			}
			if len(flooded) == 0 {
				t.Error("no Bootstrap was sent")
			}
			w.wait(110 * second)
			w.expectRow("rp-mappings", []string{"224.0.0.0/4", "10.7.0.1"}, "priority=")
		})
	}
}

// RFC 5059 §3.2 asks for one C-RP-Adv to a new BSR, within C_RP_Adv_Backoff.
func TestNewBSRWaitsForOneLateAdvertisement(t *testing.T) {
	config := candidateRP(nil)
	config.BSR = candidateBSR(64).BSR
	w := newWorld(t, kernel.IPv4, config)
	w.announce(listing("224.0.0.0/4", "10.7.0.1"))
	w.receive(w.bootstrap("10.9.0.1", 0, listing("224.0.0.0/4", "10.7.0.1")))
	w.sent = nil
	w.wait(5 * second)
	w.expect(w.flooded(), "10.255.0.5/64")
	w.wait(3 * second)
	w.receive(offer("10.7.0.1", 150, "224.0.0.0/4"))
	w.wait(7 * second)
	if flooded := w.flooded(); len(flooded) != 1 || !strings.Contains(flooded[0].String(), "{10.7.0.1 ") {
		t.Errorf("sent %q, want one Bootstrap with the RP", flooded)
	}
}

func TestFragmentsOfOneRangeMayComeSlowly(t *testing.T) {
	w := newWorld(t, kernel.IPv4, rp.Config{})
	message := w.bootstrap("10.9.0.1", 100)
	for _, address := range []string{"10.7.0.1", "10.7.0.2", "10.7.0.3"} {
		fragment, part := *message, listing("239.0.0.0/8", address)
		part.RPCount = 3
		fragment.Ranges = []packet.BootstrapRange{part}
		w.receive(&fragment)
		w.wait(4 * second)
	}
	w.expectRow("rp-mappings", []string{"239.0.0.0/8", "10.7.0.1"}, "priority=192")
}
