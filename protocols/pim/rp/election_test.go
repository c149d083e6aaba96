package rp_test

import (
	"log/slog"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/rp"
)

func candidateBSR(priority uint8) rp.Config {
	return rp.Config{BSR: &rp.CandidateBSR{Identity: rp.Identity{Address: own}, Priority: priority, HashMaskLen: 30}}
}

// hear delivers a message in which a BSR is the only RP.
func hear(bsr string, priority uint8) func(*world) {
	return func(w *world) { w.receive(w.bootstrap(bsr, priority, listing("224.0.0.0/4", bsr))) }
}

func wait(span time.Duration) func(*world) { return func(w *world) { w.wait(span) } }

func seconds(count float64) time.Duration { return time.Duration(count * float64(second)) }

// electionRow is a row of a table of RFC 5059 §3.1.
type electionRow struct {
	setup, event func(*world)
	// state and bsr follow the event, which floods the message of the BSR floods and leaves the RP.
	state, bsr, floods, rp string
	// timer is when the state next changes, or the next message is originated. Zero is never.
	timer time.Duration
}

func (row electionRow) run(t *testing.T, config rp.Config, leaf string) {
	t.Helper()
	w := newWorld(t, kernel.IPv4, config)
	row.setup(w)
	w.sent = nil
	row.event(w)
	w.expectBSR(leaf+"="+row.state, "bsr/address="+row.bsr)
	w.expectRP("239.1.1.1", row.rp)
	if row.floods != "" && (len(w.sent) != 2 || !strings.HasPrefix(w.sent[0].String(), row.floods+"/")) || row.floods == "" && len(w.sent) > 0 {
		t.Fatalf("sent %q, want a message of %q on both links", w.sent, row.floods)
	}

	w.sent = nil
	if row.timer == 0 {
		w.wait(24 * time.Hour)
		w.expectBSR(leaf + "=" + row.state)
		return
	}
	w.wait(row.timer - time.Millisecond)
	w.expectBSR(leaf + "=" + row.state)
	w.expect(w.sent)
	w.wait(2 * time.Millisecond)
	if next := map[string]string{"candidate": "pending", "pending": "elected", "accept": "accept-any"}[row.state]; next != "" {
		w.expectBSR(leaf + "=" + next)
	} else {
		w.expect(w.flooded(), "10.255.0.5/64")
	}
}

// TestCandidateBSRTable is RFC 5059 §3.1.1, for the router 10.255.0.5 with priority 64.
func TestCandidateBSRTable(t *testing.T) {
	const current, other, self, timeout = "10.9.0.1", "10.9.0.2", "10.255.0.5", 130 * second
	inCandidate := func(w *world) { hear(current, 100)(w); w.wait(10 * second) }
	inPending, inElected := wait(second), wait(25*second)
	// BS_Rand_Override for a stored priority of 100 (§5).
	override := seconds(5 + 2*math.Log2(1+100-64) + 2 - float64(0x0aff0005)/(1<<31))
	for name, row := range map[string]electionRow{
		"start":                          {wait(0), wait(0), "pending", "", "", "", 5 * second},
		"C/preferred":                    {inCandidate, hear(other, 100), "candidate", other, other, other, timeout},
		"C/current":                      {inCandidate, hear(current, 100), "candidate", current, current, current, timeout},
		"C/current, lower but above us":  {inCandidate, hear(current, 65), "candidate", current, current, current, timeout},
		"C/non-preferred":                {inCandidate, hear(other, 99), "candidate", current, "", current, timeout - 10*second},
		"C/non-preferred from elected":   {inCandidate, hear(current, 0), "pending", "", current, current, 5 * second},
		"C/timer":                        {inCandidate, wait(timeout - 10*second), "pending", "", "", current, override},
		"C/timer, equal priority":        {hear("10.255.1.4", 64), wait(timeout), "pending", "", "", "10.255.1.4", 5500 * time.Millisecond},
		"P/preferred":                    {inPending, hear(other, 65), "candidate", other, other, other, timeout},
		"P/non-preferred":                {inPending, hear(other, 63), "pending", "", other, "", 4 * second},
		"P/timer":                        {inPending, wait(4 * second), "elected", self, self, "", time.Minute},
		"E/preferred":                    {inElected, hear(other, 65), "candidate", other, other, other, timeout},
		"E/non-preferred":                {inElected, hear(other, 63), "elected", self, self, "", time.Minute},
		"E/non-preferred, too soon":      {wait(6 * second), hear(other, 63), "elected", self, "", "", 9 * second},
		"E/timer":                        {inElected, wait(40 * second), "elected", self, self, "", time.Minute},
		"E/equal priority, higher":       {inElected, hear("10.255.0.10", 64), "candidate", "10.255.0.10", "10.255.0.10", "10.255.0.10", timeout},
		"E/equal priority, higher text":  {inElected, hear("9.255.0.5", 64), "elected", self, self, "", time.Minute},
		"E/equal priority, higher first": {inElected, hear("200.0.0.1", 64), "candidate", "200.0.0.1", "200.0.0.1", "200.0.0.1", timeout},
	} {
		t.Run(name, func(t *testing.T) { row.run(t, candidateBSR(64), "candidate-bsr-state") })
	}
}

