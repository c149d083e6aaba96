package base

import (
	"cmp"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/loop"
)

// interfaceTable ties the configured interfaces to the kernel's links, which come, go and are renamed.
type interfaceTable struct {
	router     *Router
	configured map[string]*configured
	up         map[kernel.LinkIndex]*Link
	// detached lists the links to take from the plane once no entry names them.
	detached   []kernel.LinkIndex
	nextDetach loop.Timer
	vrf        vrf
	// loopback is the implicit link, or nil.
	loopback *Link
	// rpfTable is the table that RPF has been told to consult first.
	rpfTable kernel.TableID
}

// configured is an interface of the configuration. Its link is nil while it is down.
type configured struct {
	name   string
	config LinkConfig
	link   *Link
	reason downReason
	// hostLink is the kernel's link under the configured name, which may be an alternative one.
	hostLink *kernel.Link
}

type downReason uint8

const (
	notDown downReason = iota
	noMode
	noLink
	linkDown
	noAddress
	kernelError
	otherVRF
	duplicateLink
)

func (t *interfaceTable) init(r *Router) {
	*t = interfaceTable{router: r, configured: make(map[string]*configured), up: make(map[kernel.LinkIndex]*Link)}
	t.nextDetach.Init(r.Loop, func() {}) // The turn's flush does the work.
}

// Link returns the link with the index if PIM is up there, or if it is the loopback and the router's own streams
// come from it. Otherwise it returns nil.
func (r *Router) Link(index kernel.LinkIndex) *Link {
	t := &r.interfaces
	if link := t.up[index]; link != nil || t.loopback.IndexOrZero() != index {
		return link
	}
	return t.loopback
}

// LinksUp returns the links on which PIM is up, in the order of their indexes.
func (r *Router) LinksUp() []*Link {
	return slices.SortedFunc(maps.Values(r.interfaces.up), func(a, b *Link) int { return cmp.Compare(a.Index, b.Index) })
}

func (t *interfaceTable) hostLinkChanged(index kernel.LinkIndex, now *kernel.Link) {
	r := t.router
	before := r.host.Set(index, now)
	names := slices.Concat(before.Names(), now.Names(), r.host.Below(before).Names(), r.host.Below(now).Names())
	if r.host.Lends(before) || r.host.Lends(now) {
		names = append(names, t.borrowers()...)
	}
	moved := t.followVRF()
	if moved {
		names = sortedKeys(t.configured)
	}
	for _, name := range names {
		if entry := t.configured[name]; entry != nil {
			t.reconcile(entry)
		}
	}
	if moved || isLoopback(before) || isLoopback(now) {
		t.reconcileLoopback()
	}
	r.rpf.markStale(index)
	for _, listener := range r.listeners {
		if listener.HostLink != nil {
			listener.HostLink(index, now)
		}
	}
}

