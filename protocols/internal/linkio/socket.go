package linkio

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/loop"
)

const (
	// maxQueueBytes holds the Joins of a million routes in either family.
	maxQueueBytes = 64 << 20
	// Once maxTotalBytes wait, only a link with less than calmBytes may add to them.
	maxTotalBytes = 2 * maxQueueBytes
	calmBytes     = 16 << 10
	// maxRoutedQueues bounds the queues by destination, since other routers choose those.
	maxRoutedQueues = 1024
	// drainPause is the pause between tries at a stop.
	drainPause = 2 * time.Millisecond
)

// Class says how a packet shares a slow link with the others.
type Class uint8

const (
	// Bulk packets keep their order, and go at the link's pace.
	Bulk Class = iota
	// Urgent packets, such as Hellos, overtake the bulk.
	Urgent
	// Data packets carry a stream. They go as urgent ones do, but wait only briefly.
	Data
	// Goodbye is bulk that nothing may overtake: it would undo a later Hello.
	Goodbye
)

// Outcome is what became of a packet.
type Outcome struct {
	kernel.Packet
	// Delayed means that the packet had to wait.
	Delayed bool
	// Err is nil if the packet was sent.
	Err error
}

// Handlers are called in the loop's turns. They must not send.
type Handlers struct {
	// Done is called once for each packet. The payload is valid only during the call.
	Done func(Outcome)
	// Blocked hears of the packets that the firewall kept from arriving.
	Blocked func(kernel.Blocked)
}

// Socket sends through a kernel.Socket, with a queue for each link that is congested.
type Socket struct {
	// Socket is nil unless it is open.
	kernel.Socket
	loop     *loop.Loop
	handlers Handlers

	queues       map[path]*queue
	routedQueues int
	bytes        int

	blockedLinks *loop.Mailbox[kernel.LinkIndex, struct{}]
	blockedMutex sync.Mutex
	blocked      map[kernel.LinkIndex]kernel.Blocked
}

// path is a link, or for a packet that follows the routing table its destination.
type path struct {
	link        kernel.LinkIndex
	destination netip.Addr
}

func (p path) compare(other path) int {
	return cmp.Or(cmp.Compare(p.link, other.link), p.destination.Compare(other.destination))
}

// NewSocket returns a socket that is closed.
func NewSocket(l *loop.Loop, handlers Handlers) *Socket {
	s := &Socket{loop: l, handlers: handlers, queues: map[path]*queue{}, blocked: map[kernel.LinkIndex]kernel.Blocked{}}
	s.blockedLinks = loop.NewMailbox(l, s.takeBlocked)
	return s
}

// Open opens the kernel's socket.
func (s *Socket) Open(sockets kernel.Sockets, family kernel.Family, protocol kernel.Protocol, receive func(kernel.Packet)) error {
	socket, err := sockets.Open(family, protocol, receive)
	if err != nil {
		return err
	}
	if filtered, ok := socket.(kernel.FilteredSocket); ok {
		filtered.WatchFirewall(s.postBlocked)
	}
	s.Socket = socket
	return nil
}

// IsOpen reports whether the kernel's socket is open.
func (s *Socket) IsOpen() bool { return s.Socket != nil }

func (s *Socket) postBlocked(blocked kernel.Blocked) {
	s.blockedMutex.Lock()
	blocked.Packets += s.blocked[blocked.Link].Packets
	s.blocked[blocked.Link] = blocked
	s.blockedMutex.Unlock()
	s.blockedLinks.Post(blocked.Link, struct{}{})
}

func (s *Socket) takeBlocked(link kernel.LinkIndex, _ struct{}) {
	s.blockedMutex.Lock()
	blocked, ok := s.blocked[link]
	delete(s.blocked, link)
	s.blockedMutex.Unlock()
	if ok {
		s.handlers.Blocked(blocked)
	}
}

// Transmit sends a packet, now or when its link has room. It reports whether the packet has to wait. The
// caller may reuse the payload.
func (s *Socket) Transmit(packet kernel.Packet, class Class) (waiting bool) {
	key := path{link: packet.Link}
	if packet.Routed() {
		key = path{destination: packet.Destination}
	}
	q := s.queues[key]
	if q != nil && q.added%retryEvery == 0 {
		q.retry() // A long turn must not leave the link idle.
		q = s.queues[key]
	}
	if q == nil || !q.mustWait(class) {
		if err := s.try(packet, class); !isCongestion(err) {
			s.handlers.Done(Outcome{Packet: packet, Err: err})
			return false
		}
	}
	if !s.hasRoom(key, q) {
		s.handlers.Done(Outcome{Packet: packet, Err: errQueueFull})
		return false
	}
	if q == nil {
		q = s.addQueue(key)
	}
	q.add(packet, class)
	return true
}

func (s *Socket) try(packet kernel.Packet, class Class) error {
	if paced, ok := s.Socket.(kernel.PacedSocket); ok && class.paced() {
		return paced.SendPaced(packet)
	}
	return s.Send(packet)
}

func (c Class) paced() bool { return c == Bulk || c == Goodbye }

func isCongestion(err error) bool {
	return errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.ENOBUFS)
}

func (s *Socket) hasRoom(key path, q *queue) bool {
	switch {
	case q == nil:
		return key.link != 0 || s.routedQueues < maxRoutedQueues
	case s.bytes >= maxTotalBytes:
		return q.bytes < calmBytes
	default:
		return q.bytes < maxQueueBytes
	}
}

// Busy returns the links on which bulk packets have yet to leave, from our queue or from the kernel's.
func (s *Socket) Busy() map[kernel.LinkIndex]bool {
	busy := map[kernel.LinkIndex]bool{}
	for key := range s.queues {
		busy[key.link] = true
	}
	if paced, ok := s.Socket.(kernel.PacedSocket); ok {
		for _, link := range paced.BusyLinks() {
			busy[link] = true
		}
	}
	return busy
}

// Drain blocks until all that waits has left, or for the limit. It is for a worker that is stopping.
func (s *Socket) Drain(limit time.Duration) {
	paced, ok := s.Socket.(kernel.PacedSocket)
	for waited := drainPause; ok && len(s.Busy()) > 0 && waited <= limit; waited += drainPause {
		paced.Wait(drainPause)
		for _, q := range s.sortedQueues() {
			q.send(s.loop.Now().Add(waited))
		}
	}
}

// Close drops what still waits, and closes the kernel's socket.
func (s *Socket) Close() error {
	for _, q := range s.sortedQueues() {
		q.dropAll()
	}
	socket := s.Socket
	s.Socket = nil
	return socket.Close()
}

// sortedQueues keeps the order of a map from reaching the wire.
func (s *Socket) sortedQueues() []*queue {
	return slices.SortedFunc(maps.Values(s.queues), func(a, b *queue) int { return a.path.compare(b.path) })
}