// TestListenerTable is RFC 5059 §3.1.2, for the whole domain.
func TestListenerTable(t *testing.T) {
	const current, other, timeout = "10.9.0.1", "10.9.0.2", 130 * second
	inAccept := func(w *world) { hear(current, 100)(w); w.wait(10 * second) }
	for name, row := range map[string]electionRow{
		"start":             {wait(0), wait(0), "accept-any", "", "", "", 0},
		"AA/any":            {wait(0), hear(other, 0), "accept", other, other, other, timeout},
		"AP/preferred":      {inAccept, hear(other, 100), "accept", other, other, other, timeout},
		"AP/current, lower": {inAccept, hear(current, 0), "accept", current, current, current, timeout},
		"AP/non-preferred":  {inAccept, hear(other, 99), "accept", current, "", current, timeout - 10*second},
		"AP/timer":          {inAccept, wait(timeout - 10*second), "accept-any", "", "", current, 0},
	} {
		t.Run(name, func(t *testing.T) { row.run(t, rp.Config{}, "non-candidate-bsr-state") })
	}
}

func TestRPSetIsRefreshedOnceWhenTheBSRFallsSilent(t *testing.T) {
	w := newWorld(t, kernel.IPv4, rp.Config{})
	hear("10.9.0.1", 100)(w)
	w.wait((130+150)*second - 1)
	w.expectRP("239.1.1.1", "10.9.0.1")
	w.wait(1)
	w.expectRP("239.1.1.1", "")
}

func TestScopeZoneHasItsOwnBSRUntilItExpires(t *testing.T) {
	w := newWorld(t, kernel.IPv4, rp.Config{})
	lasting := scoped(listing("239.192.0.0/14", "10.8.0.9"))
	lasting.RPs[0].Holdtime = 60000
	w.announce(listing("224.0.0.0/4", "10.9.0.9"))
	w.receive(w.bootstrap("10.8.0.1", 1, lasting, listing("238.0.0.0/8", "10.8.0.8")))
	w.receive(w.bootstrap("10.8.0.2", 0, scoped(listing("239.192.0.0/14", "10.8.0.7"))))
	if flooded := w.flooded(); len(flooded) != 2 {
		t.Errorf("flooded %q, want all but the non-preferred message", flooded)
	}
	w.expectRP("239.192.1.1", "10.8.0.9")
	w.expectRP("238.1.1.1", "10.9.0.9")
	w.expectBSR("bsr/address=10.9.0.1", "dropped/bad-address=1")

	w.wait((130+1300)*second - 1)
	w.expectRP("239.192.1.1", "10.8.0.9")
	w.wait(1)
	w.expectRP("239.192.1.1", "")
}

func TestIPv6ZoneIsAScopeWithAnyFlags(t *testing.T) {
	w := newWorld(t, kernel.IPv6, rp.Config{})
	w.announce(scoped(listing("ff05::/16")), listing("ff15::/16", "2001:db8::1"), listing("ff18::/16", "2001:db8::1"))
	w.expectRP("ff15::1", "2001:db8::1")
	w.expectRP("ff18::1", "")
	w.sent = nil
	w.announce(scoped(listing("ff00::/12", "2001:db8::1")))
	w.expect(w.sent)
	if !strings.Contains(w.log.String(), "unusable scope") {
		t.Errorf("a scope shorter than 16 bits was not logged:\n%s", &w.log)
	}
}

// TestProcessingChecks is RFC 5059 §3.1.3.
func TestProcessingChecks(t *testing.T) {
	greeting := func(w *world) {
		m := w.bootstrap("10.9.0.2", 200, listing("239.0.0.0/8", "10.9.0.2"))
		m.NoForward = true
		w.receiveOn(downstream, address("10.0.2.1"), m)
	}
	unicast := func(w *world) {
		p := kernel.Packet{Link: downstream, Source: address("10.0.2.1"), Destination: address("10.0.2.5")}
		w.do(func() { w.set.Receive(p, w.bootstrap("10.9.0.2", 200, listing("239.0.0.0/8", "10.9.0.2"))) })
	}
	from := func(link kernel.LinkIndex, sender string) func(*world) {
		return func(w *world) { w.receiveOn(link, address(sender), w.bootstrap("10.9.0.2", 200)) }
	}
	for name, row := range map[string]struct {
		setup, event func(*world)
		accepted     bool
		counter      string
	}{
		"RPF neighbour":            {wait(0), from(upstream, "10.0.1.1"), true, "rpf-failures=0"},
		"another neighbour":        {wait(0), from(upstream, "10.0.1.2"), false, "rpf-failures=1"},
		"another link":             {wait(0), from(downstream, "10.0.1.1"), false, "rpf-failures=1"},
		"echo of the current BSR":  {hear("10.9.0.2", 200), from(downstream, "10.0.2.1"), false, "rpf-failures=0"},
		"no-forward at the start":  {wait(time.Minute), greeting, true, "rpf-failures=0"},
		"no-forward later":         {wait(61 * second), greeting, false, "rpf-failures=0"},
		"no-forward after another": {hear("10.9.0.1", 100), greeting, false, "rpf-failures=0"},
		"no-forward on a late link": {
			func(w *world) { w.wait(time.Hour); w.do(func() { w.set.NeighborUp(downstream, neighbor, false) }) }, greeting, true, "rpf-failures=0",
		},
		"unicast at the start": {wait(0), unicast, true, "rpf-failures=0"},
		"unicast later":        {wait(61 * second), unicast, false, "rpf-failures=0"},
		"border":               {func(w *world) { w.apply(rp.Config{Borders: map[string]bool{"up": true}}) }, hear("10.9.0.2", 200), false, "border=1"},
		"multicast BSR":        {wait(0), hear("239.9.0.2", 200), false, "bad-address=1"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, kernel.IPv4, rp.Config{})
			row.setup(w)
			w.sent = nil
			row.event(w)
			w.expectBSR("dropped/" + row.counter)
			flooded := w.flooded()
			if row.accepted != (len(flooded) == 1) || row.accepted && flooded[0].message.(*packet.Bootstrap).NoForward {
				t.Errorf("flooded %q, want it accepted: %v, and never with No-Forward", flooded, row.accepted)
			}
		})
	}
}

