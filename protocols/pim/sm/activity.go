package sm

import (
	"time"

	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
)

const (
	// keepalivePeriod is above RP_Keepalive_Period too, so it serves for both (RFC 7761 §4.11).
	keepalivePeriod = 210 * time.Second
	// pollInterval is how often the plane's counters are read, to learn whether a source still sends.
	pollInterval = 30 * time.Second
	// unwantedPeriod is how long the entry that drops an unwanted flow outlives its packets.
	unwantedPeriod = 10 * time.Second
)

// activity is what is known of a source's packets. A deadline is zero once it has been seen to pass.
type activity struct {
	// activeUntil is when the source counts as silent, unless a packet comes on some interface.
	activeUntil time.Time
	// keepaliveUntil is KeepaliveTimer(S,G).
	keepaliveUntil time.Time
	// direct means that the packets come from a directly connected source.
	direct  bool
	counted uint64
	poll    loop.Timer
}

func (a *activity) active() bool { return !a.activeUntil.IsZero() }

// unwanted reports whether the route exists only to drop packets that nobody has asked for.
func (s *source) unwanted() bool {
	return s.tree.star == nil && !s.upstream.joined() && !s.direct && s.registration == nil
}

// extend restarts a deadline. Only one that was not running changes a macro.
func (s *source) extend(deadline *time.Time, period time.Duration) {
	if deadline.IsZero() {
		s.Touch()
	}
	*deadline = latest(*deadline, s.now().Add(period))
}

// notePackets applies the Keepalive rules of §4.2 to packets from a link, which may be nil.
func (s *source) notePackets(link *base.Link) {
	fromSource := link != nil && link == s.rpf.Link
	if fromSource && s.connected() && !s.direct {
		s.direct = true
		s.Touch()
	}
	if fromSource && (s.direct || s.upstream.joined() && len(s.olist) > 0) ||
		link != nil && link == s.tree.rp.Link && s.checkSwitchToSPT() {
		s.extend(&s.keepaliveUntil, keepalivePeriod)
	}
	if s.unwanted() {
		s.extend(&s.activeUntil, unwantedPeriod)
	} else {
		s.extend(&s.activeUntil, keepalivePeriod)
	}
}

// switchPolicyChanged sends a flow that may no longer switch back to the shared tree.
func (s *source) switchPolicyChanged() {
	if !s.switchToSPTDesired() {
		s.dropKeepalive()
	}
	s.Touch()
}

// dropKeepalive stops a Keepalive Timer that only forwarding has kept running.
func (s *source) dropKeepalive() {
	if !s.direct && s.registration == nil {
		s.keepaliveUntil = time.Time{}
	}
}

// expireSoonIfUnwanted follows a Prune(S,G). With no receivers left, the route ends soon after its packets.
func (s *source) expireSoonIfUnwanted() {
	if s.tree.rptJoinDesired() || s.direct || s.registration != nil {
		return
	}
	s.dropKeepalive()
	if s.active() {
		s.activeUntil = s.now().Add(unwantedPeriod)
	}
}

func (s *source) reviewActivity() {
	now := s.now()
	if !s.activeUntil.After(now) {
		s.activeUntil = time.Time{}
	}
	if !s.keepaliveUntil.After(now) {
		s.keepaliveUntil = time.Time{}
	}
	if s.registration != nil && (!s.registration.until.After(now) || !s.tree.isRP()) {
		s.registration = nil
	}
	s.direct = s.direct && s.connected() && !s.keepaliveUntil.IsZero()
}

func (s *source) schedulePoll() {
	wait := base.Forever
	if s.active() {
		wait = pollInterval
	}
	deadlines := [4]time.Time{s.activeUntil, s.keepaliveUntil, s.assertDue}
	if s.registration != nil {
		deadlines[3] = s.registration.until
	}
	for _, deadline := range deadlines {
		if !deadline.IsZero() {
			wait = min(wait, deadline.Sub(s.now()))
		}
	}
	if wait == base.Forever {
		s.poll.Stop()
	} else {
		s.poll.Hasten(wait)
	}
}

func (s *source) pollCounters() {
	s.Touch()
	entry, forwarding := s.Entry()
	if packets := s.Counters().Packets; forwarding && packets != s.counted {
		s.counted = packets
		s.notePackets(s.router().Link(entry.In))
	}
}
