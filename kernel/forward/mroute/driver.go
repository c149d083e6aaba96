// Package mroute forwards multicast with the kernel's multicast forwarding cache.
//
//	Set ─ routing socket ─ cache: (S,G), or (*,G) once for each accepted link ─ vifs ─ copies
//	reports ─┴─ upcalls: misses, wrong links, Registers      taps ─ packet socket
//
// The kernel forwards only while the routing socket is open. So that forwarding can outlive the
// process, a keeper holds the socket too, and hands it to the next.
package mroute

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/forward/internal/handover"
	"mcastd/kernel/forward/internal/rendezvous"
	"mcastd/kernel/internal/netns"
)

// remedy ends the errors that the eBPF plane would not have had.
const remedy = "start mcastd with --dataplane ebpf"

// Supported reports whether the kernel has multicast routing for a family.
func Supported(family kernel.Family) bool {
	_, err := os.Stat(vifsPath(family))
	return err == nil
}

// Driver implements forward.Driver for the namespace in which it was made.
type Driver struct {
	// Log is warned of settings that make the kernel drop packets. Set it before Open.
	Log       *slog.Logger
	namespace *netns.Handle
}

// New returns a driver. It needs no privilege yet.
func New() (*Driver, error) {
	namespace, err := netns.Current()
	if err != nil {
		return nil, err
	}
	return &Driver{slog.New(slog.DiscardHandler), namespace}, nil
}

// CheckLinks implements forward.Driver.
func (*Driver) CheckLinks(count int) error {
	if count > maxLinks {
		return fmt.Errorf("%d interfaces are more than the %d per family that the kernel can forward on (one with BIDIR counts twice): %s",
			count, maxLinks, remedy)
	}
	return nil
}

// Open implements forward.Driver. With nothing to inherit, it leaves the kernel alone until it is needed.
func (d *Driver) Open(family kernel.Family, report func(forward.Report)) (forward.Plane, error) {
	b := &backend{log: d.Log, namespace: d.namespace, family: family, shared: make(map[forward.Flow]*sharedEntry)}
	b.keeper = handover.New(family, d.namespace, d.Log)
	b.plane = core.New(family, b, time.Now, report)
	err := d.namespace.Do(func() (err error) {
		b.claim, err = rendezvous.Claim(family)
		return err
	})
	if err != nil {
		return nil, err
	}
	b.plane.Take(func(core.Locked) { err = d.namespace.Do(b.adopt) })
	if err != nil {
		return nil, errors.Join(fmt.Errorf("adopting the kernel plane of an earlier process: %w", err), b.plane.Release())
	}
	return b.plane, nil
}
