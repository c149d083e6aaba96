package igmpmld

import (
	"net/netip"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/state"
	"mcastd/protocols/igmpmld/packet"
	"mcastd/protocols/internal/linkio"
	"mcastd/protocols/loop"
)

// tables are an instance's part of the store. The row of a host says whether it is in EXCLUDE mode.
type tables struct {
	global                *state.Table[struct{}, totals]
	interfaces            *state.Table[string, interfaceRow]
	groups                *state.Table[flowKey, timed[groupRow]]
	sources               *state.Table[flowKey, timed[sourceRow]]
	ignored               *state.Table[flowKey, timed[ignoredRow]]
	hosts, anySourceHosts *state.Table[hostKey, bool]
	drops                 *linkio.Drops
}

func newTables(l *loop.Loop, env Env, instance string) *tables {
	store, family := env.Store, env.Family
	root := dialects[family].path(instance)
	iface := root + "/interfaces/interface[interface-name=*]"
	group := iface + "/group[group-address=*]"
	source := group + "/source[source-address=*]"
	return &tables{
		global: state.NewTable(store, state.Spec[struct{}, totals]{
			Path: root + "/global", Render: renderer[struct{}, models.MldGlobal](family, renderGlobal),
		}),
		interfaces: state.NewTable(store, state.Spec[string, interfaceRow]{
			Path:      iface,
			FormatKey: func(name string) []string { return []string{name} },
			ParseKey:  func(keys []string) (string, bool) { return keys[0], true },
			Render:    renderer[string, models.MldInterfacesInterface](family, renderInterface),
		}),
		groups: state.NewTable(store, state.Spec[flowKey, timed[groupRow]]{
			Path: group, FormatKey: flowKey.format, ParseKey: parseFlowKey,
			Render: renderer[flowKey, models.MldInterfacesInterfaceGroup](family, renderGroup),
		}),
		sources: state.NewTable(store, state.Spec[flowKey, timed[sourceRow]]{
			Path: source, FormatKey: flowKey.format, ParseKey: parseFlowKey,
			Render: renderer[flowKey, models.MldInterfacesInterfaceGroupSource](family, renderSource),
		}),
		ignored: state.NewTable(store, state.Spec[flowKey, timed[ignoredRow]]{
			Path: iface + "/ignored-join[group-address=*][source-address=*]", FormatKey: formatIgnoredKey, ParseKey: parseIgnoredKey,
			Render: renderer[flowKey, models.MldInterfacesInterfaceIgnoredJoin](family, renderIgnored),
		}),
		hosts: state.NewTable(store, state.Spec[hostKey, bool]{
			Path: source + "/host[host-address=*]", FormatKey: hostKey.format, ParseKey: parseHostKey,
			Render: renderer[hostKey, models.MldInterfacesInterfaceGroupSourceHost](family, renderHost),
		}),
		anySourceHosts: state.NewTable(store, state.Spec[hostKey, bool]{
			Path: group + "/any-source-host[host-address=*]", FormatKey: hostKey.format, ParseKey: parseHostKey,
			Render: renderer[hostKey, models.MldInterfacesInterfaceGroupAnySourceHost](family, renderAnySourceHost),
		}),
		drops: linkio.NewDrops(l, env.Log, store, iface, func(leaves linkio.Leaves) ygot.GoStruct {
			return renderer[struct{}, models.MldInterfacesInterfacePacketDrop](family, renderDrop)(struct{}{}, leaves, time.Time{})
		}),
	}
}

func (t *tables) close() {
	for _, table := range [...]interface{ Close() }{t.drops, t.hosts, t.anySourceHosts, t.ignored, t.sources, t.groups, t.interfaces, t.global} {
		table.Close()
	}
}

// renderer makes a function that renders IGMP's type serve either protocol.
func renderer[K, MLD, IGMP, R any](family kernel.Family, render func(R, time.Time) *IGMP) func(K, R, time.Time) ygot.GoStruct {
	return func(_ K, row R, now time.Time) ygot.GoStruct {
		if family == kernel.IPv4 {
			return any(render(row, now)).(ygot.GoStruct)
		}
		return any(mirror[MLD](render(row, now))).(ygot.GoStruct)
	}
}

func (c byKind) total() *uint64 {
	return new(c[packet.KindUnknown] + c[packet.KindQuery] + c[packet.KindReport] + c[packet.KindLeave])
}

func (c byKind) render() *models.IgmpGlobalStatisticsReceived {
	return &models.IgmpGlobalStatisticsReceived{
		Total: c.total(), Query: &c[packet.KindQuery], Report: &c[packet.KindReport], Leave: &c[packet.KindLeave],
	}
}

func renderGlobal(t totals, _ time.Time) *models.IgmpGlobal {
	return &models.IgmpGlobal{
		EntriesCount: new(uint32(t.entries)),
		GroupsCount:  new(uint32(t.groups)),
		Statistics: &models.IgmpGlobalStatistics{
			DiscontinuityTime: new(state.DateAndTime(t.since)),
			Received:          t.received.render(),
			Sent:              (*models.IgmpGlobalStatisticsSent)(t.sent.render()),
			Error: &models.IgmpGlobalStatisticsError{
				Total:         t.errors.total(),
				Query:         &t.errors[packet.KindQuery],
				Report:        &t.errors[packet.KindReport],
				Leave:         &t.errors[packet.KindLeave],
				Checksum:      &t.faults[badChecksum],
				TooShort:      &t.faults[tooShort],
				Malformed:     &t.faults[malformed],
				HopLimit:      &t.faults[badHopLimit],
				SourceAddress: &t.faults[badSource],
				RouterAlert:   &t.faults[noRouterAlert],
			},
			Dropped: &models.IgmpGlobalStatisticsDropped{
				AnySourceInSsmRange: &t.refusals[refusedInSSMRange],
				Policy:              new(t.refusals[refusedByGroupPolicy] + t.refusals[refusedBySourcePolicy]),
				Version:             &t.refusals[refusedByVersion],
				Limit:               &t.refusals[refusedByLimit],
				QueueFull:           &t.queueFull,
				SendFailed:          &t.sendFailed,
				InputFirewall:       &t.blocked,
			},
		},
	}
}

