package linkio

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/loop"
)

const (
	// A congested link is tried again after a quarter of the time for which it has taken nothing, within these bounds.
	minRetry, maxRetry = time.Millisecond, 50 * time.Millisecond
	// retryEvery is how many packets a turn adds to a queue between tries.
	retryEvery = 16
	// maxWait is the default Join/Prune period, after which a newer message says the same.
	maxWait     = time.Minute
	maxDataWait = time.Second
	// maxRefusal is how long the link's queue may drop one packet. A filter, or a shaper whose burst is
	// less than the packet, would do so for ever and hold up the rest.
	maxRefusal = 3 * time.Second
	// packetOverhead is about what a waiting packet takes besides its payload.
	packetOverhead = 128
)

var (
	errQueueFull = fmt.Errorf("too much is waiting for the link: %w", syscall.ENOBUFS)
	errTooLate   = fmt.Errorf("the link had no room in time: %w", syscall.ENOBUFS)
)

type waitingPacket struct {
	kernel.Packet
	class    Class
	deadline time.Time
}

// fifo is packets that keep their order.
type fifo struct {
	packets []waitingPacket
	// refusedSince is when the link's queue began to drop the first packet.
	refusedSince time.Time
}

// queue holds the packets of one path. It exists only while there are any.
type queue struct {
	socket       *Socket
	path         path
	urgent, bulk fifo
	goodbyes     int
	bytes, added int
	lastSent     time.Time
	timer        loop.Timer
}

func (s *Socket) addQueue(key path) *queue {
	q := &queue{socket: s, path: key, lastSent: s.loop.Now()}
	q.timer.Init(s.loop, q.retry)
	q.timer.Start(minRetry)
	s.queues[key] = q
	if key.link == 0 {
		s.routedQueues++
	}
	return q
}

func (q *queue) remove() {
	q.timer.Stop()
	delete(q.socket.queues, q.path)
	if q.path.link == 0 {
		q.socket.routedQueues--
	}
}

func (q *queue) fifoOf(class Class) *fifo {
	if class.paced() || q.goodbyes > 0 {
		return &q.bulk
	}
	return &q.urgent
}

// mustWait reports whether a packet of the class has any before it.
func (q *queue) mustWait(class Class) bool {
	return len(q.urgent.packets) > 0 || q.fifoOf(class) == &q.bulk
}

func (q *queue) add(packet kernel.Packet, class Class) {
	wait := maxWait
	if class == Data {
		wait = maxDataWait
	}
	packet.Payload = slices.Clone(packet.Payload)
	f := q.fifoOf(class)
	f.packets = append(f.packets, waitingPacket{packet, class, q.socket.loop.Now().Add(wait)})
	q.added++
	q.count(&f.packets[len(f.packets)-1], 1)
}

func (q *queue) count(packet *waitingPacket, sign int) {
	size := sign * (packetOverhead + len(packet.Payload))
	q.bytes += size
	q.socket.bytes += size
	if packet.class == Goodbye {
		q.goodbyes += sign
	}
}

func (q *queue) retry() { q.send(q.socket.loop.Now()) }

// send sends what the link has room for.
func (q *queue) send(now time.Time) {
	if q.sendFrom(&q.urgent, now) && q.sendFrom(&q.bulk, now) {
		q.remove()
		return
	}
	q.dropLate(&q.bulk, now)
	q.timer.Start(min(max(now.Sub(q.lastSent)/4, minRetry), maxRetry))
}

// sendFrom reports whether it has emptied the fifo.
func (q *queue) sendFrom(f *fifo, now time.Time) bool {
	for q.dropLate(f, now); len(f.packets) > 0; q.dropLate(f, now) {
		err := q.socket.try(f.packets[0].Packet, f.packets[0].class)
		if isCongestion(err) && !f.givesUp(err, now) {
			return false
		}
		q.lastSent = now
		q.finish(f, err)
	}
	return true
}

func (f *fifo) givesUp(err error, now time.Time) bool {
	if !errors.Is(err, syscall.ENOBUFS) {
		return false
	}
	if f.refusedSince.IsZero() {
		f.refusedSince = now
	}
	return now.Sub(f.refusedSince) >= maxRefusal
}

func (q *queue) dropLate(f *fifo, now time.Time) {
	for len(f.packets) > 0 && now.After(f.packets[0].deadline) {
		q.finish(f, errTooLate)
	}
}

func (q *queue) dropAll() {
	for _, f := range [...]*fifo{&q.urgent, &q.bulk} {
		for len(f.packets) > 0 {
			q.finish(f, errTooLate)
		}
	}
	q.remove()
}

// finish takes the first packet out.
func (q *queue) finish(f *fifo, err error) {
	first := f.packets[0]
	clear(f.packets[:1])
	f.packets, f.refusedSince = f.packets[1:], time.Time{}
	q.count(&first, -1)
	q.socket.handlers.Done(Outcome{Packet: first.Packet, Delayed: true, Err: err})
}
