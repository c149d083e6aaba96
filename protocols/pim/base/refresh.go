package base

import "time"

const (
	// slotsPerPeriod divides t_periodic. The Joins of one slot fire together, so that they pack.
	slotsPerPeriod = 60
	// usableSlots leaves out those so near that a refresh would follow its Join at once.
	usableSlots = 56
	// Up to smallBurst Joins keep their whole period. The rest go to other slots, slotBatch at a time.
	smallBurst, slotBatch = 1024, 256
)

// refreshSlots spreads a link's periodic Joins over their period. Routes that were joined together would
// otherwise be refreshed together for ever. A Join Timer is only ever shortened, which RFC 7761 §4.5.4 allows
// for, and only if its slot is crowded.
type refreshSlots struct {
	period time.Duration
	// present is the number of the slot that the link is in, and filling that of the one that takes new timers.
	present, filling int64
	// timers counts those started for each slot to come, by its number modulo slotsPerPeriod.
	timers [slotsPerPeriod]int32
}

// take returns the delay of a Join Timer on a link of some age.
func (s *refreshSlots) take(age, period time.Duration) time.Duration {
	width := period / slotsPerPeriod
	present := int64(age / width)
	if period != s.period || present-s.present >= slotsPerPeriod {
		*s = refreshSlots{period: period, present: present}
	}
	for ; s.present < present; s.present++ {
		s.timers[(s.present+1)%slotsPerPeriod], s.filling = 0, 0
	}
	if s.filling == 0 || s.timers[s.filling%slotsPerPeriod]%slotBatch == 0 {
		s.filling = s.choose()
	}
	s.timers[s.filling%slotsPerPeriod]++
	return period - age%width - time.Duration(present+slotsPerPeriod-s.filling)*width
}

// choose returns the slot a period from now, or if that is crowded the latest with the fewest batches.
func (s *refreshSlots) choose() int64 {
	last := s.present + slotsPerPeriod
	if s.timers[last%slotsPerPeriod] < smallBurst {
		return last
	}
	best := last
	for slot := last - 1; slot > last-usableSlots; slot-- {
		if s.timers[slot%slotsPerPeriod]/slotBatch < s.timers[best%slotsPerPeriod]/slotBatch {
			best = slot
		}
	}
	return best
}
