package base

import (
	"net/netip"
	"strconv"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/models"
	"mcastd/models/state"
)

type (
	ipv4Route    = models.PimAddressFamilyTopologyTreeInfoIpv4Route
	ipv4Outgoing = models.PimAddressFamilyTopologyTreeInfoIpv4RouteOutgoingInterface
	ipv6Route    = models.PimAddressFamilyTopologyTreeInfoIpv6Route
	ipv6Outgoing = models.PimAddressFamilyTopologyTreeInfoIpv6RouteOutgoingInterface
	ipv6Withheld = models.PimAddressFamilyTopologyTreeInfoIpv6RouteWithheldInterface
)

var (
	modeIdentities = [...]models.E_IETFPimBase_PimMode{
		Sparse: models.IETFPimBase_PimMode_pim_asm,
		SSM:    models.IETFPimBase_PimMode_pim_ssm,
		Dense:  models.IETFPimBase_PimMode_pim_dm,
		Bidir:  models.IETFPimBase_PimMode_pim_bidir,
	}
	upstreams = [...]models.PimAddressFamilyTopologyTreeInfoIpv4RouteUpstream{
		NoRP:           models.PimAddressFamilyTopologyTreeInfoIpv4RouteUpstreamNoRp,
		NoRoute:        models.PimAddressFamilyTopologyTreeInfoIpv4RouteUpstreamNoRoute,
		LinkWithoutPIM: models.PimAddressFamilyTopologyTreeInfoIpv4RouteUpstreamInterfaceWithoutPim,
		NoNeighbor:     models.PimAddressFamilyTopologyTreeInfoIpv4RouteUpstreamNoNeighbor,
		ViaNeighbor:    models.PimAddressFamilyTopologyTreeInfoIpv4RouteUpstreamNeighbor,
		Connected:      models.PimAddressFamilyTopologyTreeInfoIpv4RouteUpstreamDirectlyConnected,
		ThisRouter:     models.PimAddressFamilyTopologyTreeInfoIpv4RouteUpstreamThisRouter,
	}
	registerStates = [...]models.PimAddressFamilyTopologyTreeInfoIpv4RouteRegisterState{
		RegisterJoin:        models.PimAddressFamilyTopologyTreeInfoIpv4RouteRegisterStateJoin,
		RegisterJoinPending: models.PimAddressFamilyTopologyTreeInfoIpv4RouteRegisterStateJoinPending,
		RegisterPrune:       models.PimAddressFamilyTopologyTreeInfoIpv4RouteRegisterStatePrune,
		RegisterNotDR:       models.PimAddressFamilyTopologyTreeInfoIpv4RouteRegisterStateNotDr,
		RegisterNoRP:        models.PimAddressFamilyTopologyTreeInfoIpv4RouteRegisterStateNoRp,
		RegisterNoRoute:     models.PimAddressFamilyTopologyTreeInfoIpv4RouteRegisterStateNoRoute,
	}
	joinStates = [...]models.PimAddressFamilyTopologyTreeInfoIpv4RouteOutgoingInterfaceJpState{
		NoInfo:       models.PimAddressFamilyTopologyTreeInfoIpv4RouteOutgoingInterfaceJpStateNoInfo,
		Join:         models.PimAddressFamilyTopologyTreeInfoIpv4RouteOutgoingInterfaceJpStateJoin,
		PrunePending: models.PimAddressFamilyTopologyTreeInfoIpv4RouteOutgoingInterfaceJpStatePrunePending,
	}
	reasons = [...]models.PimAddressFamilyTopologyTreeInfoIpv4RouteWithheldInterfaceReason{
		NotDR:      models.PimAddressFamilyTopologyTreeInfoIpv4RouteWithheldInterfaceReasonNotDr,
		NotDF:      models.PimAddressFamilyTopologyTreeInfoIpv4RouteWithheldInterfaceReasonNotDf,
		AssertLost: models.PimAddressFamilyTopologyTreeInfoIpv4RouteWithheldInterfaceReasonAssertLost,
		Pruned:     models.PimAddressFamilyTopologyTreeInfoIpv4RouteWithheldInterfaceReasonPruned,
		Excluded:   models.PimAddressFamilyTopologyTreeInfoIpv4RouteWithheldInterfaceReasonExcluded,
		Incoming:   models.PimAddressFamilyTopologyTreeInfoIpv4RouteWithheldInterfaceReasonIncoming,
	}
)

const anySource = "*"

func routeSpec(family kernel.Family) state.Spec[routeKey, routeRow] {
	return state.Spec[routeKey, routeRow]{
		Path:      FamilyPath(family) + "/topology-tree-info/" + family.String() + "-route[group=*][source-address=*][is-rpt=*]",
		Polled:    true,
		FormatKey: formatRouteKey,
		ParseKey:  parseRouteKey,
		Render: func(key routeKey, row routeRow, now time.Time) ygot.GoStruct {
			entry := renderRoute(key.Flow, &row, now)
			if family == kernel.IPv4 {
				return entry
			}
			return asIPv6Route(entry)
		},
	}
}

