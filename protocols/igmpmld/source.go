package igmpmld

import (
	"net/netip"
	"time"

	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
)

// source is a source record (RFC 9776 §6.2). In the RFC's EXCLUDE (X,Y), the sources of X have a
// running timer and those of Y are blocked. A source with neither is held by the configuration alone.
type source struct {
	membership
	g       *group
	blocked bool
	// requested means that the timer runs because a host asked for the source by name. In EXCLUDE mode
	// it may also run while the router finds out whether all hosts exclude the source.
	requested bool
	// mapped means that an ssm-map supplies the source.
	mapped  bool
	touched bool
	// queriesLeft is the retransmission state of RFC 9776 §6.6.3.2.
	queriesLeft uint8
	// pending means that the source is in the group's pending queries.
	pending bool
	// place is the index in the group's running sources, plus one.
	place int
	// wishes holds the tracked hosts that name the source, of which excluders do not want it.
	wishes    map[netip.Addr]*wish
	excluders int
}

// source returns the group's source with the address, and makes it if need be, whatever the limits.
func (g *group) source(address netip.Addr) *source {
	s := g.sources[address]
	if s == nil {
		s = &source{membership: g.i.w.newMembership(address), g: g}
		s.timer.Init(g.i.w.loop, func() {
			if more := g.timeToAnswer(&s.membership); more > 0 {
				s.start(more)
				s.doubted = true
			} else {
				s.expire()
			}
			g.commit()
		})
		if g.sources == nil {
			g.sources = map[netip.Addr]*source{}
		}
		g.sources[address] = s
		g.i.sourceCount++
		g.i.countEntries(1)
	}
	return s
}

func (s *source) flow() forward.Flow { return forward.Flow{Source: s.address, Group: s.g.address} }

// learned reports whether the source is in the RFC's record.
func (s *source) learned() bool { return s.blocked || s.timer.Running() }

func (s *source) held() bool { return s.learned() || s.static || s.mapped }

// expiry is when the source timer ends, or the any-source join that was mapped to the source if later.
func (s *source) expiry() time.Time {
	if join := s.g.timer.Deadline(); s.mapped && join.After(s.timer.Deadline()) {
		return join
	}
	return s.timer.Deadline()
}

// interest is the forwarding suggestion of RFC 9776 §6.3.
func (s *source) interest() exchange.Interest {
	switch {
	case s.requested || s.static || s.mapped:
		return exchange.Include
	case s.blocked && !s.g.static:
		return exchange.Exclude
	default:
		return exchange.NoInterest
	}
}

// changed notes the source for the next commit, and deletes it if nothing holds it.
func (s *source) changed() {
	g := s.g
	if !s.touched {
		s.touched = true
		g.touched = append(g.touched, s)
	}
	if !s.held() && g.sources[s.address] == s {
		delete(g.sources, s.address)
		g.i.sourceCount--
		g.i.countEntries(-1)
	}
}

// start sets the source timer.
func (s *source) start(delay time.Duration) {
	s.blocked, s.doubted = false, false
	s.timer.Start(delay)
	s.g.running.update(s)
	s.changed()
}

// lower shortens a running source timer for a query, and reports whether it was longer.
func (s *source) lower(delay time.Duration) bool {
	longer := s.timer.Remaining() > delay
	if longer {
		s.start(delay)
		s.doubted = true
	}
	return longer
}

func (s *source) stop() {
	s.timer.Stop()
	s.g.running.update(s)
	s.requested, s.queriesLeft = false, 0
}

// block moves the source to the excluded ones.
func (s *source) block() {
	s.stop()
	s.blocked = true
	s.untrack(func(w *wish) bool { return !w.exclude })
	s.changed()
}

// forget deletes what the hosts have said of the source.
func (s *source) forget() {
	s.stop()
	s.blocked, s.reporter = false, netip.Addr{}
	s.untrack(func(*wish) bool { return true })
	s.changed()
}

// expire acts on the end of the source timer (RFC 9776 §6.3, RFC 5790 §5.1).
func (s *source) expire() {
	if s.g.excluding && !s.g.lightweight() {
		s.block()
	} else {
		s.forget()
	}
}
