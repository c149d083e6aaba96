package base

import (
	"net/netip"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/state"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/packet"
)

type interfaceRow struct {
	reason       downReason
	generationID uint32
	nextHello    time.Time
	addresses    []netip.Addr
	dr           netip.Addr
	// borrowed and duplicate are the primary address, or invalid.
	borrowed, duplicate netip.Addr
}

func (l *Link) row() interfaceRow {
	row := interfaceRow{generationID: l.generationID, nextHello: l.periodic.Deadline(), addresses: l.addresses.own, dr: l.DR}
	if l.addresses.borrowed {
		row.borrowed = l.Address
	}
	if l.duplicate.Running() {
		row.duplicate = l.Address
	}
	return row
}

var downReasons = [...]models.PimInterfacesInterfaceAddressFamilyDownReason{
	noMode:        models.PimInterfacesInterfaceAddressFamilyDownReasonNoMode,
	noLink:        models.PimInterfacesInterfaceAddressFamilyDownReasonNoLink,
	linkDown:      models.PimInterfacesInterfaceAddressFamilyDownReasonLinkDown,
	noAddress:     models.PimInterfacesInterfaceAddressFamilyDownReasonNoAddress,
	kernelError:   models.PimInterfacesInterfaceAddressFamilyDownReasonKernelError,
	otherVRF:      models.PimInterfacesInterfaceAddressFamilyDownReasonOtherVrf,
	duplicateLink: models.PimInterfacesInterfaceAddressFamilyDownReasonDuplicateLink,
}

func interfaceSpec(family kernel.Family) state.Spec[string, interfaceRow] {
	return state.Spec[string, interfaceRow]{
		Path:      InterfacePath("*", family),
		FormatKey: func(name string) []string { return []string{name} },
		ParseKey:  func(keys []string) (string, bool) { return keys[0], true },
		Render: func(_ string, row interfaceRow, now time.Time) ygot.GoStruct {
			return renderInterface(family, row, now)
		},
	}
}

func renderInterface(family kernel.Family, row interfaceRow, now time.Time) ygot.GoStruct {
	if row.reason != notDown {
		return &models.PimInterfacesInterfaceAddressFamily{
			OperStatus: models.PimInterfacesInterfaceAddressFamilyOperStatusDown, DownReason: downReasons[row.reason],
		}
	}
	entry := &models.PimInterfacesInterfaceAddressFamily{
		OperStatus:      models.PimInterfacesInterfaceAddressFamilyOperStatusUp,
		GenId:           &row.generationID,
		BorrowedAddress: addressLeaf(row.borrowed), DuplicateAddress: addressLeaf(row.duplicate),
		HelloExpiration: expiration[models.PimInterfacesInterfaceAddressFamilyHelloExpirationUnion](row.nextHello, now,
			models.PimInterfacesInterfaceAddressFamilyHelloExpirationNotSet,
			models.PimInterfacesInterfaceAddressFamilyHelloExpirationInfinity),
	}
	addresses := &models.PimInterfacesInterfaceAddressFamilyIpv4{DrAddress: addressLeaf(row.dr)}
	for _, address := range row.addresses {
		addresses.Address = append(addresses.Address, address.String())
	}
	if family == kernel.IPv4 {
		entry.Ipv4 = addresses
	} else {
		entry.Ipv6 = (*models.PimInterfacesInterfaceAddressFamilyIpv6)(addresses)
	}
	return entry
}

type neighborKey struct {
	link    string
	address netip.Addr
}

type neighborRow struct {
	hello          *packet.Hello
	since, expires time.Time
	bfd            models.E_IETFPimBase_State
}

var bfdStates = [...]models.E_IETFPimBase_State{
	exchange.BFDAdminDown: models.IETFPimBase_State_adminDown,
	exchange.BFDDown:      models.IETFPimBase_State_down,
	exchange.BFDInit:      models.IETFPimBase_State_init,
	exchange.BFDUp:        models.IETFPimBase_State_up,
}

func (n *Neighbor) key() neighborKey { return neighborKey{n.Link.Name, n.Address} }

func (n *Neighbor) row() neighborRow {
	row := neighborRow{hello: n.Hello, since: n.since, expires: n.liveness.Deadline()}
	if n.bfdRequest.Wanted() {
		row.bfd = bfdStates[n.bfdState]
	}
	return row
}

func neighborSpec(family kernel.Family) state.Spec[neighborKey, neighborRow] {
	return state.Spec[neighborKey, neighborRow]{
		Path:      InterfacePath("*", family) + "/neighbors/" + family.String() + "-neighbor[address=*]",
		FormatKey: func(key neighborKey) []string { return []string{key.link, key.address.String()} },
		ParseKey: func(keys []string) (neighborKey, bool) {
			address, err := netip.ParseAddr(keys[1])
			return neighborKey{keys[0], address}, err == nil
		},
		Render: renderNeighbor,
	}
}

func renderNeighbor(key neighborKey, row neighborRow, now time.Time) ygot.GoStruct {
	hello := *row.hello
	entry := &models.PimInterfacesInterfaceAddressFamilyNeighborsIpv4Neighbor{
		BfdState: row.bfd, BidirCapable: &hello.Bidir, UpTime: ticksSince(row.since, now),
		Expiration: expiration[models.PimInterfacesInterfaceAddressFamilyNeighborsIpv4NeighborExpirationUnion](row.expires, now,
			models.PimInterfacesInterfaceAddressFamilyNeighborsIpv4NeighborExpirationNotSet,
			models.PimInterfacesInterfaceAddressFamilyNeighborsIpv4NeighborExpirationInfinity),
		LanPruneDelay: &models.PimInterfacesInterfaceAddressFamilyNeighborsIpv4NeighborLanPruneDelay{Present: &hello.HasLANPruneDelay},
	}
	if hello.HasDRPriority {
		entry.DrPriority = &hello.DRPriority
	}
	if hello.HasGenerationID {
		entry.GenId = &hello.GenerationID
	}
	if option := hello.LANPruneDelay; hello.HasLANPruneDelay {
		entry.LanPruneDelay.OverrideInterval = new(uint16(option.OverrideInterval.Milliseconds()))
		entry.LanPruneDelay.PropagationDelay = new(uint16(option.PropagationDelay.Milliseconds()))
		entry.LanPruneDelay.TBit = &option.TrackingSupport
	}
	if key.address.Is4() {
		return entry
	}
	return &models.PimInterfacesInterfaceAddressFamilyNeighborsIpv6Neighbor{
		BfdState: entry.BfdState, BidirCapable: entry.BidirCapable, UpTime: entry.UpTime,
		DrPriority: entry.DrPriority, GenId: entry.GenId,
		Expiration:    entry.Expiration.(models.PimInterfacesInterfaceAddressFamilyNeighborsIpv6NeighborExpirationUnion),
		LanPruneDelay: (*models.PimInterfacesInterfaceAddressFamilyNeighborsIpv6NeighborLanPruneDelay)(entry.LanPruneDelay),
	}
}
