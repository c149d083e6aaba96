package base

import (
	"math"
	"net/netip"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/models/state"
	"mcastd/protocols/internal/linkio"
	"mcastd/protocols/pim/packet"
)

type tables struct {
	family     *state.Table[struct{}, familyRow]
	interfaces *state.Table[string, interfaceRow]
	neighbors  *state.Table[neighborKey, neighborRow]
	routes     *state.Table[routeKey, routeRow]
	// routedDrops is of the messages that follow unicast routes, and so have no interface.
	linkDrops, routedDrops *linkio.Drops
	hindrances             *hindrances
}

func familyStep(family kernel.Family) string {
	return "/address-family[address-family=ietf-routing:" + family.String() + "]"
}

// FamilyPath is the path of a family's entry in the model.
func FamilyPath(family kernel.Family) string { return schema.PIMPath + familyStep(family) }

// InterfacePath is the path of a family's entry under an interface.
func InterfacePath(name string, family kernel.Family) string {
	return schema.PIMPath + "/interfaces/interface" + schema.Key("name", name) + familyStep(family)
}

func newTables(r *Router) tables {
	return tables{
		family: state.NewTable(r.Store, state.Spec[struct{}, familyRow]{
			Path: FamilyPath(r.Family), Polled: true,
			Render: func(_ struct{}, row familyRow, _ time.Time) ygot.GoStruct {
				return renderFamily(row, r.inboxes.packets.Len(), r.inboxes.lostPackets.Load(), r.forwarding.LostReports()-row.reportsLostBefore)
			},
		}),
		interfaces: state.NewTable(r.Store, interfaceSpec(r.Family)),
		hindrances: newHindrances(r),
		neighbors:  state.NewTable(r.Store, neighborSpec(r.Family)),
		routes:     state.NewTable(r.Store, routeSpec(r.Family)),
		linkDrops: linkio.NewDrops(r.Loop, r.Log, r.Store, InterfacePath("*", r.Family), func(leaves linkio.Leaves) ygot.GoStruct {
			return (*models.PimInterfacesInterfaceAddressFamilyPacketDrop)(renderDrop(leaves))
		}),
		routedDrops: linkio.NewDrops(r.Loop, r.Log, r.Store, FamilyPath(r.Family), func(leaves linkio.Leaves) ygot.GoStruct {
			return renderDrop(leaves)
		}),
	}
}

func (t *tables) close() {
	t.family.Close()
	t.interfaces.Close()
	t.neighbors.Close()
	t.routes.Close()
	t.hindrances.close()
	t.linkDrops.Close()
	t.routedDrops.Close()
}

func renderDrop(leaves linkio.Leaves) *models.PimAddressFamilyPacketDrop {
	return &models.PimAddressFamilyPacketDrop{
		Packets: leaves.Packets, Recent: leaves.Recent, LastAddress: leaves.LastAddress, LastError: leaves.LastError,
	}
}

func renderFamily(row familyRow, queued int, lostPackets, lostReports uint64) ygot.GoStruct {
	received, failed := row.received.render(), row.errors.render()
	entry := &models.PimAddressFamily{
		Statistics: &models.PimAddressFamilyStatistics{
			DiscontinuityTime: new(state.DateAndTime(row.since)),
			Queue:             &models.PimAddressFamilyStatisticsQueue{Size: new(uint32(queued)), Overflow: new(uint32(lostPackets))},
			Received:          received,
			Sent:              (*models.PimAddressFamilyStatisticsSent)(row.sent.render()),
			Error: &models.PimAddressFamilyStatisticsError{
				Checksum: &row.badChecksums, Format: &row.badFormats,
				Assert: failed.Assert, Bsr: failed.Bsr, CandidateRpAdvertisement: failed.CandidateRpAdvertisement,
				DfElection: failed.DfElection, Graft: failed.Graft, GraftAck: failed.GraftAck, Hello: failed.Hello,
				JoinPrune: failed.JoinPrune, Register: failed.Register, RegisterStop: failed.RegisterStop,
				StateRefresh: failed.StateRefresh,
			},
			Dropped: &models.PimAddressFamilyStatisticsDropped{
				NotNeighbor: &row.dropped[notNeighbor], WrongInterface: &row.dropped[WrongInterface],
				BadAddress: &row.dropped[BadAddress], WrongRp: &row.dropped[WrongRP], WrongMode: &row.dropped[WrongMode],
				RouteLimit: &row.dropped[RouteLimit], NeighborLimit: &row.dropped[NeighborLimit], DataReports: &lostReports,
				SendErrors: &row.dropped[sendError], ForwardingErrors: &row.dropped[forwardingError],
				InputFirewall: &row.dropped[inputFirewall],
			},
		},
		Status: &models.PimAddressFamilyStatus{
			Routes: new(uint32(row.routes)), WaitingEntries: new(uint32(row.waiting)), Restarting: &row.restarting,
		},
	}
	if row.openError != "" {
		entry.Status.Error = &row.openError
	}
	return entry
}

func (c *byType) render() *models.PimAddressFamilyStatisticsReceived {
	return &models.PimAddressFamilyStatisticsReceived{
		Hello: &c[packet.TypeHello], Register: &c[packet.TypeRegister], RegisterStop: &c[packet.TypeRegisterStop],
		JoinPrune: &c[packet.TypeJoinPrune], Bsr: &c[packet.TypeBootstrap], Assert: &c[packet.TypeAssert],
		Graft: &c[packet.TypeGraft], GraftAck: &c[packet.TypeGraftAck],
		CandidateRpAdvertisement: &c[packet.TypeCandidateRP], StateRefresh: &c[packet.TypeStateRefresh],
		DfElection: &c[packet.TypeDFElection],
	}
}

// ticksSince is an up-time in hundredths of a second.
func ticksSince(then, now time.Time) *uint64 {
	return new(uint64(max(now.Sub(then), 0) / (10 * time.Millisecond)))
}

// expiration is a timer-value-seconds16, whose numbers start at 1. U is the leaf's union type.
func expiration[U any](deadline, now time.Time, notSet, infinity U) U {
	switch {
	case deadline.IsZero():
		return notSet
	case deadline.Sub(now) > Forever/2:
		return infinity
	default:
		return any(models.UnionUint16(min(max(state.SecondsUntil(deadline, now), 1), math.MaxUint16))).(U)
	}
}

func addressLeaf(address netip.Addr) *string {
	if !address.IsValid() {
		return nil
	}
	return new(address.String())
}
