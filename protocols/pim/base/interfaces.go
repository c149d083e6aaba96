package base

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel"
)

// interfaceTable ties the configured interfaces to the kernel's links, which come, go and are renamed.
type interfaceTable struct {
	router     *Router
	configured map[string]*configured
	up         map[kernel.LinkIndex]*Link
	// detached lists the links to take from the plane once no entry names them.
	detached []kernel.LinkIndex
}

// configured is an interface of the configuration. Its link is nil while it is down.
type configured struct {
	name   string
	config LinkConfig
	link   *Link
	reason downReason
}

type downReason uint8

const (
	notDown downReason = iota
	noMode
	noLink
	linkDown
	noAddress
	kernelError
)

func (t *interfaceTable) init(r *Router) {
	*t = interfaceTable{router: r, configured: make(map[string]*configured), up: make(map[kernel.LinkIndex]*Link)}
}

// Link returns the link with the index if PIM is up there, or else nil.
func (r *Router) Link(index kernel.LinkIndex) *Link { return r.interfaces.up[index] }

// LinksUp returns the links on which PIM is up, in the order of their indexes.
func (r *Router) LinksUp() []*Link {
	return slices.SortedFunc(maps.Values(r.interfaces.up), func(a, b *Link) int { return cmp.Compare(a.Index, b.Index) })
}

func (t *interfaceTable) hostLinkChanged(index kernel.LinkIndex, now *kernel.Link) {
	r := t.router
	before := r.host.set(index, now)
	for _, link := range [...]*kernel.Link{before, now} {
		if link != nil && t.configured[link.Name] != nil {
			t.reconcile(t.configured[link.Name])
		}
	}
	r.rpf.markStale(index)
	for _, listener := range r.listeners {
		if listener.HostLink != nil {
			listener.HostLink(index, now)
		}
	}
}

func (t *interfaceTable) configure() {
	r := t.router
	for _, name := range sortedKeys(t.configured) {
		if _, kept := r.config.Interfaces[name]; !kept {
			t.takeDown(t.configured[name])
			delete(t.configured, name)
			r.tables.linkDrops.Forget(name)
			r.tables.interfaces.Delete(name)
		}
	}
	for _, name := range sortedKeys(r.config.Interfaces) {
		config, entry := r.config.Interfaces[name], t.configured[name]
		if entry == nil {
			entry = &configured{name: name}
			t.configured[name] = entry
		} else if entry.config == config && entry.reason != kernelError {
			continue
		}
		entry.config = config
		t.reconcile(entry)
	}
}

// reconcile brings an interface in line with its configuration and the kernel's link of its name.
func (t *interfaceTable) reconcile(entry *configured) {
	r := t.router
	kernelLink := r.host.names[entry.name]
	reason := t.whyDown(entry, kernelLink)
	if entry.link != nil && (reason != notDown || entry.link.Index != kernelLink.Index) {
		t.takeDown(entry)
	}
	if reason == notDown {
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
	entry.reason = reason
	switch {
	case reason != notDown:
		r.tables.interfaces.Put(entry.name, interfaceRow{reason: reason})
	case entry.link == nil:
		entry.link = t.newLink(kernelLink, entry.config)
	default:
		entry.link.change(kernelLink, entry.config)
	}
}

func (t *interfaceTable) whyDown(entry *configured, link *kernel.Link) downReason {
	switch {
	case !entry.config.runs(AnyKind):
		return noMode
	case link == nil:
		return noLink
	case !link.Up:
		return linkDown
	case !t.primaryAddress(link).IsValid():
		return noAddress
	case !t.router.Running():
		return kernelError
	default:
		return notDown
	}
}

// primaryAddress is the link's source of Hellos. A loopback sends none, and has no link-local address.
func (t *interfaceTable) primaryAddress(link *kernel.Link) netip.Addr {
	r := t.router
	if link.Loopback {
		return link.Routable(r.Family)
	}
	return link.Primary(r.Family)
}

func (t *interfaceTable) attach(entry *configured, link *kernel.Link) error {
	r := t.router
	if link.Loopback || entry.link != nil && entry.link.Kernel == link {
		return nil
	}
	if err := r.forwarding.Attach(link); err != nil {
		return err
	}
	return r.sender.socket.Listen(link.Index)
}

func (t *interfaceTable) takeDown(entry *configured) {
	if link := entry.link; link != nil {
		entry.link = nil
		link.close()
		t.detached = append(t.detached, link.Index)
	}
}

func (t *interfaceTable) detach() {
	r := t.router
	for _, index := range t.detached {
		if t.up[index] == nil {
			r.sender.socket.Unlisten(index)
			r.forwarding.Detach(index)
		}
	}
	t.detached = nil
}
