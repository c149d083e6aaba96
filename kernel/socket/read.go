package socket

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"mcastd/kernel"
	"mcastd/kernel/internal/nowait"
)

// readBatch is how many packets one descriptor gives before the next has its turn.
const readBatch = 64

// reader is the state of the goroutine that reads a socket's descriptors.
type reader struct {
	*socket
	lanes    *lanes
	firewall *firewall
	// nextTick is when the firewall's tick ends, and alarmSet whether the reader will wake for that.
	nextTick time.Time
	alarmSet bool
	// A pass is read while its packet is still in data.
	data, passData, control []byte
	// overflows holds the kernel's last count of drops for each descriptor.
	overflows    [wire + laneCount]uint32
	warnOverflow rate.Sometimes
	warnFlood    rate.Sometimes
}

func (c *socket) read() {
	const longest = ipv6HeaderLen + 1<<16
	r := &reader{
		socket: c, lanes: newLanes(), firewall: newFirewall(c),
		data: make([]byte, longest), passData: make([]byte, longest), control: make([]byte, 4096),
		warnOverflow: rate.Sometimes{Interval: time.Minute}, warnFlood: rate.Sometimes{Interval: time.Minute},
	}
	poller, err := c.poller.SyscallConn()
	for err == nil {
		err = poller.Read(func(fd uintptr) bool {
			for busy := true; busy && !c.closed.Load(); {
				busy = r.round(int(fd))
			}
			if !r.alarmSet && !r.firewall.idle() {
				r.alarmSet = c.poller.SetReadDeadline(r.nextTick) == nil
			}
			return false
		})
		if errors.Is(err, os.ErrDeadlineExceeded) {
			r.alarmSet, err = false, c.poller.SetReadDeadline(time.Time{})
		}
	}
	if !c.closed.Load() {
		panic(fmt.Sprintf("cannot read the %v socket: %v", c.kind, err))
	}
}

// round gives each descriptor that is ready a turn, and reports whether any was.
func (r *reader) round(poller int) bool {
	var events [wire + laneCount]unix.EpollEvent
	count, err := nowait.Ready(poller, events[:])
	if err != nil {
		return errors.Is(err, unix.EINTR)
	}
	ready, now := events[:count], time.Now()
	if !now.Before(r.nextTick) || r.firewall.full() {
		r.tick(now, slices.ContainsFunc(ready, func(event unix.EpollEvent) bool { return event.Fd >= wire }))
	}
	slices.SortFunc(ready, func(a, b unix.EpollEvent) int { return cmp.Compare(turnOf(a.Fd), turnOf(b.Fd)) })
	r.lanes.advance(now)
	for _, event := range ready {
		// Floods wait until the calm lane is empty. That also keeps the order of a link just moved.
		if more := r.batch(int(event.Fd)); more && event.Fd == wire {
			break
		}
	}
	if r.lanes.changed {
		r.lanes.changed = false
		if err := r.steer(); err != nil {
			r.owner.log.Warn("cannot set a flooding link apart", "protocol", r.kind, "error", err)
		}
	}
	return count > 0
}

func holdsPasses(place int) bool { return place == calmPasses || place == floodPasses }

// turnOf puts the passes last, since their packets have fetched most of them by then.
func turnOf(place int32) int32 {
	if holdsPasses(int(place)) {
		return place + wire + laneCount
	}
	return place
}

// steer moves links between lanes. Meanwhile both sockets take all passes, so that none is missed.
func (r *reader) steer() error {
	filter := func(place int, byLink program) error {
		return attach(r.fds[place], unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, r.passFilter(byLink))
	}
	return errors.Join(
		filter(calmPasses, program{accept}), filter(floodPasses, program{accept}),
		attach(r.fds[wire], unix.SOL_PACKET, unix.PACKET_FANOUT_DATA, r.lanes.program()),
		filter(calmPasses, r.lanes.verdicts(accept, drop)), filter(floodPasses, r.lanes.verdicts(drop, accept)))
}

