package socket

import (
	"slices"
	"time"

	"golang.org/x/net/bpf"

	"mcastd/kernel"
)

const (
	// laneCount is the number of packet sockets. Links share the first, the calm lane. One that floods
	// is moved to another, where it can fill no buffer but that of other floods.
	laneCount = 4
	// floodRate, in packets a second, is below what the calm lane holds.
	floodRate = 12_000
	// maxFlooding bounds the program that steers packets, which is run for each.
	maxFlooding = 64
)

// lanes decides which packet socket each link's packets go to.
type lanes struct {
	since    time.Time
	counts   map[kernel.LinkIndex]int
	flooding map[kernel.LinkIndex]int
	// changed means that the kernel needs a new program.
	changed bool
}

func newLanes() *lanes {
	return &lanes{counts: map[kernel.LinkIndex]int{}, flooding: map[kernel.LinkIndex]int{}}
}

// count notes a packet, and reports whether it made its link a flooding one.
func (l *lanes) count(link kernel.LinkIndex) bool {
	l.counts[link]++
	if l.counts[link] != floodRate || l.flooding[link] != 0 || len(l.flooding) == maxFlooding {
		return false
	}
	var loads [laneCount]int
	for _, lane := range l.flooding {
		loads[lane]++
	}
	l.flooding[link] = 1 + slices.Index(loads[1:], slices.Min(loads[1:]))
	l.changed = true
	return true
}

// advance starts a new second when one is over, and takes back the links that have calmed down.
func (l *lanes) advance(now time.Time) {
	if now.Sub(l.since) < time.Second {
		return
	}
	for link := range l.flooding {
		if l.counts[link] < floodRate/100 {
			delete(l.flooding, link)
			l.changed = true
		}
	}
	l.since = now
	clear(l.counts)
}

// program returns the number of a packet's lane.
func (l *lanes) program() program {
	return l.byLink(bpf.RetConstant{}, func(lane int) bpf.RetConstant { return bpf.RetConstant{Val: uint32(lane)} })
}

// verdicts returns one verdict for the calm links, and another for those that flood.
func (l *lanes) verdicts(calm, flooding bpf.RetConstant) program {
	return l.byLink(calm, func(int) bpf.RetConstant { return flooding })
}

func (l *lanes) byLink(calm bpf.RetConstant, flooding func(lane int) bpf.RetConstant) program {
	code := program{bpf.LoadExtension{Num: bpf.ExtInterfaceIndex}}
	for link, lane := range l.flooding {
		code = append(code, when(bpf.JumpEqual, uint32(link), flooding(lane))...)
	}
	return append(code, calm)
}
