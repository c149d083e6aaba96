package ebpf

import (
	"errors"
	"io"
	"log/slog"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/forward/internal/wire"
	"mcastd/kernel/internal/rtnl"
)

// backend implements core.Backend and core.Filtered.
type backend struct {
	driver *Driver
	family kernel.Family
	log    *slog.Logger
	plane  *core.Plane
	claim  io.Closer
	hooks  hooks
	links  map[kernel.LinkIndex]*attachment
	// first has the links, attached or not, on which the program must run before all other filters.
	first map[kernel.LinkIndex]bool

	// The rest is there once the backend has started.
	*wire.Sender
	objects      *objects
	rules        ruleStore
	stopEvents   func() error
	stopWatching func() error
}

// start loads the programs, unless they are loaded.
func (b *backend) start() error {
	if b.objects != nil {
		return nil
	}
	objects, err := load(b.family, b.driver.entries, nil)
	if err != nil {
		return err
	}
	return b.startOn(objects)
}

// startOn takes over the objects, and closes them if it fails.
func (b *backend) startOn(objects *objects) error {
	var changes *rtnl.Events
	err := b.driver.namespace.Do(func() (err error) {
		if err := objects.renewLease(); err != nil {
			return err
		}
		if changes, err = subscribe(); err != nil {
			return err
		}
		if b.Sender, err = wire.Open(b.family, int(bpfConstantOWN_MARK)); err != nil {
			return errors.Join(err, changes.Close())
		}
		return nil
	})
	if err != nil {
		return errors.Join(err, objects.close())
	}
	if b.stopEvents, err = b.readEvents(objects.McastdEvents1); err != nil {
		return errors.Join(err, changes.Close(), b.Close(), objects.close())
	}
	b.stopWatching = b.watch(changes)
	b.objects, b.rules = objects, ruleStore{pages: objects.McastdPages2, stored: make(map[*core.Rule]storedRule)}
	return nil
}

func (b *backend) Set(flow forward.Flow, rule, previous *core.Rule) error {
	if err := b.start(); err != nil {
		return err
	}
	id, err := b.rules.store(rule)
	if err != nil {
		return err
	}
	if previous != nil {
		if found, err := b.objects.change.request(&bpfRequest{Key: keyOf(flow), Rule: id}); found || err != nil {
			return err
		}
	}
	return put(b.objects.McastdFlows2, keyOf(flow), bpfEntry{Rule: id})
}

func (b *backend) Delete(flow forward.Flow, _ *core.Rule) error {
	// The next packet is a new miss, however recent the last was.
	key := keyOf(flow)
	return errors.Join(remove(b.objects.McastdMisses2, key), remove(b.objects.McastdFlows2, key))
}

func (b *backend) Forget(rule *core.Rule) { b.rules.retire(rule) }

func (b *backend) Counters(flow forward.Flow) forward.Counters {
	var entry bpfEntry
	_ = b.objects.McastdFlows2.Lookup(new(keyOf(flow)), &entry) // An entry that somebody removed counts nothing.
	return entry.counters()
}

func (e *bpfEntry) counters() forward.Counters {
	return forward.Counters{Packets: e.Packets, Bytes: e.Bytes, WrongLink: e.Drops[bpfDropDROP_WRONG_LINK]}
}

// Persist has nothing to do, since the filters hold everything.
func (b *backend) Persist(bool) error { return nil }

func (b *backend) End(keepForwarding bool) (err error) {
	if b.objects != nil {
		err = b.stopWatching()
		if !keepForwarding {
			for index := range b.links {
				err = errors.Join(err, b.Detach(index))
			}
		}
		err = errors.Join(err, b.stopEvents(), b.Close(), b.objects.close())
	}
	return errors.Join(err, b.hooks.netlink.Close(), b.claim.Close())
}
