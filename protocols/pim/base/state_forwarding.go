package base

import (
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/internal/planestate"
	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/state"
)

// hindrances repeats under each PIM interface what may keep the plane from forwarding on it.
type hindrances struct {
	table *state.Table[string, planestate.Link]
	// names has the interface of each link with a row. It is nil once the table is closed.
	names map[kernel.LinkIndex]string
}

func newHindrances(r *Router) *hindrances {
	return &hindrances{names: make(map[kernel.LinkIndex]string), table: state.NewTable(r.Store, state.Spec[string, planestate.Link]{
		Path:      InterfacePath("*", r.Family) + "/forwarding",
		FormatKey: func(name string) []string { return []string{name} },
		ParseKey:  func(keys []string) (string, bool) { return keys[0], true },
		Render: func(_ string, row planestate.Link, _ time.Time) ygot.GoStruct {
			entry := &models.PimInterfacesInterfaceAddressFamilyForwarding{EarlierFilter: row.EarlierFilters}
			if row.Fault != "" {
				entry.Error = &row.Fault
			}
			return entry
		},
	})}
}

// set takes a nil link for one on which PIM is not up.
func (h *hindrances) set(index kernel.LinkIndex, link *Link, row planestate.Link) {
	if name, had := h.names[index]; had {
		delete(h.names, index)
		h.table.Delete(name)
	}
	if h.names != nil && link != nil && (row.Fault != "" || len(row.EarlierFilters) > 0) {
		h.names[index] = link.Name
		h.table.Put(link.Name, row)
	}
}

func (h *hindrances) close() {
	h.names = nil
	h.table.Close()
}
