package sm

import (
	"cmp"
	"slices"
	"time"

	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/base"
)

func (s *star) publish() {
	row := base.Row{RPT: true, Joined: s.upstream.joined()}
	row.SetRPF(*s.rpf, s.rpfPrime())
	for _, l := range s.links {
		switch {
		case l.inImmediateOlist() && l.link == s.rpf.Link:
			row.Withheld = append(row.Withheld, base.Withheld{Link: l.link, Reason: base.Incoming})
		case l.inImmediateOlist():
			row.Outgoing = append(row.Outgoing, base.Outgoing{
				Link: l.link, State: base.JoinState(l.join), LocalReceivers: l.members, AssertWinner: l.won, Expires: s.on(l.link).joinDeadline(),
			})
		case l.members || l.joined():
			row.Withheld = append(row.Withheld, base.Withheld{Link: l.link, Reason: l.reason, Forwarder: l.forwarder})
		}
	}
	if !s.tree.hasMembers(s.Flow.Source) {
		row.Expires = s.expires()
	}
	s.Publish(row)
}

func (i *interfaceState) joinDeadline() time.Time {
	if i == nil {
		return time.Time{}
	}
	return i.join.deadline()
}

// publish gives the source a row if it has (S,G) state or packets, and one with is-rpt while it is
// pruned off the shared tree, here or downstream.
func (s *source) publish(links []*base.Link) {
	own, pruned := s.active() || s.keptAlive() || s.upstream.joined(), s.rpt.pruned() && !s.tree.isRP()
	included := false
	var prunedUntil time.Time
	for _, link := range links {
		i, interest := s.on(link), s.tree.group.Interest(s.Flow.Source, link)
		included = included || interest == exchange.Include
		own = own || included || i.joined()
		pruned = pruned || i.pruned() || interest == exchange.Exclude
		if i.pruned() {
			prunedUntil = latest(prunedUntil, i.prune.deadline())
		}
	}
	if own {
		s.Publish(s.sourceRow(links, included))
	} else {
		s.Unpublish(false)
	}
	if pruned && !s.tree.isSSM() {
		row := base.Row{RPT: true, Joined: s.tree.rptJoinDesired() && !s.rpt.pruned(), Expires: prunedUntil}
		row.SetRPF(s.tree.rp.RPF, s.rpfPrimeRPT())
		s.describeLinks(&row, links, true)
		s.Publish(row)
	} else {
		s.Unpublish(true)
	}
}

func (s *source) sourceRow(links []*base.Link, hasMembers bool) base.Row {
	learned := s.tree.learnedByMSDP(s.Flow.Source)
	row := base.Row{Joined: s.upstream.joined(), SPT: s.sptBit(), MSDP: learned}
	s.describeRegisters(&row)
	row.SetRPF(*s.rpf, s.rpfPrime())
	shared := s.onSharedTree()
	// A source that is pushed from beyond a gateway keeps its own RPF in the row, which says why it goes nowhere.
	pushed := s.rpf.Status == base.NoNeighbor && s.wrongLink == s.rpf.Link
	if shared && !row.Joined && !pushed {
		row.SetRPF(s.tree.rp.RPF, s.rpfPrimeRPT())
		row.Joined = s.tree.rptJoinDesired() && !s.rpt.pruned()
	} else if shared {
		row.Incoming = s.tree.rp.Link
	}
	if !hasMembers && !learned {
		row.Expires = latest(latest(s.expires(), s.activeUntil), s.keepaliveUntil)
	}
	s.describeLinks(&row, links, shared)
	if _, hasEntry := s.Entry(); hasEntry && !shared && !s.upstream.joined() && !s.sptBit() {
		row.Outgoing = nil // On neither tree, the entry only drops what it overhears (RFC 7761 §4.2).
	}
	return row
}

var registerStates = [...]base.RegisterState{
	registerUnanswered: base.RegisterJoin, registerJoin: base.RegisterJoin,
	registerJoinPending: base.RegisterJoinPending, registerPrune: base.RegisterPrune,
}

// describeRegisters shows the most active tunnel, or why a directly connected source has none.
func (s *source) describeRegisters(row *base.Row) {
	switch {
	case !s.direct || s.tree.isSSM():
	case len(s.tunnels) > 0:
		t := slices.MinFunc(s.tunnels, func(a, b *tunnel) int { return cmp.Compare(a.state, b.state) })
		row.Register, row.RegisterSource, row.RegisterUnanswered = registerStates[t.state], t.from, t.state == registerUnanswered
	case !s.rpf.DR:
		row.Register = base.RegisterNotDR
	case s.tree.rp.Status == base.NoRP:
		row.Register = base.RegisterNoRP
	case s.tree.rp.Status == base.NoRoute:
		row.Register = base.RegisterNoRoute
	}
}

// onSharedTree reports whether the flow's entry takes its packets from the shared tree.
func (s *source) onSharedTree() bool {
	entry, forwarding := s.Entry()
	link := s.tree.rp.Link
	if !forwarding || link == nil || entry.In != link.Index {
		return false
	}
	return link != s.rpf.Link || !s.sptBit() && !s.direct && !s.packetSetsSPTBit()
}

// describeLinks fills in the links of the source tree, or of the shared one.
func (s *source) describeLinks(row *base.Row, links []*base.Link, shared bool) {
	olist := s.olist
	if shared {
		olist = s.rptOlist
	}
	for _, link := range links {
		l := s.evaluate(link)
		_, listed := slices.BinarySearch(olist, link.Index)
		if listed && link != row.Incoming {
			row.Outgoing = append(row.Outgoing, l.outgoing(link, row.RPT))
		} else if withheld, ok := l.withheld(link, listed, shared); ok {
			row.Withheld = append(row.Withheld, withheld)
		}
	}
}

func (l *sourceLink) outgoing(link *base.Link, rpt bool) base.Outgoing {
	out := base.Outgoing{
		Link: link, State: base.JoinState(l.star.join), AssertWinner: l.state.won() || l.star.won,
		LocalReceivers: l.interest == exchange.Include || l.star.members && l.interest != exchange.Exclude,
	}
	if l.state.joined() && !rpt {
		out.State, out.Expires = base.JoinState(l.state.joinState()), l.state.joinDeadline()
	}
	return out
}

// withheld explains a link that is not forwarded to. It reports false if nobody there has asked.
func (l *sourceLink) withheld(link *base.Link, listed, shared bool) (base.Withheld, bool) {
	w := base.Withheld{Link: link}
	asked := !shared && (l.state.joined() || l.interest == exchange.Include)
	switch {
	case listed:
		w.Reason = base.Incoming
	case asked, l.shared:
		w.Reason, w.Forwarder = forwarder(link, l.state.winner())
	case !l.star.joined() && !l.star.members:
		return w, false
	case l.star.members && l.interest == exchange.Exclude:
		w.Reason = base.Excluded
	case !l.star.inImmediateOlist():
		w.Reason, w.Forwarder = l.star.reason, l.star.forwarder
	default:
		w.Reason = base.Pruned
	}
	return w, true
}
