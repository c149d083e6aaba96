// Package socket implements kernel.Sockets on Linux, with no help from its multicast routing.
//
// Each kernel.Socket is a few kernel sockets and one goroutine that reads them:
//
//	wire     packet sockets   multicast from the links, whatever its group
//	stack    a raw socket     multicast that only the IP stack has: its own reports, reassembled packets
//	unicast  a raw socket     unicast, reassembled by the kernel
//	passes   raw sockets      a second copy of the wire's packets, if the host's firewall accepts them
//	senders  raw sockets      send: one at once, and one for each link that is being paced
//	members  UDP sockets      hold the memberships of Join
//
// Filters in the kernel sort the packets among them. Their number does not grow with the links,
// apart from the members.
package socket

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"

	"mcastd/kernel"
	"mcastd/kernel/internal/mrouter"
	"mcastd/kernel/internal/netns"
)

// Sockets opens sockets in the namespace in which it was made. It is safe for concurrent use.
type Sockets struct {
	log       *slog.Logger
	namespace *netns.Handle
	bridges   *mrouter.Client

	malformed, overflowed atomic.Uint64
}

var _ kernel.Sockets = (*Sockets)(nil)

// New returns the sockets of the calling thread's namespace.
func New(log *slog.Logger) (*Sockets, error) {
	namespace, err := netns.Current()
	if err != nil {
		return nil, err
	}
	return &Sockets{log: log, namespace: namespace, bridges: mrouter.NewClient(namespace, log)}, nil
}

// Close lets go of the namespace, once every socket has been closed.
func (s *Sockets) Close() error { return s.namespace.Close() }

// Drops counts the control packets that never reached a worker.
type Drops struct {
	// Malformed packets had a bad IP header.
	Malformed uint64
	// Overflowed packets found their buffer in the kernel full.
	Overflowed uint64
}

// Drops returns the totals of all sockets, open or closed.
func (s *Sockets) Drops() Drops { return Drops{s.malformed.Load(), s.overflowed.Load()} }

// Open implements kernel.Sockets.
func (s *Sockets) Open(family kernel.Family, protocol kernel.Protocol, receive func(kernel.Packet)) (kernel.Socket, error) {
	c := &socket{owner: s, kind: kind{family, protocol}, receive: receive}
	c.members = newMembers(family, s.namespace)
	if err := s.namespace.Do(c.open); err != nil {
		if errors.Is(err, os.ErrPermission) {
			err = fmt.Errorf("%w: mcastd needs CAP_NET_RAW and CAP_NET_ADMIN", err)
		}
		return nil, errors.Join(fmt.Errorf("opening the %v socket: %w", c.kind, err), c.closeDescriptors())
	}
	c.reading.Go(c.read)
	return c, nil
}
