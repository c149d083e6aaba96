package bidir

import (
	"net/netip"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/state"
	"mcastd/protocols/pim/base"
)

type tables struct {
	rps       *state.Table[netip.Addr, struct{}]
	elections *state.Table[electionKey, electionRow]
}

type electionKey struct {
	rpa  netip.Addr
	link string
}

type electionRow struct {
	state electionState
	df    candidate
	since time.Time
}

var stateIdentities = [...]models.E_IETFPimBidir_DfState{
	offer:   models.IETFPimBidir_DfState_df_state_offer,
	lose:    models.IETFPimBidir_DfState_df_state_lose,
	win:     models.IETFPimBidir_DfState_df_state_win,
	backoff: models.IETFPimBidir_DfState_df_state_backoff,
}

func newTables(store *state.Store, family kernel.Family) tables {
	path, list := base.FamilyPath(family)+"/rp/bidir", family.String()+"-rp"
	return tables{
		rps: state.NewTable(store, state.Spec[netip.Addr, struct{}]{
			Path:      path + "/df-election/" + list + "[rp-address=*]",
			FormatKey: func(rpa netip.Addr) []string { return []string{rpa.String()} },
			ParseKey: func(keys []string) (netip.Addr, bool) {
				rpa, err := netip.ParseAddr(keys[0])
				return rpa, err == nil
			},
			Render: renderRP,
		}),
		elections: state.NewTable(store, state.Spec[electionKey, electionRow]{
			Path:      path + "/interface-df-election/" + list + "[rp-address=*][interface-name=*]",
			FormatKey: func(key electionKey) []string { return []string{key.rpa.String(), key.link} },
			ParseKey: func(keys []string) (electionKey, bool) {
				rpa, err := netip.ParseAddr(keys[0])
				return electionKey{rpa, keys[1]}, err == nil
			},
			Render: renderElection,
		}),
	}
}

func (t tables) close() {
	t.rps.Close()
	t.elections.Close()
}

func (e *election) key() electionKey { return electionKey{e.rpa.address, e.link.Name} }

func (e *election) publish() {
	table, row := e.rpa.mode.tables.elections, electionRow{e.state, e.df, e.since}
	if last, ok := table.Get(e.key()); !ok || last != row {
		table.Put(e.key(), row)
	}
}

func renderRP(rpa netip.Addr, _ struct{}, _ time.Time) ygot.GoStruct {
	if rpa.Is4() {
		return &models.PimAddressFamilyRpBidirDfElectionIpv4Rp{RpAddress: new(rpa.String())}
	}
	return &models.PimAddressFamilyRpBidirDfElectionIpv6Rp{RpAddress: new(rpa.String())}
}

func renderElection(key electionKey, row electionRow, now time.Time) ygot.GoStruct {
	entry := &models.PimAddressFamilyRpBidirInterfaceDfElectionIpv4Rp{InterfaceState: stateIdentities[row.state]}
	if row.df.elected() {
		entry.DfAddress = new(row.df.address.String())
		entry.WinnerMetric, entry.WinnerMetricPreference = &row.df.metric.Cost, &row.df.metric.Preference
		entry.UpTime = new(uint64(max(now.Sub(row.since), 0) / (10 * time.Millisecond)))
	}
	if key.rpa.Is4() {
		return entry
	}
	return (*models.PimAddressFamilyRpBidirInterfaceDfElectionIpv6Rp)(entry)
}
