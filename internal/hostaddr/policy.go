package hostaddr

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"mcastd/models"
)

// Policy is what the configuration tells about the host's addresses.
type Policy struct {
	// RouterID is the address to borrow, if the host has it.
	RouterID netip.Addr
	// Anycast lists the addresses that other routers have too.
	Anycast []netip.Addr
	// RPs lists the configured RP addresses, any of which may be anycast.
	RPs []netip.Addr
}

// Equal reports whether two policies are the same.
func (p Policy) Equal(other Policy) bool {
	return p.RouterID == other.RouterID && slices.Equal(p.Anycast, other.Anycast) && slices.Equal(p.RPs, other.RPs)
}

// ParsePolicy reads the router-id and the RP addresses. It skips what is no address: PIM refuses that.
func ParsePolicy(root *models.Root) Policy {
	var p Policy
	p.RouterID, _ = netip.ParseAddr(root.GetRouting().GetRouterId())
	protocols := root.GetRouting().GetControlPlaneProtocols()
	if pim := protocols.GetPim(); pim != nil {
		for _, family := range pim.AddressFamily {
			p.RPs = append(p.RPs, parseAll(rpAddresses(family.GetRp()))...)
			p.Anycast = append(p.Anycast, parseAll(anycastAddresses(family.GetSm().GetAsm().GetAnycastRp()))...)
		}
	}
	if sharesRPByMSDP(protocols) {
		for _, rp := range p.RPs {
			if rp.Is4() && rp != p.RouterID {
				p.Anycast = append(p.Anycast, rp)
			}
		}
	}
	slices.SortFunc(p.RPs, netip.Addr.Compare)
	slices.SortFunc(p.Anycast, netip.Addr.Compare)
	return p
}

func parseAll(texts []string) (addresses []netip.Addr) {
	for _, text := range texts {
		if address, err := netip.ParseAddr(text); err == nil {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

func rpAddresses(rp *models.PimAddressFamilyRp) (texts []string) {
	if static := rp.GetStaticRp(); static != nil {
		texts = slices.AppendSeq(slices.AppendSeq(texts, maps.Keys(static.Ipv4Rp)), maps.Keys(static.Ipv6Rp))
	}
	if candidates := rp.GetBsr().GetRpCandidate(); candidates != nil {
		texts = slices.AppendSeq(slices.AppendSeq(texts, maps.Keys(candidates.Ipv4Address)), maps.Keys(candidates.Ipv6Address))
	}
	return texts
}

func anycastAddresses(sets *models.PimAddressFamilySmAsmAnycastRp) (texts []string) {
	if sets == nil {
		return nil
	}
	for key := range sets.Ipv4AnycastRp {
		texts = append(texts, key.AnycastAddress)
	}
	for key := range sets.Ipv6AnycastRp {
		texts = append(texts, key.AnycastAddress)
	}
	return texts
}

// sharesRPByMSDP reports whether MSDP has an originating RP. Its only use is to keep an anycast address out of
// SAs (RFC 3446 §3.2), so the RP addresses are taken to be anycast.
func sharesRPByMSDP(protocols *models.IETFRouting_Routing_ControlPlaneProtocols) bool {
	if protocols == nil {
		return false
	}
	for _, instance := range protocols.ControlPlaneProtocol {
		if rp := instance.GetMsdp().GetGlobal().GetOriginatingRp(); rp != nil && !reflect.ValueOf(*rp).IsZero() {
			return true
		}
	}
	return false
}
