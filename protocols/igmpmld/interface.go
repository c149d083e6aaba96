package igmpmld

import (
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/loop"
)

const (
	// retryInterval is the pause before asking the kernel again for what it refused.
	retryInterval = 5 * time.Second
	// warningInterval is the least time between two warnings of one kind about one interface.
	warningInterval = 5 * time.Minute
)

// status is whether an interface is up, or why not.
type status uint8

const (
	up status = iota
	disabled
	noLink
	linkDown
	noAddress
	socketError
	duplicateLink
)

// iface is a configured interface.
type iface struct {
	w *Worker
	*settings
	log    *slog.Logger
	status status
	// link is nil unless the socket listens on it. Groups exist only while it is set. They outlast the
	// address, so that renumbering a link interrupts no stream.
	link *kernel.Link
	// address is the source of queries. It is valid while the interface is up.
	address netip.Addr
	querier querier
	retry   loop.Timer

	groups map[netip.Addr]*group
	// entries counts the sources, and the groups that are joined for any source.
	sourceCount, entries int
	trackedWishes        int
	// sweepsPaid is when the interface will have paid for the work that affordsSweep has let it cause.
	sweepsPaid time.Time
	ignored    map[forward.Flow]*ignoredJoin
	// late has the groups whose queries have had to wait for the link.
	late map[netip.Addr]lateQueries
	// joined are the groups that the host's own stack has joined for us, in order.
	joined []netip.Addr

	limitDrops  uint64
	warned      map[string]time.Time
	unpublished bool
}

func (w *Worker) addInterface(s *settings) {
	i := &iface{
		w: w, settings: s, log: w.env.Log.With("interface", s.name), status: disabled,
		groups: map[netip.Addr]*group{}, ignored: map[forward.Flow]*ignoredJoin{}, warned: map[string]time.Time{},
		late: map[netip.Addr]lateQueries{},
	}
	i.retry.Init(w.loop, i.followLink)
	i.initQuerier()
	w.interfaces[s.name] = i
	i.followLink()
}

func (i *iface) remove() {
	i.detach()
	delete(i.w.interfaces, i.name)
	i.w.tables.drops.Forget(i.name)
	i.w.tables.interfaces.Delete(i.name)
}

// followLink brings the interface into line with its link.
func (i *iface) followLink() {
	link, was := i.w.host.Named(i.name), i.status
	switch {
	case !i.enabled:
		i.status = disabled
	case link == nil:
		i.status = noLink
	case i.w.owner(link) != i.name:
		i.status = duplicateLink
	case !link.Up:
		i.status = linkDown
	default:
		i.status = i.attach(link)
	}
	if i.status != up && i.status != noAddress && i.status != socketError {
		i.detach()
	}
	if i.status == up && was != up {
		i.log.Info("the interface is up", "address", i.address)
	} else if i.status != was && (was == up || i.status == duplicateLink) {
		i.log.Info("the interface is down", "reason", downReasons[i.status])
	}
	i.changed()
}

func (i *iface) attach(link *kernel.Link) status {
	if i.link != nil && i.link.Index == link.Index && !i.address.IsValid() && i.w.host.OnLink(link, i.w.env.Family, i.address).IsValid() {
		i.listenAgain()
	}
	if i.link == nil || i.link.Index != link.Index {
		i.detach()
		if other := i.w.listening[link.Index]; other != nil {
			other.followLink() // It has lost the link to this name.
		}
		if err := i.w.listen(i, link.Index); err != nil {
			i.warn("cannot listen", "error", err)
			i.retry.Start(retryInterval)
			return socketError
		}
		i.link = link
		i.holdStatics(nil, i.statics)
	}
	i.link = link
	i.joinGroups(i.joins)
	i.setAddress(i.w.host.OnLink(link, i.w.env.Family, i.address))
	if !i.address.IsValid() {
		return noAddress
	}
	return up
}

// listenAgain renews the host's own memberships as an address comes. Linux forgets them with the
// addresses if the MTU falls too low for the family, and shows the firewall no report without them.
func (i *iface) listenAgain() {
	i.joinGroups(nil)
	i.w.socket.Unlisten(i.link.Index)
	if i.w.socket.Listen(i.link.Index) != nil {
		i.detach() // The next attempt reports the error.
	}
}

// detach ends all that needs a link.
func (i *iface) detach() {
	i.retry.Stop()
	if i.link == nil {
		return
	}
	i.setAddress(netip.Addr{})
	i.holdStatics(i.statics, nil)
	i.forget(forward.Flow{})
	i.joinGroups(nil)
	i.w.unlisten(i.link.Index)
	i.w.tables.drops.LinkDown(i.name)
	i.link = nil
}

// joinGroups makes the host's own stack a member of these groups and no others.
func (i *iface) joinGroups(wanted []netip.Addr) {
	if slices.Equal(i.joined, wanted) {
		return
	}
	for _, group := range i.joined {
		if !hasAddress(wanted, group) {
			i.w.socket.Leave(i.link.Index, group)
		}
	}
	i.joined = slices.DeleteFunc(slices.Clone(wanted), func(group netip.Addr) bool {
		if hasAddress(i.joined, group) {
			return false
		}
		err := i.w.socket.Join(i.link.Index, group)
		if err != nil {
			i.warn("cannot join a group", "group", group, "error", err)
			i.retry.Start(retryInterval)
		}
		return err != nil
	})
	i.changed()
}

func hasAddress(sorted []netip.Addr, address netip.Addr) bool {
	_, found := slices.BinarySearchFunc(sorted, address, netip.Addr.Compare)
	return found
}

// warn logs a message, unless it did so lately.
func (i *iface) warn(message string, args ...any) {
	now := i.w.loop.Now()
	if last, ok := i.warned[message]; !ok || now.Sub(last) >= warningInterval {
		i.warned[message] = now
		i.log.Warn(message, args...)
	}
}
