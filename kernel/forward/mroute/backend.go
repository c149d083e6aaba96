package mroute

import (
	"errors"
	"io"
	"log/slog"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/forward/internal/handover"
	"mcastd/kernel/forward/internal/wire"
	"mcastd/kernel/internal/netns"
	"mcastd/kernel/internal/rtnl"
)

// backend implements core.Backend.
type backend struct {
	log       *slog.Logger
	namespace *netns.Handle
	family    kernel.Family
	plane     *core.Plane
	claim     io.Closer
	keeper    *handover.Keeper

	// The rest is there once the backend has started.
	*wire.Sender
	socket      *routingSocket
	netlink     *rtnl.Conn
	stopUpcalls func() error
	vifs        vifTable
	misses      missTable
	taps        tapSocket
	loopback    loopbackSocket
	shared      map[forward.Flow]*sharedEntry
	own         map[forward.Flow]*ownFlow
	cachedUntil time.Time
	// filtering has the vifs whose rp_filter has been warned of.
	filtering vifSet
	// unseenVifs means that inherited entries may list vifs whose links went while nobody watched.
	unseenVifs bool
}

// start turns multicast routing on, unless it is on.
func (b *backend) start() error {
	if b.socket != nil {
		return nil
	}
	return b.namespace.Do(func() error {
		socket, err := openSocket(b.family)
		if err != nil {
			return err
		}
		return b.startOn(socket)
	})
}

// startOn takes over a socket. It runs in the namespace.
func (b *backend) startOn(socket *routingSocket) (err error) {
	if err = socket.mute(0); err == nil {
		b.Sender, err = wire.Open(b.family, 0)
	}
	if err != nil {
		return errors.Join(err, socket.file.Close())
	}
	if b.netlink, err = rtnl.Dial(); err != nil {
		return errors.Join(err, b.Close(), socket.file.Close())
	}
	b.socket, b.vifs = socket, vifTable{socket: socket}
	b.misses.init(b)
	b.own = make(map[forward.Flow]*ownFlow)
	b.stopUpcalls = b.read(socket.file, b.handleUpcall)
	return nil
}

func (b *backend) Attach(link *kernel.Link) error {
	if link.Loopback {
		return b.attachLoopback(link.Index)
	}
	if err := b.attach(link); err != nil {
		return err
	}
	b.checkReversePathFilter(link)
	return nil
}

func (b *backend) attach(link *kernel.Link) error {
	if err := b.start(); err != nil {
		return err
	}
	if b.vifs.of(link.Index) != 0 {
		restored, err := b.vifs.restore(link.Index)
		if !restored {
			return err
		}
		for _, entry := range b.shared {
			entry.known = 0
		}
		return errors.Join(err, b.reprogram(link.Index))
	}
	if b.unseenVifs {
		if err := b.reprogramIf(func(forward.Flow, *core.Rule) bool { return true }); err != nil {
			return err
		}
		b.unseenVifs = false
	}
	if err := b.vifs.add(link.Index); err != nil {
		return err
	}
	if err := b.reprogram(link.Index); err != nil {
		_ = b.Detach(link.Index) // The first error is the one to tell.
		return err
	}
	return nil
}

func (b *backend) Detach(index kernel.LinkIndex) error {
	b.filtering &^= b.vifs.of(index)
	return b.vifs.vacate(b.vifs.of(index), func() error { return b.reprogram(index) })
}

// reprogram writes the entries again that depend on whether a link has a vif.
func (b *backend) reprogram(link kernel.LinkIndex) error {
	return b.reprogramIf(func(flow forward.Flow, rule *core.Rule) bool {
		return !flow.Source.IsValid() || rule.In == link || b.own[flow] != nil || slices.Contains(rule.Out, link)
	})
}

func (b *backend) reprogramIf(affected func(forward.Flow, *core.Rule) bool) (failure error) {
	for flow, rule := range b.plane.Locked().Flows() {
		if !affected(flow, rule) {
			continue
		}
		if err := b.program(flow, rule); err != nil {
			failure = err
		}
	}
	return failure
}

func (b *backend) program(flow forward.Flow, rule *core.Rule) error {
	if !flow.Source.IsValid() {
		return b.programShared(flow, rule)
	}
	in := rule.In
	if own := b.own[flow]; own != nil {
		if in = own.sentOn; in == 0 {
			return b.socket.remove(flow, registerVif)
		}
	}
	parent, out := b.translate(rule, in)
	return b.socket.put(flow, parent, out)
}

// translate returns the (S,G) entry that treats packets from an accepted link as the rule says.
// Such an entry would send them back, too, if it listed that link.
func (b *backend) translate(rule *core.Rule, in kernel.LinkIndex) (parent vif, out vifSet) {
	return b.vifs.main(in), b.outgoing(rule) &^ b.vifs.of(in)
}

func (b *backend) outgoing(rule *core.Rule) vifSet {
	out := b.vifs.mainsOf(rule.Out...)
	if rule.Register {
		out |= registerVif.set()
	}
	return out
}

func (b *backend) Set(flow forward.Flow, rule, previous *core.Rule) error {
	if err := b.start(); err != nil {
		return err
	}
	if rule.Tap != 0 {
		if err := b.tap(flow, rule.Tap); err != nil {
			return err
		}
	}
	b.trackOwn(flow, rule, previous)
	if previous == nil || !forwardAlike(rule, previous) {
		if err := b.program(flow, rule); err != nil {
			return errors.Join(err, b.revert(flow, previous))
		}
	}
	b.misses.resolve(flow, rule)
	if rule.Tap == 0 {
		b.untap(flow)
	}
	return nil
}

// forwardAlike spares the kernel a needless update, during which a packet may find the list empty.
func forwardAlike(a, b *core.Rule) bool {
	return a.In == b.In && a.Register == b.Register && slices.Equal(a.Out, b.Out) && slices.Equal(a.Accept, b.Accept)
}

func (b *backend) revert(flow forward.Flow, previous *core.Rule) error {
	if previous == nil {
		return b.Delete(flow, nil)
	}
	b.trackOwn(flow, previous, previous)
	if b.untap(flow); previous.Tap != 0 {
		return errors.Join(b.tap(flow, previous.Tap), b.program(flow, previous))
	}
	return b.program(flow, previous)
}

func (b *backend) Delete(flow forward.Flow, _ *core.Rule) error {
	if !flow.Source.IsValid() {
		return b.deleteShared(flow)
	}
	b.untap(flow)
	delete(b.own, flow)
	return b.socket.remove(flow, registerVif)
}

func (b *backend) Forget(*core.Rule) {}

func (b *backend) Counters(flow forward.Flow) forward.Counters {
	if !flow.Source.IsValid() {
		return b.sharedCounters(flow)
	}
	return b.socket.counters(flow)
}

func (b *backend) Persist(wanted bool) error {
	if !wanted {
		return b.keeper.Drop(handover.DefaultTable)
	}
	if err := b.start(); err != nil {
		return err
	}
	return b.keeper.Hold(handover.DefaultTable, b.socket.fd)
}

func (b *backend) End(keepForwarding bool) error {
	if b.socket == nil {
		return errors.Join(b.keeper.Leave(), b.claim.Close())
	}
	b.misses.timer.Stop()
	err := errors.Join(b.Persist(keepForwarding), b.keeper.Leave())
	if !keepForwarding {
		err = errors.Join(err, b.socket.stop())
	}
	return errors.Join(err, b.stopUpcalls(), b.taps.close(), b.loopback.close(), b.netlink.Close(), b.Close(), b.claim.Close())
}
