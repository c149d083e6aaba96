package sm

import (
	"slices"

	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/rp"
)

// JoinPrune implements base.Tree.
func (t *tree) JoinPrune(message base.JoinPrune) {
	if t.isSSM() {
		message.Joins, message.Prunes = t.withoutRPT(message.Joins), t.withoutRPT(message.Prunes)
	}
	switch {
	case message.ToMe:
		t.receiveJoinPrune(message)
	case message.Upstream != nil:
		for _, entry := range message.Joins {
			t.seeJoin(message, entry)
		}
		for _, entry := range message.Prunes {
			t.seePrune(message.Upstream, entry)
		}
	}
}

// withoutRPT drops the entries that an SSM group cannot have (RFC 7761 §4.8.1).
func (t *tree) withoutRPT(entries []packet.Source) []packet.Source {
	return slices.DeleteFunc(entries, func(entry packet.Source) bool {
		if entry.RPT {
			t.mode.router.Drop(base.WrongMode)
		}
		return entry.RPT
	})
}

// receiveJoinPrune drives the downstream machines (§4.5.1 to §4.5.3).
func (t *tree) receiveJoinPrune(message base.JoinPrune) {
	from, link, holdtime := message.From, message.From.Link, base.Holdtime(message.Holdtime)
	joinedStar := false
	for _, entry := range message.Joins {
		switch {
		case entry.Wildcard:
			if t.acceptsRP(message, entry) && t.touchStar(link.Index) != nil {
				t.star.touchInterface(link).receiveJoin(from, holdtime)
				joinedStar = true
			}
		case !entry.RPT:
			if s := t.touchSource(entry.Address, link.Index); s != nil {
				s.touchInterface(link).receiveJoin(from, holdtime)
			}
		case t.source(entry.Address) != nil:
			t.source(entry.Address).on(link).receiveRPTJoin(from, "received a Join")
		}
	}
	for _, entry := range message.Prunes {
		switch {
		case entry.Wildcard:
			if t.star != nil {
				t.star.on(link).receivePrune(from)
			}
		case entry.RPT:
			if s := t.touchSource(entry.Address, link.Index); s != nil {
				s.touchInterface(link).receiveRPTPrune(from, holdtime, joinedStar)
			}
		case t.source(entry.Address) != nil:
			t.source(entry.Address).on(link).receivePrune(from)
		}
	}
	if joinedStar {
		for _, s := range t.sources {
			s.on(link).endOfStarJoin(from)
		}
	}
}

// acceptsRP checks the RP of a Join(*,G). While we know of none the Join is kept, so that the tree
// grows as soon as we do (§4.5.1).
func (t *tree) acceptsRP(message base.JoinPrune, entry packet.Source) bool {
	if ours := t.group.Mapping.RP; !ours.IsValid() || ours == entry.Address {
		return true
	}
	t.mode.router.Drop(base.WrongRP)
	t.mode.env.Invalid(rp.Invalid{
		Group: t.group.Address, RP: entry.Address, Origin: message.From.Address, RPT: true, Mode: rp.Sparse,
	})
	return false
}

// seeJoin takes another router's Join to an upstream neighbour (§4.5.4, §4.5.5, §4.5.7).
func (t *tree) seeJoin(message base.JoinPrune, entry packet.Source) {
	if entry.Wildcard {
		if star := t.settledStar(); star != nil && entry.Address == t.group.Mapping.RP {
			star.upstream.suppress(message)
		}
		return
	}
	switch s := t.settledSource(entry.Address); {
	case s == nil:
	case !entry.RPT:
		s.upstream.suppress(message)
	case s.rpfPrimeRPT() == message.Upstream:
		s.cancelOverride()
	}
}

// seePrune takes another router's Prune to an upstream neighbour.
func (t *tree) seePrune(to *base.Neighbor, entry packet.Source) {
	star := t.settledStar()
	if entry.Wildcard {
		if star != nil {
			star.upstream.override(to)
		}
		for _, s := range t.sources {
			s.upstream.override(to)
		}
		return
	}
	s := t.settledSource(entry.Address)
	if s == nil && star != nil && star.upstream.neighbor == to {
		s = t.touchSource(entry.Address, to.Link.Index)
	}
	if s == nil {
		return
	}
	s.upstream.override(to)
	if s.rpfPrimeRPT() == to {
		s.scheduleOverride()
	}
}
