package mrouter

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/netns"
	"mcastd/kernel/internal/rtnl"
)

// The sockets and the planes are opened apart, yet change the same bridges. So they share a host for each
// network namespace, found by the namespace's inode.
var (
	mutex sync.Mutex
	hosts = map[uint64]*host{}
)

// host is the claimed bridges of one namespace.
type host struct {
	inode   uint64
	clients int
	log     *slog.Logger
	conn    *rtnl.Conn
	bridges map[kernel.LinkIndex]*bridge
	// stopWatching is nil until the first bridge is claimed.
	stopWatching context.CancelFunc
}

func openHost(namespace *netns.Handle, log *slog.Logger) (*host, error) {
	var status unix.Stat_t
	if err := unix.Fstat(int(namespace.Fd()), &status); err != nil {
		return nil, err
	}
	h := hosts[status.Ino]
	if h == nil {
		h = &host{inode: status.Ino, log: log, bridges: map[kernel.LinkIndex]*bridge{}}
		if err := namespace.Do(func() (err error) { h.conn, err = rtnl.Dial(); return err }); err != nil {
			return nil, err
		}
		hosts[h.inode] = h
	}
	h.clients++
	return h, nil
}

func (h *host) close() error {
	if h.clients--; h.clients > 0 {
		return nil
	}
	delete(hosts, h.inode)
	if h.stopWatching != nil {
		h.stopWatching()
	}
	return h.conn.Close()
}

func (h *host) bridge(index kernel.LinkIndex) *bridge {
	if h.bridges[index] == nil {
		h.bridges[index] = newBridge(index, h.conn, h.log)
	}
	return h.bridges[index]
}

func (h *host) add(c *claim, namespace *netns.Handle) error {
	if h.stopWatching == nil {
		if err := namespace.Do(h.watch); err != nil {
			return err
		}
	}
	b := h.bridge(c.bridge)
	if b.claims[c.vlan]++; b.claims[c.vlan] > 1 {
		return nil
	}
	err := h.reconcile(b)
	if err != nil {
		_ = h.remove(c) // The first error is the one to tell.
	}
	return err
}

func (h *host) remove(c *claim) error {
	b := h.bridges[c.bridge]
	if b == nil {
		return nil
	}
	if b.claims[c.vlan]--; b.claims[c.vlan] > 0 {
		return nil
	}
	delete(b.claims, c.vlan)
	return h.reconcile(b)
}

// reconcile forgets a bridge that nothing claims.
func (h *host) reconcile(b *bridge) error {
	if len(b.claims) == 0 {
		delete(h.bridges, b.index)
	}
	return b.reconcile()
}

func (h *host) takeOver() error {
	links, err := h.conn.Links()
	for _, link := range links {
		if marked := parseMarks(link.Index, link.AltNames); len(marked) > 0 && kernel.LinkKind(link.Kind) == kernel.Bridge {
			b := h.bridge(link.Index)
			b.owned.addAll(marked)
			err = errors.Join(err, h.reconcile(b))
		}
	}
	return err
}

// watch follows changes to the bridges and their VLANs. It starts in the namespace.
func (h *host) watch() error {
	const room = 1 << 20
	events, err := rtnl.Subscribe(room, unix.RTNLGRP_LINK, unix.RTNLGRP_BRVLAN)
	if errors.Is(err, unix.EINVAL) { // Linux before 5.6 has no settings for each VLAN.
		events, err = rtnl.Subscribe(room, unix.RTNLGRP_LINK)
	}
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	h.stopWatching = stop
	go func() {
		changed := map[kernel.LinkIndex]bool{}
		err := events.Follow(ctx, func(m rtnl.Message) { changed[m.Subject()] = true }, func(lost bool) error {
			h.repair(changed, lost)
			clear(changed)
			return nil
		})
		if err := errors.Join(err, events.Close()); err != nil {
			h.log.Error("cannot follow the bridges, so a reset of mcast_router would go unnoticed", "error", err)
		}
	}()
	return nil
}

func (h *host) repair(changed map[kernel.LinkIndex]bool, all bool) {
	mutex.Lock()
	defer mutex.Unlock()
	for index, b := range h.bridges {
		if !all && !changed[index] {
			continue
		}
		if err := b.reconcile(); err != nil && !errors.Is(err, unix.ENODEV) {
			h.log.Warn("cannot set a bridge's mcast_router", "bridge", b.name, "error", err)
		}
	}
}