var downReasons = [...]models.E_McastdIgmpMld_InterfaceDownReason{
	disabled:      models.McastdIgmpMld_InterfaceDownReason_disabled,
	noLink:        models.McastdIgmpMld_InterfaceDownReason_no_link,
	linkDown:      models.McastdIgmpMld_InterfaceDownReason_link_down,
	noAddress:     models.McastdIgmpMld_InterfaceDownReason_no_address,
	socketError:   models.McastdIgmpMld_InterfaceDownReason_socket_error,
	duplicateLink: models.McastdIgmpMld_InterfaceDownReason_duplicate_link,
}

func renderInterface(row interfaceRow, _ time.Time) *models.IgmpInterfacesInterface {
	node := &models.IgmpInterfacesInterface{
		OperStatus:             models.IgmpInterfacesInterfaceOperStatusDown,
		DownReason:             downReasons[row.status],
		Querier:                text(row.querier),
		IsQuerier:              &row.isQuerier,
		OperVersion:            &row.version,
		OperRobustnessVariable: &row.robustness,
		OperQueryInterval:      new(uint16(row.queryInterval / time.Second)),
		GroupsCount:            new(uint32(row.groups)),
		LimitDrops:             &row.limitDrops,
	}
	if row.status == up {
		node.OperStatus = models.IgmpInterfacesInterfaceOperStatusUp
	}
	for _, group := range row.joined {
		node.JoinedGroup = append(node.JoinedGroup, group.String())
	}
	return node
}

func renderDrop(leaves linkio.Leaves, _ time.Time) *models.IgmpInterfacesInterfacePacketDrop {
	return &models.IgmpInterfacesInterfacePacketDrop{
		Packets: leaves.Packets, Recent: leaves.Recent, LastAddress: leaves.LastAddress, LastError: leaves.LastError,
	}
}

func renderGroup(row timed[groupRow], now time.Time) *models.IgmpInterfacesInterfaceGroup {
	g := row.facts
	node := &models.IgmpInterfacesInterfaceGroup{
		FilterMode:           models.IgmpInterfacesInterfaceGroupFilterModeInclude,
		Expire:               new(state.SecondsUntil(row.expires, now)),
		UpTime:               new(state.SecondsSince(g.created, now)),
		LastReporter:         text(g.reporter),
		Static:               &g.static,
		SsmMapped:            &g.mapped,
		CompatibilityVersion: &g.compatibility,
	}
	if g.exclude {
		node.FilterMode = models.IgmpInterfacesInterfaceGroupFilterModeExclude
	}
	return node
}

func renderSource(row timed[sourceRow], now time.Time) *models.IgmpInterfacesInterfaceGroupSource {
	s := row.facts
	node := &models.IgmpInterfacesInterfaceGroupSource{
		Expire:       new(state.SecondsUntil(row.expires, now)),
		UpTime:       new(state.SecondsSince(s.created, now)),
		LastReporter: text(s.reporter),
		Excluded:     &s.excluded,
		Static:       &s.static,
		SsmMapped:    &s.mapped,
	}
	if s.tracked {
		node.HostCount = &s.hosts
	}
	return node
}

func renderHost(exclude bool, _ time.Time) *models.IgmpInterfacesInterfaceGroupSourceHost {
	mode := models.IgmpInterfacesInterfaceGroupSourceHostHostFilterModeInclude
	if exclude {
		mode = models.IgmpInterfacesInterfaceGroupSourceHostHostFilterModeExclude
	}
	return &models.IgmpInterfacesInterfaceGroupSourceHost{HostFilterMode: mode}
}

func renderAnySourceHost(bool, time.Time) *models.IgmpInterfacesInterfaceGroupAnySourceHost {
	return &models.IgmpInterfacesInterfaceGroupAnySourceHost{}
}

var ignoredReasons = [...]models.E_McastdIgmpMld_IgnoredJoinReason{
	refusedInSSMRange:     models.McastdIgmpMld_IgnoredJoinReason_any_source_in_ssm_range,
	refusedByGroupPolicy:  models.McastdIgmpMld_IgnoredJoinReason_group_policy,
	refusedBySourcePolicy: models.McastdIgmpMld_IgnoredJoinReason_source_policy,
	refusedByVersion:      models.McastdIgmpMld_IgnoredJoinReason_version,
	refusedByLimit:        models.McastdIgmpMld_IgnoredJoinReason_limit,
}

func renderIgnored(row timed[ignoredRow], now time.Time) *models.IgmpInterfacesInterfaceIgnoredJoin {
	return &models.IgmpInterfacesInterfaceIgnoredJoin{
		Reason:       ignoredReasons[row.facts.reason],
		LastReporter: text(row.facts.reporter),
		Expire:       new(state.SecondsUntil(row.expires, now)),
	}
}

func text(address netip.Addr) *string {
	if !address.IsValid() {
		return nil
	}
	return new(address.String())
}
