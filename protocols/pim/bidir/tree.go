package bidir

import (
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

const (
	// senderLifetime is how long a group that has only senders outlives a check that found packets.
	senderLifetime = 210 * time.Second
	// firstCheck is how long a group that has lost its last receiver is watched for senders.
	firstCheck = 5 * time.Second
)

// tree is the state of one group (RFC 5015 §3.1.3).
type tree struct {
	base.Route
	open  bool
	group *base.Group
	rpa   *rpa
	// position is the tree's place in its RPA's list.
	position int

	// links is in the order of their indexes.
	links    []*downstream
	upstream upstream

	// idle runs while only packets keep the route, and packets is their count at its start.
	idle    loop.Timer
	packets uint64
	// wanted means that the last update found members or Joins.
	wanted bool
}

// NewTree implements base.Mode.
func (m *Mode) NewTree(group *base.Group) base.Tree {
	t := &tree{group: group}
	t.idle.Init(m.router.Loop, t.pollSenders)
	t.upstream.timer.Init(m.router.Loop, t.sendJoin)
	m.rpa(group.Mapping.RP).add(t)
	return t
}

func (t *tree) router() *base.Router { return t.rpa.mode.router }

// openRoute touches the route. It charges a new one to the link, and reports false if there is no room.
func (t *tree) openRoute(link *base.Link) bool {
	t.open = t.open || t.OpenFor(link.Index, t.group, netip.Addr{}, t.update)
	t.Touch()
	return t.open
}

// MembersChanged counts hosts that ask for some sources as members of the group, since BIDIR cannot
// tell sources apart. The hosts filter for themselves.
func (t *tree) MembersChanged(source netip.Addr, link *base.Link) {
	included := t.group.Interest(source, link) == exchange.Include
	if included {
		t.downstream(link).setMember(source, true)
		t.openRoute(link)
	} else if d := t.find(link); d != nil {
		d.setMember(source, false)
		t.Touch()
	}
}

// RPChanged tears the tree down and builds it again towards the new RPA (RFC 5015 §3.1.3).
func (t *tree) RPChanged() {
	for _, d := range t.links {
		d.enter(noInfo, "the group has another RPA")
	}
	mode := t.rpa.mode
	t.rpa.remove(t)
	mode.rpa(t.group.Mapping.RP).add(t)
	t.Touch()
}

func (t *tree) JoinPrune(m base.JoinPrune) {
	if t.namesTree(m, m.Prunes) {
		t.receivePrune(m)
	}
	if t.namesTree(m, m.Joins) {
		t.receiveJoin(m)
	}
}

// namesTree reports whether a list has a (*,G) entry with the group's RPA (RFC 5015 §3.4.1).
func (t *tree) namesTree(m base.JoinPrune, sources []packet.Source) (found bool) {
	for _, source := range sources {
		switch mode := t.rpa.mode; {
		case source.Wildcard && source.Address == t.rpa.address:
			found = true
		case !m.ToMe:
		case !source.Wildcard:
			mode.router.Drop(base.WrongMode)
		default:
			mode.router.Drop(base.WrongRP)
			if mode.WrongRP != nil {
				mode.WrongRP(t.group.Address, source.Address, m.From.Address)
			}
		}
	}
	return found
}

func (t *tree) receiveJoin(m base.JoinPrune) {
	if !m.ToMe {
		t.seeJoin(m)
	} else if t.openRoute(m.From.Link) {
		t.downstream(m.From.Link).receiveJoin(m.From, base.Holdtime(m.Holdtime))
	}
}

func (t *tree) receivePrune(m base.JoinPrune) {
	if !m.ToMe {
		t.seePrune(m)
	} else if d := t.find(m.From.Link); d != nil {
		d.receivePrune(m.From)
	}
}

// Assert counts a message that BIDIR has no use for.
func (t *tree) Assert(*base.Neighbor, *packet.Assert) {
	t.router().Reject(packet.TypeAssert, base.WrongMode)
}

// Data gives a group with only senders its entry. Packets on a link of another DF are no fault.
func (t *tree) Data(link *base.Link, report forward.Report) {
	if report.Kind == forward.Miss && t.openRoute(link) && !t.wanted {
		t.idle.Start(senderLifetime)
	}
}

func (t *tree) pollSenders() {
	if packets := t.countPackets(); packets != t.packets {
		t.packets = packets
		t.idle.Start(senderLifetime)
	}
	t.Touch()
}

func (t *tree) countPackets() uint64 {
	counters := t.Counters()
	return counters.Packets + counters.WrongLink
}

func (t *tree) Close() {
	const reason = "the group is no longer routed in BIDIR"
	for _, d := range t.links {
		d.enter(noInfo, reason)
	}
	t.end(reason)
	t.rpa.remove(t)
}

func (t *tree) end(reason string) {
	t.enterUpstream(notJoined, nil, reason)
	t.idle.Stop()
	t.Route.Close()
	t.open, t.wanted, t.packets = false, false, 0
}

// isInUse reports whether the route has members, Joins or packets.
func (t *tree) isInUse() bool {
	t.links = slices.DeleteFunc(t.links, (*downstream).isEmpty)
	wanted := len(t.links) > 0
	if wanted {
		t.idle.Stop()
	} else if t.wanted {
		t.packets = t.countPackets()
		if t.packets > 0 {
			t.idle.Start(firstCheck)
		}
	}
	t.wanted = wanted
	return wanted || t.idle.Running()
}

func (t *tree) update() {
	view := t.rpa.view()
	if !t.isInUse() {
		t.end("the group has no members, Joins or senders")
		return
	}
	row := t.row(view)
	out := make([]kernel.LinkIndex, len(row.Outgoing))
	for i, outgoing := range row.Outgoing {
		out[i] = outgoing.Link.Index
	}
	t.Forward(forward.Entry{In: view.upstream.IndexOrZero(), Accept: view.forwarding, Out: out})
	if row.Joined {
		t.enterUpstream(joined, view.df, "JoinDesired is true")
	} else {
		t.enterUpstream(notJoined, nil, "JoinDesired is false")
	}
	t.Publish(row)
}

// row has olist(G) as its Outgoing, and JoinDesired(G) as its Joined (RFC 5015 §3.1.4, §3.4.2).
func (t *tree) row(view *view) base.Row {
	row := base.Row{RPT: true, Expires: t.idle.Deadline()}
	row.SetRPF(t.rpa.path.RPF, view.df)
	switch row.Incoming = view.upstream; {
	case row.Upstream == base.LinkWithoutPIM && t.rpa.onRPL():
		row.Upstream = base.Connected
	case row.Upstream == base.ViaNeighbor && view.df == nil:
		row.Upstream = base.NoNeighbor
	}
	if view.upstream != nil {
		row.Outgoing = append(row.Outgoing, base.Outgoing{Link: view.upstream})
	}
	for _, d := range t.links {
		switch e := t.rpa.elections[d.link]; {
		case d.link == view.upstream:
			row.Outgoing[0] = d.outgoing()
		case e.isDF():
			row.Outgoing, row.Joined = append(row.Outgoing, d.outgoing()), true
		case e != nil:
			row.Withheld = append(row.Withheld, base.Withheld{Link: d.link, Reason: base.NotDF, Forwarder: e.df.address})
		default:
			row.Withheld = append(row.Withheld, base.Withheld{Link: d.link, Reason: base.NotDF})
		}
	}
	return row
}
