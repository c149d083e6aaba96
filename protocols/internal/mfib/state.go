package mfib

import (
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/internal/planestate"
	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/state"
)

// status publishes the table's entry under /routing/multicast/forwarding.
type status struct {
	// table is nil if nothing is published.
	table     *state.Table[struct{}, familyRow]
	published familyRow
	adoption  planestate.Adoption
	links     *state.Table[string, linkRow]
	// names has the key of each link's row, and owners the link of each key. A link that is made anew
	// has its name before the old one has lost its row.
	names  map[kernel.LinkIndex]string
	owners map[string]kernel.LinkIndex
	counters
}

type counters struct{ refusedChanges, staticFlowLimit uint64 }

type familyRow struct {
	enabled, restarting bool
	openError           string
	flows, waiting      int
	adoption            planestate.Adoption
	counters
}

func (s *status) init(t *Table) {
	if t.env.Store == nil {
		return
	}
	path := "/routing/multicast/forwarding/address-family[address-family=ietf-routing:" + t.env.Family.String() + "]"
	s.names, s.owners = make(map[kernel.LinkIndex]string), make(map[string]kernel.LinkIndex)
	s.links = state.NewTable(t.env.Store, state.Spec[string, linkRow]{
		Path: path + "/interface[name=*]", Polled: true,
		FormatKey: func(name string) []string { return []string{name} },
		ParseKey:  func(keys []string) (string, bool) { return keys[0], true },
		Render:    func(_ string, row linkRow, _ time.Time) ygot.GoStruct { return row.render() },
	})
	s.table = state.NewTable(t.env.Store, state.Spec[struct{}, familyRow]{
		Path:   path,
		Polled: true,
		Render: func(_ struct{}, row familyRow, _ time.Time) ygot.GoStruct { return row.render(t.reports.lost.Load()) },
	})
}

func (s *status) publish(t *Table) {
	row := familyRow{
		enabled: t.enabled(), restarting: t.restart.inherited != nil, openError: t.openError,
		flows: len(t.entries.routes), waiting: len(t.entries.refusals), counters: s.counters, adoption: s.adoption,
	}
	switch last := s.published; {
	case s.table == nil || row == last:
	case !row.enabled:
		s.table.Delete(struct{}{})
	case last.enabled && row.restarting == last.restarting && row.openError == last.openError && row.adoption == last.adoption:
		s.table.Count(struct{}{}, row)
	default:
		s.table.Put(struct{}{}, row)
	}
	s.published = row
}

func (s *status) close() {
	if s.table != nil {
		s.table.Close()
		s.links.Close()
		s.table = nil
	}
}

func (row familyRow) render(lostReports uint64) *models.ForwardingAddressFamily {
	entry := &models.ForwardingAddressFamily{
		Restarting: &row.restarting,
		Statistics: &models.ForwardingAddressFamilyStatistics{
			Flows: new(uint32(row.flows)), WaitingEntries: new(uint32(row.waiting)), LostReports: &lostReports,
			RefusedChanges: &row.refusedChanges, StaticFlowLimit: &row.staticFlowLimit,
		},
	}
	if row.openError != "" {
		entry.Error = &row.openError
	}
	if row.adoption.Outcome != planestate.NothingLeft {
		entry.Adoption = &models.ForwardingAddressFamilyAdoption{Outcome: outcomes[row.adoption.Outcome], Entries: new(uint32(row.adoption.Entries))}
		if row.adoption.Reason != "" {
			entry.Adoption.Reason = &row.adoption.Reason
		}
	}
	return entry
}

var outcomes = [...]models.ForwardingAddressFamilyAdoptionOutcome{
	planestate.Adopted:   models.ForwardingAddressFamilyAdoptionOutcomeAdopted,
	planestate.Migrated:  models.ForwardingAddressFamilyAdoptionOutcomeMigrated,
	planestate.Discarded: models.ForwardingAddressFamilyAdoptionOutcomeDiscarded,
}

func (s *status) noteAdoption(plane planestate.Plane) {
	if plane != nil {
		s.adoption = plane.Adoption()
	}
}

type linkRow struct {
	name  string
	index kernel.LinkIndex
	planestate.Link
	// plane is nil for a link that is not attached.
	plane planestate.Plane
}

// publishLink lists only a link that has something to tell.
func (s *status) publishLink(index kernel.LinkIndex, row linkRow) {
	if s.table == nil {
		return
	}
	listed := row.Fault != "" || len(row.EarlierFilters) > 0 || row.Repairs > 0 || row.Refused > 0
	if name, had := s.names[index]; had && (!listed || name != row.name) {
		if delete(s.names, index); s.owners[name] == index {
			delete(s.owners, name)
			s.links.Delete(name)
		}
	}
	if listed {
		s.names[index], s.owners[row.name] = row.name, index
		s.links.Put(row.name, row)
	}
}

func (row linkRow) render() *models.ForwardingAddressFamilyInterface {
	entry := &models.ForwardingAddressFamilyInterface{EarlierFilter: row.EarlierFilters}
	if row.plane != nil {
		entry.Repairs, entry.RefusedCopies = &row.Repairs, new(max(row.Refused, row.plane.LinkState(row.index).Refused))
	}
	if row.Fault != "" {
		entry.Error = &row.Fault
	}
	return entry
}

// CountStaticFlowLimit counts a flow that found no room among those of static routes.
func (c *Client) CountStaticFlowLimit() { c.table.status.staticFlowLimit++ }
