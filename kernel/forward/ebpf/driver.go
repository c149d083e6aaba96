// Package ebpf forwards multicast with a program on the clsact hooks of each link.
//
//	link ─ ingress ─┬─ flows: (S,G) or (*,G) → counters, rule ─ pages: rule → links ─ copies
//	host ─ egress ──┘         └─ events: misses, wrong links, Registers, oversize → user space
//
// The filters hold the program and its maps, so forwarding outlives the process until its lease ends,
// and the next one finds the maps through them. It needs Linux 6.1 or later.
package ebpf

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/forward/internal/rendezvous"
	"mcastd/kernel/internal/netns"
	"mcastd/kernel/internal/rtnl"
)

// Driver implements forward.Driver for the namespace in which it was made.
type Driver struct {
	// Log is told of adoption, and of what other programs do to the links. Set it before Open.
	Log       *slog.Logger
	namespace *netns.Handle
	entries   uint32
	shared    *sharedHooks
}

// New returns a driver whose planes have room for so many entries each. It needs no privilege yet.
func New(entries int) (*Driver, error) {
	if entries < 1 || entries > math.MaxInt32 {
		return nil, fmt.Errorf("the eBPF plane cannot be sized for %d entries", entries)
	}
	namespace, err := netns.Current()
	if err != nil {
		return nil, err
	}
	return &Driver{slog.New(slog.DiscardHandler), namespace, uint32(entries), &sharedHooks{added: make(map[kernel.LinkIndex]uint32)}}, nil
}

// CheckLinks implements forward.Driver.
func (*Driver) CheckLinks(count int) error {
	if count > maxLinks {
		return fmt.Errorf("%d interfaces are more than the %d per family that the eBPF plane can forward on", count, maxLinks)
	}
	return nil
}

// Open implements forward.Driver. With nothing to inherit, it loads nothing until it is needed.
func (d *Driver) Open(family kernel.Family, report func(forward.Report)) (forward.Plane, error) {
	b := &backend{
		driver: d, family: family, log: d.Log.With("family", family.String()),
		hooks: hooks{family: family, tcx: tcxHooks{d.namespace}, shared: d.shared, tcxLinks: make(map[kernel.LinkIndex]struct{})},
		links: make(map[kernel.LinkIndex]*attachment), first: make(map[kernel.LinkIndex]bool),
	}
	b.plane = core.New(family, b, time.Now, report)
	err := d.namespace.Do(func() (err error) {
		if b.claim, err = rendezvous.Claim(family); err != nil {
			return err
		}
		if b.hooks.netlink, err = rtnl.Dial(); err != nil {
			return errors.Join(err, b.claim.Close())
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("opening the eBPF plane: %w", err)
	}
	b.plane.Take(func(core.Locked) { err = b.adopt() })
	if err != nil {
		return nil, errors.Join(fmt.Errorf("adopting the eBPF plane of an earlier process: %w", err), b.plane.Release())
	}
	return b.plane, nil
}
