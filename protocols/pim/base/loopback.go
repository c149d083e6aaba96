package base

import (
	"net/netip"

	"mcastd/kernel"
)

// The router may send a stream from its loopback's address, as a VXLAN endpoint does. The plane reports such packets
// as arriving on the loopback. So that the modes can treat them as a directly connected source's (RFC 7761 §4.2), the
// loopback is a Link even where PIM is not configured on it. Such an implicit link is only ever an incoming
// interface: it has no members and no state, and is not among LinksUp.

func isLoopback(link *kernel.Link) bool {
	return link != nil && (link.Loopback || link.Kind == kernel.VRFDevice)
}

// reconcileLoopback makes, changes or ends the implicit link.
func (t *interfaceTable) reconcileLoopback() {
	r, old := t.router, t.loopback
	wanted := t.implicitLink()
	if old == wanted || old != nil && wanted != nil && old.Kernel == wanted.Kernel && old.Config == wanted.Config {
		return
	}
	if wanted != nil {
		if err := r.forwarding.Attach(wanted.Kernel); err != nil {
			r.WarnRarely("cannot route what this router sends from its loopback; trying again", "error", err)
			wanted = nil
		}
	}
	switch {
	case old != nil && wanted != nil && old.Index == wanted.Index && old.Name == wanted.Name:
		old.Kernel, old.Config, old.Address, old.DR = wanted.Kernel, wanted.Config, wanted.Address, wanted.DR
		wanted = old
	case old != nil:
		old.up = false
		t.detached = append(t.detached, old.Index)
	}
	t.loopback = wanted
	for link := range r.rpf.targetsOn {
		r.rpf.markStale(link)
	}
}

// implicitLink returns what the implicit link should be, or nil. BIDIR needs an election, and so a configured link.
func (t *interfaceTable) implicitLink() *Link {
	r := t.router
	link := r.host.Loopback(t.vrf.table)
	if !r.Running() || link == nil || !link.Up || t.up[link.Index] != nil {
		return nil
	}
	var config LinkConfig
	for _, entry := range t.configured {
		config.Sparse, config.Dense = config.Sparse || entry.config.Sparse, config.Dense || entry.config.Dense
	}
	address := t.primaryAddress(link, netip.Addr{})
	if !config.runs(AnyKind) || !address.IsValid() {
		return nil
	}
	l := &Link{Index: link.Index, Name: link.Name, Address: address, DR: address, Config: config, Kernel: link, router: r, up: true, implicit: true}
	l.negotiate()
	return l
}

// serves reports whether the link's members count for groups of the kind.
func (l *Link) serves(kind Kind) bool { return l.Runs(kind) && !l.implicit }
