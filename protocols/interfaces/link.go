package interfaces

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/linkconf"
	"mcastd/protocols/loop"
)

// link is a link of the kernel, and what we have done to it.
type link struct {
	host             Host
	index            kernel.LinkIndex
	status           linkconf.Status
	seen, lastChange time.Time

	enabled, ipv6 setting[bool]
	mtu           setting[int]
	forwarding    [len(kernel.Families)]setting[bool]
	// added repeats the kernel's mark on our addresses, which Linux before 5.18 does not keep.
	added map[netip.Prefix]bool

	retry   loop.Timer
	failure string
}

// names returns the link's name and its alternative ones, or none before it has been read.
func (l *link) names() []string {
	if l.status.Name == "" {
		return nil
	}
	return append([]string{l.status.Name}, l.status.AltNames...)
}

// setting is written once for each value that the configuration gives it. If somebody changes it
// afterwards, that stands: two programs that insisted would fight without end.
type setting[T comparable] struct {
	applied optional[T]
	// found is the value before we set one. It returns when ours is deleted, so that a rollback undoes.
	found T
}

// changes collects the outcome of the writes to one link.
type changes struct {
	made    bool
	refused error
}

func (c *changes) note(err error, format string, args ...any) bool {
	c.made = true
	if err != nil {
		c.refused = errors.Join(c.refused, fmt.Errorf("%s: %w", fmt.Sprintf(format, args...), err))
	}
	return err == nil
}

func (s *setting[T]) apply(c *changes, name string, wanted optional[T], present T, write func(T) error) {
	if wanted == s.applied {
		return
	}
	if !s.applied.set {
		s.found = present
	}
	value := wanted.value
	if !wanted.set {
		if value = s.found; present != s.applied.value || present == s.found {
			s.applied = wanted
			return
		}
	}
	if c.note(write(value), "setting %s to %v", name, value) {
		s.applied = wanted
	}
}

// reconcile goes on past a refusal, so that one bad setting does not hold up the others.
func (l *link) reconcile(wanted settings) (touched bool, refused error) {
	var c changes
	l.mtu.apply(&c, "mtu", wanted.mtu, l.status.MTU, func(mtu int) error { return l.host.SetMTU(l.index, mtu) })
	if c.made {
		status, err := l.host.Status(l.index)
		if err != nil {
			return true, errors.Join(c.refused, err)
		}
		l.status.IPv6, l.status.IPv6MTU, l.status.Forwarding = status.IPv6, status.IPv6MTU, status.Forwarding
	}
	if l.status.IPv6MTU == 0 {
		// Below IPv6's least MTU, Linux discards the link's IPv6 settings. They return as defaults.
		l.ipv6, l.forwarding[kernel.IPv6] = setting[bool]{}, setting[bool]{}
		if !wanted.ipv6.value {
			wanted.ipv6.set = false
		}
	}
	l.ipv6.apply(&c, "ipv6/enabled", wanted.ipv6, l.status.IPv6, func(on bool) error { return l.host.SetIPv6(l.index, on) })
	for _, family := range kernel.Families {
		l.forwarding[family].apply(&c, family.String()+"/forwarding", wanted.forwarding[family], l.status.Forwarding[family],
			func(on bool) error { return l.host.SetForwarding(l.index, family, on) })
	}
	l.enabled.apply(&c, "enabled", wanted.enabled, l.status.Enabled, func(on bool) error { return l.host.SetEnabled(l.index, on) })
	if c.made { // Any of those may have cost the link its IPv6 addresses.
		status, err := l.host.Status(l.index)
		if err != nil {
			return true, errors.Join(c.refused, err)
		}
		l.status.Addresses = status.Addresses
	}
	l.renumber(&c, wanted.addresses)
	return c.made, c.refused
}

// renumber adds before it removes, since a link that is left with no IPv4 address loses its routes.
func (l *link) renumber(c *changes, wanted []netip.Prefix) {
	present := make(map[netip.Prefix]bool, len(l.status.Addresses))
	keep := make(map[netip.Addr]netip.Prefix, len(wanted))
	for _, prefix := range wanted {
		keep[prefix.Addr()] = prefix
	}
	var unwanted []netip.Prefix
	for _, address := range l.status.Addresses {
		present[address.Prefix] = true
		replacement, stays := keep[address.Prefix.Addr()]
		switch {
		case replacement == address.Prefix || address.Origin != linkconf.Ours && !l.added[address.Prefix]:
		case stays && replacement.Addr().Is6(): // IPv6 cannot hold one address with two lengths.
			l.remove(c, address.Prefix)
		default:
			unwanted = append(unwanted, address.Prefix)
		}
	}
	maps.DeleteFunc(l.added, func(prefix netip.Prefix, _ bool) bool { return !present[prefix] })
	for _, prefix := range wanted {
		if !present[prefix] && c.note(l.host.AddAddress(l.index, prefix), "adding %v", prefix) {
			l.added[prefix] = true
		}
	}
	for _, prefix := range unwanted {
		l.remove(c, prefix)
	}
}

func (l *link) remove(c *changes, address netip.Prefix) {
	if c.note(l.host.RemoveAddress(l.index, address), "removing %v", address) {
		delete(l.added, address)
	}
}
