package base

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
)

// memberTable holds what IGMP or MLD has told of every link. It tells only once, so the table is kept
// while PIM is off.
type memberTable struct {
	router *Router
	byFlow map[forward.Flow]*memberSet
	byLink map[kernel.LinkIndex]map[*memberSet]struct{}
}

// memberSet is the links that have an interest in one flow, in the order of their indexes.
type memberSet struct {
	group    *Group
	source   netip.Addr
	members  []member
	position int
}

type member struct {
	link     kernel.LinkIndex
	interest exchange.Interest
}

func (t *memberTable) init(r *Router) {
	*t = memberTable{
		router: r, byFlow: make(map[forward.Flow]*memberSet), byLink: make(map[kernel.LinkIndex]map[*memberSet]struct{}),
	}
}

// Members yields the links that run the group's kind and whose hosts include or exclude the source,
// in the order of their indexes. The invalid source stands for (*,G).
func (g *Group) Members(source netip.Addr) iter.Seq2[*Link, exchange.Interest] {
	return func(yield func(*Link, exchange.Interest) bool) {
		set := g.memberSet(source)
		if set == nil {
			return
		}
		for _, m := range set.members {
			if link := g.router.Link(m.link); link.serves(g.Mapping.Kind) && !yield(link, m.interest) {
				return
			}
		}
	}
}

// Interest is what Members yields for one link.
func (g *Group) Interest(source netip.Addr, link *Link) exchange.Interest {
	if set := g.memberSet(source); set != nil && link.serves(g.Mapping.Kind) {
		if at, found := set.find(link.Index); found {
			return set.members[at].interest
		}
	}
	return exchange.NoInterest
}

func (g *Group) memberSet(source netip.Addr) *memberSet {
	switch {
	case len(g.memberSets) > 1:
		return g.router.members.byFlow[forward.Flow{Source: source, Group: g.Address}]
	case len(g.memberSets) == 1 && g.memberSets[0].source == source:
		return g.memberSets[0]
	default:
		return nil
	}
}

func (s *memberSet) find(link kernel.LinkIndex) (int, bool) {
	return slices.BinarySearchFunc(s.members, link, func(m member, l kernel.LinkIndex) int { return cmp.Compare(m.link, l) })
}

func (s *memberSet) flow() forward.Flow {
	return forward.Flow{Source: s.source, Group: s.group.Address}
}

func (s *memberSet) notify(link *Link) {
	s.group.Tree.MembersChanged(s.source, link)
	s.group.router.forwarding.ReceiversChanged(s.flow())
}

func (t *memberTable) changed(key exchange.Membership, interest exchange.Interest) {
	set := t.byFlow[key.Flow]
	if set == nil {
		if set = t.newSet(key.Flow, interest); set == nil {
			return
		}
	}
	switch at, found := set.find(key.Link); {
	case found && interest == exchange.NoInterest:
		t.remove(set, at)
	case found:
		set.members[at].interest = interest
	case interest != exchange.NoInterest:
		set.members = slices.Insert(set.members, at, member{key.Link, interest})
		if t.byLink[key.Link] == nil {
			t.byLink[key.Link] = make(map[*memberSet]struct{})
		}
		t.byLink[key.Link][set] = struct{}{}
	}
	if link := t.router.Link(key.Link); link != nil && set.group.Tree != nil {
		set.notify(link)
	}
}

func (t *memberTable) newSet(flow forward.Flow, interest exchange.Interest) *memberSet {
	if interest == exchange.NoInterest || !kernel.IsRoutableGroup(flow.Group) ||
		flow.Source.IsValid() && !IsRoutableSource(flow.Source) {
		return nil
	}
	group := t.router.Group(flow.Group)
	if group == nil {
		return nil
	}
	set := &memberSet{group: group, source: flow.Source, position: len(group.memberSets)}
	group.memberSets = append(group.memberSets, set)
	t.byFlow[flow] = set
	return set
}

func (t *memberTable) remove(set *memberSet, at int) {
	link := set.members[at].link
	if delete(t.byLink[link], set); len(t.byLink[link]) == 0 {
		delete(t.byLink, link)
	}
	if set.members = slices.Delete(set.members, at, at+1); len(set.members) > 0 {
		return
	}
	group := set.group
	last := len(group.memberSets) - 1
	group.memberSets[set.position] = group.memberSets[last]
	group.memberSets[set.position].position = set.position
	group.memberSets[last], group.memberSets = nil, group.memberSets[:last]
	delete(t.byFlow, set.flow())
	group.checkIdle()
}

func (t *memberTable) linkChanged(link *Link) {
	order := func(a, b *memberSet) int { return a.flow().Compare(b.flow()) }
	for _, set := range slices.SortedFunc(maps.Keys(t.byLink[link.Index]), order) {
		if set.group.Tree != nil {
			set.notify(link)
		}
	}
}

// IsRoutableSource reports whether packets from the address may leave their link.
func IsRoutableSource(address netip.Addr) bool {
	return address.IsGlobalUnicast() || address.Is4() && address.IsLinkLocalUnicast()
}