func TestNewNeighborIsGreetedWithEachZone(t *testing.T) {
	w := newWorld(t, kernel.IPv4, rp.Config{})
	w.announce(listing("224.0.0.0/4", "10.9.0.9"))
	w.receive(w.bootstrap("10.8.0.1", 1, scoped(listing("239.192.0.0/14")), listing("239.193.0.0/16", "10.8.0.9")))
	w.sent = nil
	w.do(func() { w.set.NeighborUp(downstream, neighbor, false) })
	w.expect(w.sent)
	w.do(func() { w.set.NeighborUp(downstream, neighbor, true) })
	w.expect(w.sent,
		"10.9.0.1/100 no-forward 224.0.0.0/4[{10.9.0.9 150 192}]",
		"10.8.0.1/1 no-forward 239.192.0.0/14 scoped[] 239.193.0.0/16[{10.8.0.9 150 192}]")
}

func TestBSRResignsWithTheLowestPriority(t *testing.T) {
	config := candidateBSR(64)
	config.Borders = map[string]bool{"up": true}
	for name, end := range map[string]func(*world){
		"stop":           func(w *world) { w.do(w.set.Stop) },
		"unconfigured":   func(w *world) { w.apply(rp.Config{Borders: config.Borders}) },
		"loses its name": func(w *world) { w.setLink(kerneltest.Ethernet(loopback, "lo")) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, kernel.IPv4, config)
			w.wait(5 * second)
			w.receiveOn(downstream, neighbor, offer("10.7.0.1", 150, "224.0.0.0/4"))
			w.sent = nil
			end(w)
			w.wait(time.Hour)
			w.expect(w.sent, "10.255.0.5/0 224.0.0.0/4[{10.7.0.1 151 192}]")
			if timers := w.loop.RunningTimers(); timers != 0 {
				t.Errorf("%d timers are left", timers)
			}
		})
	}
}

func TestCandidacyThatComesAndGoesKeepsABetterBSR(t *testing.T) {
	w := newWorld(t, kernel.IPv4, rp.Config{})
	hear("10.9.0.1", 100)(w)
	w.apply(candidateBSR(64))
	w.expectBSR("candidate-bsr-state=candidate", "non-candidate-bsr-state=", "bsr/address=10.9.0.1")
	w.apply(rp.Config{})
	w.expectBSR("non-candidate-bsr-state=accept", "bsr/address=10.9.0.1")
	w.apply(candidateBSR(101))
	w.wait(5 * second)
	w.expectBSR("candidate-bsr-state=elected", "bsr/priority=101")
	w.apply(candidateBSR(7))
	w.sent = nil
	w.wait(10 * second)
	w.expect(w.flooded(), "10.255.0.5/7")
}

func TestElectionLogsEachTransition(t *testing.T) {
	w := newWorld(t, kernel.IPv4, rp.Config{})
	w.level.Set(slog.LevelDebug)
	w.announce()
	w.apply(candidateBSR(1))
	w.wait(3 * time.Minute)
	w.apply(rp.Config{})
	var got []string
	for _, match := range regexp.MustCompile(`machine="BSR election, global".* (from=.*)`).FindAllStringSubmatch(w.log.String(), -1) {
		got = append(got, strings.ReplaceAll(match[1], `"`, ""))
	}
	want := []string{
		"from=Accept Any to=Accept Preferred reason=received a preferred Bootstrap",
		"from=Accept Preferred to=Candidate-BSR reason=this router is a candidate of lower weight than the BSR",
		"from=Candidate-BSR to=Pending-BSR reason=the Bootstrap Timer expired",
		"from=Pending-BSR to=Elected-BSR reason=the Bootstrap Timer expired",
		"from=Elected-BSR to=Accept Any reason=the candidate's address has changed or is gone",
	}
	if !slices.Equal(got, want) {
		t.Errorf("the log has %q, want %q", got, want)
	}
}
