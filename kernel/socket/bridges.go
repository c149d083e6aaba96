package socket

import (
	"errors"
	"log/slog"
	"sync"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

// bridges counts the listeners of each bridge that has been told that we are a router.
type bridges struct {
	log       *slog.Logger
	conn      *rtnl.Conn
	mutex     sync.Mutex
	listeners map[kernel.LinkIndex]int
}

func newBridges(log *slog.Logger, conn *rtnl.Conn) *bridges {
	return &bridges{log: log, conn: conn, listeners: map[kernel.LinkIndex]int{}}
}

// claimBridge makes a snooping bridge pass all multicast up to the host. Left alone, it does so only
// while the host is the querier, and a router that lost the election would miss reports and data.
func (s *Sockets) claimBridge(index kernel.LinkIndex) error {
	b := s.bridges
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.listeners[index] == 0 {
		link, err := b.conn.Link(index)
		if err != nil || link.MulticastRouter != rtnl.RouterWhileQuerying {
			return err
		}
		if err := b.conn.SetMulticastRouter(index, rtnl.RouterAlways); err != nil {
			return err
		}
	}
	b.listeners[index]++
	return nil
}

func (s *Sockets) releaseBridge(index kernel.LinkIndex) {
	b := s.bridges
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.listeners[index] > 1 {
		b.listeners[index]--
	} else if b.listeners[index] == 1 {
		delete(b.listeners, index)
		if err := b.conn.SetMulticastRouter(index, rtnl.RouterWhileQuerying); err != nil && !errors.Is(err, unix.ENODEV) {
			b.log.Warn("cannot restore a bridge's mcast_router setting", "link", index, "error", err)
		}
	}
}