// borrowers names the interfaces that use a loopback's address, or would if there were one.
func (t *interfaceTable) borrowers() (names []string) {
	for name, entry := range t.configured {
		if entry.reason == noAddress || entry.link != nil && entry.link.addresses.borrowed {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// owner returns the interface that runs on a link: the first of the link's names that has a mode. It may be nil.
func (t *interfaceTable) owner(link *kernel.Link) *configured {
	for _, name := range link.Names() {
		if entry := t.configured[name]; entry != nil && entry.config.runs(AnyKind) && t.router.host.Named(name) == link {
			return entry
		}
	}
	return nil
}

// hostLink returns any link of the host, under the name that the configuration has for it.
func (t *interfaceTable) hostLink(index kernel.LinkIndex) *kernel.Link {
	link := t.router.HostLink(index)
	if link != nil && len(link.AltNames) > 0 {
		if entry := t.owner(link); entry != nil {
			return entry.hostLink
		}
	}
	return link
}

func (t *interfaceTable) configure() {
	r := t.router
	// An interface depends on the others, by the VRF and by the links that have several names or are stacked.
	changed := !r.host.Policy.Equal(r.config.addresses)
	r.host.Policy = r.config.addresses
	for _, name := range sortedKeys(t.configured) {
		if _, kept := r.config.Interfaces[name]; !kept {
			t.takeDown(t.configured[name])
			delete(t.configured, name)
			changed = true
			r.tables.linkDrops.Forget(name)
			r.tables.interfaces.Delete(name)
		}
	}
	for name, config := range r.config.Interfaces {
		entry := t.configured[name]
		if entry == nil {
			entry, changed = &configured{name: name}, true
			t.configured[name] = entry
		}
		changed = changed || entry.config != config || entry.reason == kernelError
		entry.config = config
	}
	if t.followVRF() || changed {
		t.reconcileAll()
	}
	t.reconcileLoopback()
}

func (t *interfaceTable) reconcileAll() {
	for _, name := range sortedKeys(t.configured) {
		t.reconcile(t.configured[name])
	}
}

// reconcile brings an interface in line with its configuration and the kernel's link of its name.
func (t *interfaceTable) reconcile(entry *configured) {
	r := t.router
	kernelLink := r.host.Named(entry.name)
	t.setHostLink(entry, kernelLink)
	reason := t.whyDown(entry, kernelLink)
	if entry.link != nil && (reason != notDown || entry.link.Index != kernelLink.Index) {
		t.takeDown(entry)
	}
	if reason == notDown {
		if other := t.up[kernelLink.Index]; other != nil && other != entry.link {
			t.reconcile(t.configured[other.Name]) // It has lost the link to this name.
		}
		if err := t.attach(entry, kernelLink); err != nil {
			if entry.reason != kernelError {
				r.Log.Error("cannot use the link; trying again", "interface", entry.name, "error", err)
			}
			t.takeDown(entry)
			t.detached = append(t.detached, kernelLink.Index)
			r.forwarding.RetryLater()
			reason = kernelError
		}
	}
	if advice := downWarnings[reason]; advice != "" && reason != entry.reason {
		r.Log.Warn(advice, "interface", entry.name, "reason", downReasons[reason])
	}
	entry.reason = reason
	switch {
	case reason != notDown:
		r.tables.interfaces.Put(entry.name, interfaceRow{reason: reason})
	case entry.link == nil:
		entry.link = t.newLink(entry.name, kernelLink, entry.config)
	default:
		entry.link.change(kernelLink, entry.config)
	}
}

var downWarnings = map[downReason]string{
	otherVRF:      "the interface is not in the VRF that PIM runs in, and nothing is forwarded between VRFs",
	duplicateLink: "PIM already runs on the interface under another of its names",
}

func (t *interfaceTable) setHostLink(entry *configured, link *kernel.Link) {
	if link != nil && link.Name != entry.name {
		renamed := *link
		renamed.Name = entry.name
		if link = &renamed; reflect.DeepEqual(link, entry.hostLink) {
			return
		}
		t.router.rpf.markStale(link.Index)
	}
	entry.hostLink = link
}

func (t *interfaceTable) whyDown(entry *configured, link *kernel.Link) downReason {
	switch {
	case !entry.config.runs(AnyKind):
		return noMode
	case link == nil:
		return noLink
	case t.owner(link) != entry:
		return duplicateLink
	case link.VRF != t.vrf.table:
		return otherVRF
	case !link.Up:
		return linkDown
	case !t.primaryAddress(link, netip.Addr{}).IsValid():
		return noAddress
	case !t.router.Running():
		return kernelError
	default:
		return notDown
	}
}

func (t *interfaceTable) attach(entry *configured, link *kernel.Link) error {
	r := t.router
	if entry.link != nil && entry.link.Kernel == link {
		return nil
	}
	if err := r.forwarding.Attach(link); err != nil || isLoopback(link) {
		return err
	}
	return r.sender.socket.Listen(link.Index)
}

func (t *interfaceTable) takeDown(entry *configured) {
	if link := entry.link; link != nil {
		entry.link = nil
		link.close()
		t.router.tables.linkDrops.LinkDown(link.Name)
		t.detached = append(t.detached, link.Index)
	}
}

// detachIdle leaves attached the links that have yet to send their Prunes and their last Hello. The eBPF
// plane removes a qdisc, and Linux then empties all the link's queues.
func (t *interfaceTable) detachIdle() {
	if len(t.detached) > 0 {
		t.detach(t.router.sender.socket.Busy())
	}
}

func (t *interfaceTable) detach(except map[kernel.LinkIndex]bool) {
	const pause = 50 * time.Millisecond
	r := t.router
	t.detached = slices.DeleteFunc(t.detached, func(index kernel.LinkIndex) bool {
		if t.up[index] != nil {
			return true
		}
		if !except[index] {
			r.sender.socket.Unlisten(index)
			r.forwarding.Detach(index)
		}
		return !except[index]
	})
	if len(t.detached) > 0 {
		t.nextDetach.Hasten(pause)
	} else {
		t.nextDetach.Stop()
	}
}
