package kerneltest

import (
	"syscall"
	"time"

	"mcastd/kernel"
)

// pacedBytes is what a paced sender may have waiting on a link.
const pacedBytes = 8 * 1500

// Shaper limits the rate of a link's control packets, as a tbf qdisc does. A packet that it accepts is
// transmitted at once, and holds its place in the queue for as long as the link would take.
type Shaper struct {
	BitsPerSecond int
	// Limit is the length of the queue in bytes.
	Limit int
	Clock func() time.Time
	// Dropped counts the packets that found the queue full.
	Dropped int

	emptyAt time.Time
}

// Shape gives a link a shaper, or with nil none. The link 0 stands for packets that follow the routing table.
func (h *Host) Shape(link kernel.LinkIndex, shaper *Shaper) {
	if shaper == nil {
		delete(h.shapers, link)
	} else {
		h.shapers[link] = shaper
	}
}

func (s *Shaper) admit(packet kernel.Packet, paced bool) error {
	if s == nil {
		return nil
	}
	const ethernetHeader = 14
	size := ethernetHeader + kernel.FamilyOf(packet.Destination).HeaderLen() + len(packet.Payload)
	backlog := max(s.emptyAt.Sub(s.Clock()), 0)
	switch waiting := int(backlog.Seconds() * float64(s.BitsPerSecond) / 8); {
	case paced && waiting >= pacedBytes:
		return syscall.EAGAIN
	case waiting+size > s.Limit:
		s.Dropped++
		return syscall.ENOBUFS
	}
	s.emptyAt = s.Clock().Add(backlog + time.Duration(8*size)*time.Second/time.Duration(s.BitsPerSecond))
	return nil
}

func (s *socket) BusyLinks() (links []kernel.LinkIndex) {
	for link, shaper := range s.host.shapers {
		if link != 0 && shaper.emptyAt.After(shaper.Clock()) {
			links = append(links, link)
		}
	}
	return links
}

// Wait implements kernel.PacedSocket. The clock stands still, so the queues drain without it.
func (s *socket) Wait(pause time.Duration) {
	for _, shaper := range s.host.shapers {
		shaper.emptyAt = shaper.emptyAt.Add(-pause)
	}
}
