package base

import (
	"cmp"
	"net/netip"
	"slices"

	"mcastd/protocols/pim/packet"
)

// earlyBatch is how many routes a turn updates before it sends the Joins that are ready. The router
// upstream then works on those while this one works on the rest.
const earlyBatch = 512

// Outbox collects the Joins and Prunes of a turn for one upstream neighbour. They leave packed at the
// end of the turn, or in a long one as Joins fill messages. Of several for one entry, the last counts.
// Do not keep an Outbox beyond the turn.
type Outbox struct {
	outboxKey
	entries []outboxEntry
	prunes  bool
}

type outboxKey struct {
	link     *Link
	upstream netip.Addr
	holdtime uint16
}

type outboxEntry struct {
	group  netip.Addr
	source packet.Source
	order  int32
	join   bool
}

type outboxes struct {
	byKey   map[outboxKey]*Outbox
	waiting []*Outbox
}

// Outbox returns the outbox for an upstream address and a holdtime in seconds. The link's own address
// makes a PruneEcho.
func (l *Link) Outbox(upstream netip.Addr, holdtime uint16) *Outbox {
	o, key := &l.router.outboxes, outboxKey{l, upstream, holdtime}
	box := o.byKey[key]
	if box == nil {
		box = &Outbox{outboxKey: key}
		o.byKey[key] = box
		o.waiting = append(o.waiting, box)
	}
	return box
}

// Outbox returns the neighbour's outbox, with its link's holdtime.
func (n *Neighbor) Outbox() *Outbox { return n.Link.Outbox(n.Address, n.Link.JoinHoldtime()) }

// Join adds a joined source.
func (b *Outbox) Join(group netip.Addr, source packet.Source) {
	b.entries = append(b.entries, outboxEntry{group, source, int32(len(b.entries)), true})
}

// Prune adds a pruned source.
func (b *Outbox) Prune(group netip.Addr, source packet.Source) {
	b.entries = append(b.entries, outboxEntry{group, source, int32(len(b.entries)), false})
	b.prunes = true
}

func (o *outboxes) send() {
	for _, box := range o.waiting {
		box.send(true)
	}
	o.discard()
}

// sendEarly leaves alone each outbox that has a Prune. The rest of the turn may take that back, and on
// the wire it would cut a stream off.
func (o *outboxes) sendEarly() {
	for _, box := range o.waiting {
		if !box.prunes && len(box.entries) >= earlyBatch/2 {
			box.send(false)
		}
	}
}

func (o *outboxes) discard() {
	for _, box := range o.waiting {
		delete(o.byKey, box.outboxKey)
	}
	o.waiting = slices.Delete(o.waiting, 0, len(o.waiting))
}

// rank orders a group's entries: (*,G), then (S,G,rpt), then (S,G).
func (e *outboxEntry) rank() int {
	switch {
	case e.source.Wildcard:
		return 0
	case e.source.RPT:
		return 1
	default:
		return 2
	}
}

// compare finds two entries equal if they are for the same state, whichever RP they name.
func (e *outboxEntry) compare(other *outboxEntry) int {
	if e.group != other.group {
		return e.group.Compare(other.group)
	}
	if order := e.rank() - other.rank(); order != 0 || e.source.Wildcard {
		return order
	}
	return e.source.Address.Compare(other.source.Address)
}

// send packs the entries. Unless it is to send all, it keeps the last message, which may have room for more.
func (b *Outbox) send(all bool) {
	slices.SortFunc(b.entries, func(x, y outboxEntry) int { return cmp.Or(x.compare(&y), int(y.order-x.order)) })
	b.entries = slices.CompactFunc(b.entries, func(x, y outboxEntry) bool { return x.compare(&y) == 0 })
	b.dropCoveredJoins()
	for len(b.entries) > 0 {
		message, rest := b.pack()
		if len(rest) == 0 && !all {
			break
		}
		b.link.Send(message)
		b.entries = rest
	}
	for i := range b.entries {
		b.entries[i].order = int32(i)
	}
}

// dropCoveredJoins removes from the sorted entries each Join(S,G,rpt) that a Join(*,G) implies
// (RFC 7761 §4.9.5.1). It would take the place of a Prune that must share the message.
func (b *Outbox) dropCoveredJoins() {
	var joined netip.Addr
	kept := b.entries[:0]
	for _, e := range b.entries {
		if e.join && e.source.Wildcard {
			joined = e.group
		} else if e.join && e.source.RPT && e.group == joined {
			continue
		}
		kept = append(kept, e)
	}
	b.entries = kept
}

// pack fills one message from the front of the entries (RFC 7761 §4.9.5.2).
func (b *Outbox) pack() (message *packet.JoinPrune, rest []outboxEntry) {
	family := b.link.router.Family
	message = &packet.JoinPrune{Upstream: b.upstream, Holdtime: b.holdtime}
	room := b.link.MaxMessageLen() - packet.JoinPruneLen(family)
	for rest = b.entries; len(rest) > 0 && len(message.Groups) < packet.MaxGroupSets; {
		fit := packet.SourcesThatFit(family, room)
		whole := inseparable(rest)
		if whole > fit && len(message.Groups) > 0 {
			break
		}
		set := packet.GroupSet{Group: rest[0].group}
		taken := 0
		for ; taken < max(fit, 1) && taken < len(rest) && rest[taken].group == set.Group; taken++ {
			if rest[taken].join {
				set.Joins = append(set.Joins, rest[taken].source)
			} else {
				set.Prunes = append(set.Prunes, rest[taken].source)
			}
		}
		message.Groups = append(message.Groups, set)
		room -= packet.GroupSetLen(family, taken)
		rest = rest[max(taken, whole):]
	}
	return message, rest
}

// inseparable counts the entries at the front that must share a message: a Join(*,G) and its
// (S,G,rpt) entries. Those that not even an empty message holds are left out, the highest first.
func inseparable(entries []outboxEntry) int {
	count := 1
	if first := entries[0]; first.join && first.source.Wildcard {
		for count < len(entries) && entries[count].group == first.group && entries[count].source.RPT {
			count++
		}
	}
	return count
}
