package socket

import (
	"log/slog"
	"sync"

	"mcastd/kernel"
	"mcastd/kernel/internal/mrouter"
	"mcastd/kernel/internal/rtnl"
)

type bridges struct {
	once   sync.Once
	client *mrouter.Client
}

func newBridges(*slog.Logger, *rtnl.Conn) *bridges { return new(bridges) }

func (s *Sockets) claimBridge(link kernel.LinkIndex) error {
	s.bridges.once.Do(func() { s.bridges.client = mrouter.NewClient(s.namespace, s.log) })
	return s.bridges.client.Claim(link)
}

func (s *Sockets) releaseBridge(link kernel.LinkIndex) { s.bridges.client.Release(link) }
