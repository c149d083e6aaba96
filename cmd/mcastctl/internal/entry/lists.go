package entry

import (
	"fmt"

	"mcastd/kernel"
	"mcastd/models/schema"
)

const (
	instance = "/routing/control-plane-protocols/control-plane-protocol"
	msdp     = instance + "[type=ietf-msdp:msdp]/msdp"
)

// Links asks for /interfaces.
func (f Filter) Links() Query { return Of("/interfaces/interface" + key("name", f.Interface)) }

// Peers asks for the MSDP peers.
func (f Filter) Peers() Query { return f.ipv4(msdp + "/peers/peer" + f.Peer.key("address")) }

// SAs asks for the SA cache.
func (f Filter) SAs() Query { return f.announcements("sa-cache") }

// RejectedSAs asks for the SAs that were kept out of the cache.
func (f Filter) RejectedSAs() Query { return f.announcements("rejected-sas") }

func (f Filter) announcements(list string) Query {
	return f.ipv4(msdp + "/" + list + "/entry" + f.Group.key("group") + f.Source.key("source-addr"))
}

// PeerRPF asks for the RPF peer of each RP.
func (f Filter) PeerRPF() Query { return f.ipv4(msdp + "/peer-rpf/rp") }

// BMPSenders asks for the BGP speakers that feed peer-RPF.
func (f Filter) BMPSenders() Query { return f.ipv4(msdp + "/bmp/sender") }

// BFDSessions asks for the BFD sessions of both families.
func (f Filter) BFDSessions() Query {
	return Of("/routing/control-plane-protocols/bfd/session" + key("interface", f.Interface))
}

// PIM asks for the entries of PIM's address families. They hold all routes, so use Query.With.
func (f Filter) PIM() Query { return f.each(pimFamily) }

// PIMInterfaces asks for PIM on each interface, one entry for each family.
func (f Filter) PIMInterfaces() Query { return f.each(f.pimInterface) }

// Neighbors asks for the PIM neighbours.
func (f Filter) Neighbors() Query {
	return f.each(func(family kernel.Family) string {
		return fmt.Sprintf("%s/neighbors/%v-neighbor", f.pimInterface(family), family)
	})
}

// Routes asks for the PIM routes.
func (f Filter) Routes() Query {
	return f.pimList("topology-tree-info/%v-route", f.Group.key("group")+f.Source.key("source-address"))
}

// SharedRoutes asks for the (*,G) and (S,G,rpt) routes. No key singles out (*,G), whose source is spelt
// as a wildcard.
func (f Filter) SharedRoutes() Query {
	return f.pimList("topology-tree-info/%v-route", f.Group.key("group")+"[is-rpt=true]")
}

// Mappings asks for the ranges of groups and their RPs.
func (f Filter) Mappings() Query { return f.pimList("rp/rp-mappings/%v-rp", "") }

// Forwarders asks for the DF elections of bidirectional PIM.
func (f Filter) Forwarders() Query {
	return f.pimList("rp/bidir/interface-df-election/%v-rp", key("interface-name", f.Interface))
}

// BSR asks for the state of the bootstrap mechanism.
func (f Filter) BSR() Query {
	return f.each(func(family kernel.Family) string { return pimFamily(family) + "/rp/bsr" })
}

// MemberInterfaces asks for the interfaces of IGMP and MLD. They hold all groups, so use Query.With.
func (f Filter) MemberInterfaces() Query { return f.each(f.memberInterface) }

// MemberTotals asks for the settings and counters of IGMP and MLD as a whole.
func (f Filter) MemberTotals() Query {
	return f.each(func(family kernel.Family) string { return memberInstance(family) + "/global" })
}

// Groups asks for the groups that hosts have joined.
func (f Filter) Groups() Query { return f.memberList("group") }

// GroupSources asks for the sources that hosts have named.
func (f Filter) GroupSources() Query {
	return Of(f.Groups().With("source" + f.Source.key("source-address")).Paths()...)
}

// IgnoredJoins asks for the joins that have no effect.
func (f Filter) IgnoredJoins() Query { return f.memberList("ignored-join") }

// MemberProtocol is "igmp" or "mld".
func MemberProtocol(family kernel.Family) string { return [...]string{"igmp", "mld"}[family] }

func pimFamily(family kernel.Family) string { return schema.PIMPath + familyElement(family) }

func familyElement(family kernel.Family) string {
	return fmt.Sprintf("/address-family[address-family=ietf-routing:%v]", family)
}

func (f Filter) pimInterface(family kernel.Family) string {
	return schema.PIMPath + "/interfaces/interface" + key("name", f.Interface) + familyElement(family)
}

func (f Filter) pimList(format, keys string) Query {
	return f.each(func(family kernel.Family) string { return pimFamily(family) + "/" + fmt.Sprintf(format, family) + keys })
}

func memberInstance(family kernel.Family) string {
	return fmt.Sprintf("%s[type=ietf-igmp-mld:%[2]s]/%[2]s", instance, MemberProtocol(family))
}

func (f Filter) memberInterface(family kernel.Family) string {
	return memberInstance(family) + "/interfaces/interface" + key("interface-name", f.Interface)
}

func (f Filter) memberList(list string) Query {
	return f.each(func(family kernel.Family) string {
		return f.memberInterface(family) + "/" + list + f.Group.key("group-address")
	})
}

func (f Filter) each(list func(kernel.Family) string) (q Query) {
	for _, family := range kernel.Families {
		if f.Allows(family) {
			q.Lists = append(q.Lists, list(family))
		}
	}
	return q
}

func (f Filter) ipv4(list string) Query {
	if !f.Allows(kernel.IPv4) {
		return Query{}
	}
	return Of(list)
}

func key(name, value string) string {
	if value == "" {
		return ""
	}
	return schema.Key(name, value)
}
