// Package senders records which neighbours' Joins, or Prunes, are behind a downstream state machine.
//
// The RFCs keep that state by interface, and rely on the routers of a link hearing each other's Prunes
// and overriding them. The spokes of a hub cannot.
package senders

import (
	"iter"
	"slices"
	"time"

	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
)

// Set holds at most one entry for each neighbour of a link. The zero value is empty. Its methods take
// the machine's Expiry Timer, which is the holdtime of a lone sender, so that the usual case allocates nothing.
type Set struct {
	lone    *base.Neighbor
	several *[]sender
}

type sender struct {
	neighbor *base.Neighbor
	until    time.Time
}

// Add records a neighbour's message, which holds until a time. Call it before the timer is restarted.
func (s *Set) Add(from *base.Neighbor, until, now time.Time, expiry *loop.Timer) {
	if s.several == nil {
		if s.lone == from || s.lone == nil && !until.Before(expiry.Deadline()) {
			s.lone = from
			return
		}
		s.several = new([]sender)
		if s.lone != nil {
			*s.several, s.lone = []sender{{s.lone, expiry.Deadline()}}, nil
		}
	}
	if at := slices.IndexFunc(*s.several, func(e sender) bool { return e.neighbor == from }); at >= 0 {
		if entry := &(*s.several)[at]; until.After(entry.until) {
			entry.until = until
		}
		return
	}
	standing := slices.DeleteFunc(*s.several, func(e sender) bool { return !e.stands(now) })
	standing = append(standing, sender{from, until})
	*s.several = standing
}

func (e sender) stands(now time.Time) bool { return e.neighbor.Alive() && e.until.After(now) }

// Remove forgets a neighbour that has taken its message back.
func (s *Set) Remove(from *base.Neighbor) {
	if s.lone == from {
		s.lone = nil
	}
	if s.several != nil {
		*s.several = slices.DeleteFunc(*s.several, func(e sender) bool { return e.neighbor == from })
	}
}

// Standing yields each neighbour that is still up and whose message still holds, with the end of its holdtime.
func (s *Set) Standing(now time.Time, expiry *loop.Timer) iter.Seq2[*base.Neighbor, time.Time] {
	return func(yield func(*base.Neighbor, time.Time) bool) {
		entries := []sender{{s.lone, expiry.Deadline()}}
		if s.several != nil {
			entries = *s.several
		}
		for _, e := range entries {
			if e.stands(now) && !yield(e.neighbor, e.until) {
				return
			}
		}
	}
}

// Last returns when the last message that still holds runs out, or false if there is none.
func (s *Set) Last(now time.Time, expiry *loop.Timer) (last time.Time, found bool) {
	for _, until := range s.Standing(now, expiry) {
		if until.After(last) {
			last = until
		}
	}
	return last, !last.IsZero()
}
