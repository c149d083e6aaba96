package dataplane

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"mcastd/kernel"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/internal/mrouter"
	"mcastd/kernel/internal/netns"
)

// bridges knows when the settings that an earlier process left on bridges may be restored.
type bridges struct {
	namespace *netns.Handle
	log       *slog.Logger

	mutex sync.Mutex
	// settled means that a family has no entries of an earlier process, and leaves none for the next.
	settled [len(kernel.Families)]bool
}

func (b *bridges) setSettled(family kernel.Family, settled bool) error {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.settled[family] = settled
	if slices.Contains(b.settled[:], false) {
		return nil
	}
	if err := mrouter.NewClient(b.namespace, b.log).TakeOver(); err != nil {
		return fmt.Errorf("restoring the mcast_router that an earlier process left on a bridge: %w", err)
	}
	return nil
}

// bridgedPlane has the bridge below each attached link pass its data up, for as long as the link forwards.
type bridgedPlane struct {
	*core.Plane
	family   kernel.Family
	bridges  *bridges
	client   *mrouter.Client
	attached map[kernel.LinkIndex]bool
	ended    bool
}

func (b *bridges) wrap(family kernel.Family, plane *core.Plane) *bridgedPlane {
	return &bridgedPlane{
		Plane: plane, family: family, bridges: b, client: mrouter.NewClient(b.namespace, b.log), attached: map[kernel.LinkIndex]bool{},
	}
}

func (p *bridgedPlane) Attach(link *kernel.Link) error {
	if p.attached[link.Index] {
		return p.Plane.Attach(link)
	}
	if err := p.client.Claim(link.Index); err != nil {
		return fmt.Errorf("forwarding %v on %s: %w", p.family, link.Name, err)
	}
	if err := p.Plane.Attach(link); err != nil {
		p.client.Release(link.Index)
		return err
	}
	p.attached[link.Index] = true
	return nil
}

func (p *bridgedPlane) Detach(link kernel.LinkIndex) {
	p.Plane.Detach(link)
	if p.attached[link] {
		delete(p.attached, link)
		p.client.Release(link)
	}
}

func (p *bridgedPlane) DropInherited() error {
	if err := p.Plane.DropInherited(); err != nil {
		return err
	}
	return p.bridges.setSettled(p.family, true)
}

func (p *bridgedPlane) Close() error { return errors.Join(p.Plane.Close(), p.end(false)) }

func (p *bridgedPlane) Release() error { return errors.Join(p.Plane.Release(), p.end(true)) }

func (p *bridgedPlane) end(keepForwarding bool) error {
	if p.ended {
		return nil
	}
	p.ended = true
	// This comes first, so that the other family cannot take back what is left for the next process.
	err := p.bridges.setSettled(p.family, !keepForwarding)
	p.client.ReleaseAll(keepForwarding)
	clear(p.attached)
	return err
}
