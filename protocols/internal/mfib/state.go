package mfib

import (
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/models"
	"mcastd/models/state"
)

// status publishes the table's entry under /routing/multicast/forwarding.
type status struct {
	// table is nil if nothing is published.
	table     *state.Table[struct{}, familyRow]
	published familyRow
	counters
}

type counters struct{ refusedChanges, staticFlowLimit uint64 }

type familyRow struct {
	enabled, restarting bool
	openError           string
	flows, waiting      int
	counters
}

func (s *status) init(t *Table) {
	if t.env.Store == nil {
		return
	}
	s.table = state.NewTable(t.env.Store, state.Spec[struct{}, familyRow]{
		Path:   "/routing/multicast/forwarding/address-family[address-family=ietf-routing:" + t.env.Family.String() + "]",
		Polled: true,
		Render: func(_ struct{}, row familyRow, _ time.Time) ygot.GoStruct { return row.render(t.reports.lost.Load()) },
	})
}

func (s *status) publish(t *Table) {
	row := familyRow{
		enabled: t.enabled(), restarting: t.restart.inherited != nil, openError: t.openError,
		flows: len(t.entries.routes), waiting: len(t.entries.refusals), counters: s.counters,
	}
	switch last := s.published; {
	case s.table == nil || row == last:
	case !row.enabled:
		s.table.Delete(struct{}{})
	case last.enabled && row.restarting == last.restarting && row.openError == last.openError:
		s.table.Count(struct{}{}, row)
	default:
		s.table.Put(struct{}{}, row)
	}
	s.published = row
}

func (s *status) close() {
	if s.table != nil {
		s.table.Close()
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
	return entry
}

// CountStaticFlowLimit counts a flow that found no room among those of static routes.
func (c *Client) CountStaticFlowLimit() { c.table.status.staticFlowLimit++ }
