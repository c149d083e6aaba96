package base

import (
	"cmp"
	"slices"

	"mcastd/kernel"
)

// vrf is the one VRF that PIM runs in, so that no stream crosses between two. The zero value is the default VRF.
type vrf struct {
	table kernel.TableID
	// device sends unicast messages by the VRF's routes.
	device kernel.LinkIndex
}

// chooseVRF takes the default VRF if any configured link is there, up or not. The loopback always is, and does not count.
func (t *interfaceTable) chooseVRF() (chosen vrf) {
	r := t.router
	if !r.host.HasVRFs() {
		return vrf{}
	}
	var all []vrf
	for name, entry := range t.configured {
		link := r.host.Named(name)
		switch {
		case link == nil || link.Loopback || !entry.config.runs(AnyKind):
		case link.VRF == 0:
			return vrf{}
		case link.Kind == kernel.VRFDevice:
			all = append(all, vrf{link.VRF, link.Index})
		default:
			all = append(all, vrf{link.VRF, link.Master})
		}
	}
	slices.SortFunc(all, func(a, b vrf) int { return cmp.Or(cmp.Compare(a.table, b.table), cmp.Compare(a.device, b.device)) })
	if len(all) > 0 {
		chosen = all[max(slices.IndexFunc(all, func(v vrf) bool { return v.table == r.config.MulticastTable }), 0)]
	}
	return chosen
}

// followVRF reports whether PIM has moved to another VRF. Unless a table is configured, RPF consults the VRF's.
func (t *interfaceTable) followVRF() (moved bool) {
	r, before := t.router, t.vrf
	t.vrf = t.chooseVRF()
	if table := cmp.Or(r.config.MulticastTable, t.vrf.table); table != t.rpfTable {
		t.rpfTable = table
		r.Routes.SetMulticastTable(r.Family, table)
	}
	return t.vrf != before
}

// inOtherVRF reports whether a link is outside PIM's VRF. What the host sends to itself comes by the loopback.
func (t *interfaceTable) inOtherVRF(index kernel.LinkIndex) bool {
	link := t.router.HostLink(index)
	return link != nil && !link.Loopback && link.VRF != t.vrf.table
}
