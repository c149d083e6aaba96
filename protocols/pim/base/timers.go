package base

import (
	"time"

	"mcastd/protocols/loop"
	"mcastd/protocols/pim/packet"
)

// Forever is the holdtime that never runs out. It is finite only so that timers need no special case.
const Forever = 100 * 365 * 24 * time.Hour

// Holdtime turns a holdtime field into a duration.
func Holdtime(seconds uint16) time.Duration {
	if seconds == packet.HoldForever {
		return Forever
	}
	return time.Duration(seconds) * time.Second
}

// lanDelay is what the LAN Prune Delay options of a link come to (RFC 7761 §4.3.3).
type lanDelay struct {
	propagation, override time.Duration
	suppression           bool
}

func (l *Link) negotiate() {
	agreed := lanDelay{propagation: l.Config.PropagationDelay, override: l.Config.OverrideInterval}
	for _, neighbor := range l.Neighbors {
		if !neighbor.Hello.HasLANPruneDelay {
			l.negotiated = lanDelay{defaultPropagationDelay, defaultOverrideInterval, true}
			return
		}
		option := neighbor.Hello.LANPruneDelay
		agreed.propagation = max(agreed.propagation, option.PropagationDelay)
		agreed.override = max(agreed.override, option.OverrideInterval)
		agreed.suppression = agreed.suppression || !option.TrackingSupport
	}
	l.negotiated = agreed
}

// PropagationDelay is Effective_Propagation_Delay(I).
func (l *Link) PropagationDelay() time.Duration { return l.negotiated.propagation }

// OverrideInterval is Effective_Override_Interval(I).
func (l *Link) OverrideInterval() time.Duration { return l.negotiated.override }

// PrunePending is how long a Prune waits for an override: J/P_Override_Interval(I), or zero where
// there is no second neighbour to send one.
func (l *Link) PrunePending() time.Duration {
	if len(l.Neighbors) <= 1 {
		return 0
	}
	return l.negotiated.propagation + l.negotiated.override
}

// JoinHoldtime is the holdtime of the link's Join/Prune messages, in seconds. It is raised above
// J/P_Override_Interval(I) if need be, so that a Prune outlasts its wait (RFC 7761 §4.9.5).
func (l *Link) JoinHoldtime() uint16 {
	return max(l.Config.JoinHoldtime, uint16((l.negotiated.propagation+l.negotiated.override)/time.Second)+1)
}

// sharedDraw is a random delay that all the routes of one turn share, so that their messages pack.
type sharedDraw struct {
	at    time.Time
	value time.Duration
}

func (d *sharedDraw) between(l *loop.Loop, low, high time.Duration) time.Duration {
	if !d.at.Equal(l.Now()) || d.value < low || d.value > high {
		d.at, d.value = l.Now(), l.Between(low, high)
	}
	return d.value
}

// TOverride is t_override.
func (l *Link) TOverride() time.Duration {
	return l.override.between(l.router.Loop, 0, l.negotiated.override)
}

// TSuppressed is t_suppressed.
func (l *Link) TSuppressed() time.Duration {
	if !l.negotiated.suppression {
		return 0
	}
	period := l.Config.JoinInterval
	return l.suppression.between(l.router.Loop, period*11/10, period*14/10)
}

// TPeriodic is t_periodic for one Join Timer, or Forever where no periodic Joins are sent. It is cut by up
// to a sixtieth so that Joins pack, and by more to spread many of them over the period.
func (l *Link) TPeriodic() time.Duration {
	period := l.Config.JoinInterval
	if period == 0 {
		return Forever
	}
	return l.refreshes.take(l.router.Loop.Now().Sub(l.since), period)
}