// tick ends the wait of the packets that have no pass. Passes are kept while their packets may be unread.
func (r *reader) tick(now time.Time, backlog bool) {
	r.nextTick = now.Add(verdictTick)
	if r.firewall.holding() {
		for _, place := range [...]int{calmPasses, floodPasses} {
			r.readPasses(place, maxPasses, 0)
			if total, err := nowait.Overflows(r.fds[place]); err == nil {
				r.firewall.lostPasses += uint64(total - r.overflows[place])
				r.overflows[place] = total
			}
		}
	}
	r.firewall.expireHeld()
	if !backlog {
		r.firewall.expirePasses()
	}
}

func (r *reader) batch(place int) (more bool) {
	if holdsPasses(place) {
		r.readPasses(place, readBatch, 0)
		return false
	}
	for range readBatch {
		length, controlLen, from, err := nowait.Receive(r.fds[place], r.data, r.control)
		if err != nil {
			return false // Empty, or an error of the network that reading has cleared.
		}
		details := parseControl(r.control[:controlLen])
		r.noteOverflow(place, details.overflows)
		packet, ok := r.parse(r.data[:length], from, details)
		if place >= wire && r.lanes.count(packet.Link) {
			r.warnFlood.Do(func() {
				r.owner.log.Warn("a link floods us with control packets", "protocol", r.kind, "link", packet.Link)
			})
		}
		switch {
		case place != unicast && !r.listensOn(packet.Link):
		case !ok:
			r.owner.malformed.Add(1)
		case r.accepts(place, packet, details):
			r.deliver(packet)
		}
	}
	return true
}

func (c *socket) deliver(packet kernel.Packet) {
	packet.Payload = slices.Clone(packet.Payload)
	c.receive(packet)
}

func (r *reader) parse(data []byte, from unix.Sockaddr, details details) (packet kernel.Packet, ok bool) {
	link := details.Link
	switch from := from.(type) {
	case *unix.SockaddrLinklayer:
		link = kernel.LinkIndex(from.Ifindex)
		if r.family == kernel.IPv4 {
			packet, ok = parseIPv4(data, false)
		} else {
			packet, ok = parseIPv6(data)
		}
	case *unix.SockaddrInet4:
		packet, ok = parseIPv4(data, true)
	case *unix.SockaddrInet6:
		packet = details.Packet
		packet.Source, packet.Payload = netip.AddrFrom16(from.Addr), data
		ok = isSource(packet.Source) && packet.Destination.IsValid()
	}
	packet.Link = link
	return packet, ok
}

func (r *reader) accepts(place int, packet kernel.Packet, details details) bool {
	switch {
	case place == unicast:
		return true
	case place == wire:
		return r.passesFirewall(calmPasses, packet)
	case place > wire:
		return r.passesFirewall(floodPasses, packet)
	case r.protocol == kernel.PIM:
		return details.reassembled
	default:
		return !r.isQuery(packet.Payload)
	}
}

// passesFirewall reports whether the packet may be delivered now. If not, it waits for its pass.
func (r *reader) passesFirewall(passes int, packet kernel.Packet) bool {
	f := r.firewall
	if !f.destinationVisible(packet) {
		return true
	}
	id := f.fingerprint(packet)
	if f.usePass(id) || r.readPasses(passes, maxPasses, id) || !f.sourceVisible(packet) {
		return true
	}
	f.hold(id, packet)
	return false
}

// readPasses reads up to the limit, or up to the pass that is wanted, and reports whether it found that.
func (r *reader) readPasses(place, limit int, wanted fingerprint) bool {
	for range limit {
		length, controlLen, from, err := nowait.Receive(r.fds[place], r.passData, r.control)
		if err != nil {
			break
		}
		packet, ok := r.parse(r.passData[:length], from, parseControl(r.control[:controlLen]))
		if !ok {
			continue
		}
		id := r.firewall.fingerprint(packet)
		if id == wanted {
			return true
		}
		r.firewall.addPass(id)
	}
	return false
}

func (r *reader) noteOverflow(place int, total uint32) {
	if total == 0 || total == r.overflows[place] {
		return
	}
	r.owner.overflowed.Add(uint64(total - r.overflows[place]))
	r.overflows[place] = total
	r.warnOverflow.Do(func() { r.owner.log.Warn("control packets came too fast, and some were lost", "protocol", r.kind) })
}
