package packet

import (
	"encoding/binary"
	"net/netip"

	"mcastd/kernel"
)

// JoinPrune asks an upstream neighbour to start or stop forwarding (RFC 7761 §4.9.5). Decode leaves
// out the group sets that are not for one group of the packet's family, such as the (*,*,RP) sets of
// RFC 4601, and the sources of the other family.
type JoinPrune struct {
	Upstream netip.Addr
	// Holdtime is in seconds; see also HoldForever.
	Holdtime uint16
	// Groups holds at most MaxGroupSets sets.
	Groups []GroupSet
	// Omitted counts the group sets and sources that Decode has left out.
	Omitted int
}

// Graft rejoins a pruned dense-mode branch (RFC 3973 §4.7.8).
type Graft JoinPrune

// GraftAck acknowledges a Graft by repeating it (RFC 3973 §4.7.9).
type GraftAck JoinPrune

// GroupSet is what one message joins and prunes in one group.
type GroupSet struct {
	Group         netip.Addr
	Joins, Prunes []Source
}

// Source is an entry of a group set. (*,G) has the RP's address with Wildcard and RPT; (S,G,rpt)
// has RPT alone; (S,G) has neither. Wildcard alone is invalid, except that dense mode ignores all three
// bits (RFC 3973 §4.7.4).
type Source struct {
	Address netip.Addr
	// Sparse is set by sparse mode and BIDIR, and clear in dense mode.
	Sparse   bool
	Wildcard bool
	RPT      bool
}

// MaxGroupSets is the most group sets that one message can count.
const MaxGroupSets = 255

const (
	sourceSparse   = 0x04
	sourceWildcard = 0x02
	sourceRPT      = 0x01
)

// JoinPruneLen is the length of a Join/Prune, Graft or Graft-Ack with no group sets.
func JoinPruneLen(family kernel.Family) int { return HeaderLen + unicastLen(family) + 4 }

// GroupSetLen is the length of a group set with that many joined and pruned sources in all.
func GroupSetLen(family kernel.Family, sources int) int { return maskedLen(family)*(1+sources) + 4 }

// SourcesThatFit is how many sources a group set of at most size bytes can hold.
func SourcesThatFit(family kernel.Family, size int) int {
	return max(0, size-GroupSetLen(family, 0)) / maskedLen(family)
}

// Type returns TypeJoinPrune.
func (*JoinPrune) Type() Type { return TypeJoinPrune }

// Type returns TypeGraft.
func (*Graft) Type() Type { return TypeGraft }

// Type returns TypeGraftAck.
func (*GraftAck) Type() Type { return TypeGraftAck }

func (r *reader) joinPrune() *JoinPrune {
	message := &JoinPrune{Upstream: r.unicast()}
	count := int(r.field(2)[1])
	message.Holdtime = r.uint16()
	if count > 0 && r.holds(count*GroupSetLen(kernel.IPv4, 0)) {
		message.Groups = make([]GroupSet, 0, count)
	}
	for ; count > 0 && r.err == nil; count-- {
		group, _ := r.masked()
		joins, prunes := int(r.uint16()), int(r.uint16())
		set := GroupSet{Group: group.Addr(), Joins: r.sources(joins), Prunes: r.sources(prunes)}
		if isOneGroup(group) && r.family.Has(set.Group) {
			message.Groups = append(message.Groups, set)
			message.Omitted += joins + prunes - len(set.Joins) - len(set.Prunes)
		} else {
			message.Omitted++
		}
	}
	return message
}

func (r *reader) sources(count int) []Source {
	if count == 0 || !r.holds(count*maskedLen(kernel.IPv4)) {
		return nil
	}
	sources := make([]Source, 0, count)
	for ; count > 0 && r.err == nil; count-- {
		prefix, flags := r.masked()
		source := Source{
			Address: prefix.Addr(), Sparse: flags&sourceSparse != 0,
			Wildcard: flags&sourceWildcard != 0, RPT: flags&sourceRPT != 0,
		}
		switch {
		case !prefix.IsSingleIP():
			r.fail("source %v is not one address", prefix)
		case r.family.Has(source.Address):
			sources = append(sources, source)
		}
	}
	return sources
}

func (m *JoinPrune) appendTo(b []byte) []byte { return m.appendAs(TypeJoinPrune, b) }
func (m *Graft) appendTo(b []byte) []byte     { return (*JoinPrune)(m).appendAs(TypeGraft, b) }
func (m *GraftAck) appendTo(b []byte) []byte  { return (*JoinPrune)(m).appendAs(TypeGraftAck, b) }

func (m *JoinPrune) appendAs(kind Type, b []byte) []byte {
	b = appendUnicast(appendHeader(b, kind, 0), m.Upstream)
	b = binary.BigEndian.AppendUint16(append(b, 0, byte(len(m.Groups))), m.Holdtime)
	for _, set := range m.Groups {
		b = binary.BigEndian.AppendUint16(appendGroup(b, set.Group), uint16(len(set.Joins)))
		b = binary.BigEndian.AppendUint16(b, uint16(len(set.Prunes)))
		b = appendSources(appendSources(b, set.Joins), set.Prunes)
	}
	return b
}

func appendSources(b []byte, sources []Source) []byte {
	for _, s := range sources {
		flags := flag[uint8](s.Sparse, sourceSparse) | flag[uint8](s.Wildcard, sourceWildcard) | flag[uint8](s.RPT, sourceRPT)
		b = appendMasked(b, s.Address, s.Address.BitLen(), flags)
	}
	return b
}