func formatRouteKey(key routeKey) []string {
	source := anySource
	if key.Source.IsValid() {
		source = key.Source.String()
	}
	return []string{key.Group.String(), source, strconv.FormatBool(key.rpt)}
}

func parseRouteKey(keys []string) (key routeKey, ok bool) {
	key.Group, _ = netip.ParseAddr(keys[0])
	key.Source, _ = netip.ParseAddr(keys[1])
	key.rpt = keys[2] == "true"
	return key, key.Group.IsValid() && (key.Source.IsValid() || keys[1] == anySource) && (key.rpt || keys[2] == "false")
}

func renderRoute(flow forward.Flow, row *routeRow, now time.Time) *ipv4Route {
	details := &row.details
	entry := &ipv4Route{
		Mode: modeIdentities[details.mapping.Kind], RpAddress: addressLeaf(details.mapping.RP),
		Upstream: upstreams[row.Upstream], RpfNeighbor: addressLeaf(row.Neighbor),
		IsSpt: &row.SPT, Joined: &row.Joined, MsdpLearned: &row.MSDP, RegisterState: registerStates[row.Register],
		UpTime: ticksSince(row.since, now),
		Expiration: expiration[models.PimAddressFamilyTopologyTreeInfoIpv4RouteExpirationUnion](row.Expires, now,
			models.PimAddressFamilyTopologyTreeInfoIpv4RouteExpirationNotSet,
			models.PimAddressFamilyTopologyTreeInfoIpv4RouteExpirationInfinity),
	}
	if row.Incoming != nil {
		entry.IncomingInterface = new(row.Incoming.Name)
	}
	if row.HostLink != nil {
		entry.RpfInterface = new(row.HostLink.Name)
	}
	if row.RegisterSource != nil {
		entry.RegisterSource = addressLeaf(*row.RegisterSource)
	}
	if row.RegisterUnanswered {
		entry.RegisterUnanswered = &row.RegisterUnanswered
	}
	if details.ttlTooLow {
		entry.TtlTooLow = &details.ttlTooLow
	}
	if details.refusal != "" {
		entry.ForwardingError = &details.refusal
	}
	if details.plane != nil {
		if counters, ok := details.plane.Counters(flow); ok {
			entry.Packets, entry.Octets, entry.WrongInterfacePackets = &counters.Packets, &counters.Bytes, &counters.WrongLink
		}
	}
	for _, out := range row.Outgoing {
		link := entry.GetOrCreateOutgoingInterface(out.Link.Name)
		link.JpState, link.UpTime = joinStates[out.State], ticksSince(out.Link.since, now)
		link.LocalReceivers, link.AssertWinner = &out.LocalReceivers, &out.AssertWinner
		link.Expiration = expiration[models.PimAddressFamilyTopologyTreeInfoIpv4RouteOutgoingInterfaceExpirationUnion](out.Expires, now,
			models.PimAddressFamilyTopologyTreeInfoIpv4RouteOutgoingInterfaceExpirationNotSet,
			models.PimAddressFamilyTopologyTreeInfoIpv4RouteOutgoingInterfaceExpirationInfinity)
	}
	for _, withheld := range row.Withheld {
		link := entry.GetOrCreateWithheldInterface(withheld.Link.Name)
		link.Reason, link.Forwarder = reasons[withheld.Reason], addressLeaf(withheld.Forwarder)
	}
	return entry
}

// asIPv6Route copies a route into the other family's type, which has the same leaves.
func asIPv6Route(from *ipv4Route) *ipv6Route {
	to := &ipv6Route{
		Mode: from.Mode, RpAddress: from.RpAddress, Upstream: from.Upstream, RpfNeighbor: from.RpfNeighbor,
		IsSpt: from.IsSpt, Joined: from.Joined, MsdpLearned: from.MsdpLearned, RegisterState: from.RegisterState,
		UpTime: from.UpTime, Expiration: from.Expiration.(models.PimAddressFamilyTopologyTreeInfoIpv6RouteExpirationUnion),
		IncomingInterface: from.IncomingInterface, RpfInterface: from.RpfInterface,
		RegisterSource: from.RegisterSource, RegisterUnanswered: from.RegisterUnanswered,
		TtlTooLow: from.TtlTooLow, ForwardingError: from.ForwardingError,
		Packets: from.Packets, Octets: from.Octets, WrongInterfacePackets: from.WrongInterfacePackets,
	}
	for name, out := range from.OutgoingInterface {
		*to.GetOrCreateOutgoingInterface(name) = asIPv6Outgoing(out)
	}
	for name, withheld := range from.WithheldInterface {
		*to.GetOrCreateWithheldInterface(name) = ipv6Withheld(*withheld)
	}
	return to
}

func asIPv6Outgoing(from *ipv4Outgoing) ipv6Outgoing {
	return ipv6Outgoing{
		Name: from.Name, JpState: from.JpState, UpTime: from.UpTime,
		LocalReceivers: from.LocalReceivers, AssertWinner: from.AssertWinner,
		Expiration: from.Expiration.(models.PimAddressFamilyTopologyTreeInfoIpv6RouteOutgoingInterfaceExpirationUnion),
	}
}
