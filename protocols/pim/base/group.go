package base

import (
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
)

// Group is a group that has members or routes. Its exported fields are for reading.
type Group struct {
	Address netip.Addr
	Mapping Mapping
	// Tree is nil while the router is not running.
	Tree Tree
	// Remapped is when the mapping last changed, or zero.
	Remapped time.Time
	// FormerSources lists, for Mode.NewTree, the sources that had a route in the mode which the group leaves.
	FormerSources []netip.Addr

	router       *Router
	memberSets   []*memberSet
	routes       int32
	maybeIdle    bool
	changingMode bool
}

// groupTable holds the groups, and gives each a tree of its mode.
type groupTable struct {
	byAddress map[netip.Addr]*Group
	mapGroup  func(netip.Addr) Mapping
	modes     [Bidir + 1]Mode
	// maybeIdle lists the groups that may have lost their last route or member in this turn.
	maybeIdle []*Group
}

// SetMode names the mode that takes the groups of a kind.
func (r *Router) SetMode(kind Kind, mode Mode) { r.groups.modes[kind] = mode }

// Group returns the state of a group, with its tree. A new one lasts beyond the turn only if it gains
// a route. The result is nil, and a drop is counted, for an address that is not a routable group.
// The router must be running.
func (r *Router) Group(address netip.Addr) *Group {
	if group := r.groups.byAddress[address]; group != nil {
		return group
	}
	if !r.Family.Has(address) || !kernel.IsRoutableGroup(address) {
		r.Drop(BadAddress)
		return nil
	}
	group := &Group{Address: address, router: r}
	r.groups.byAddress[address] = group
	group.checkIdle()
	if r.Running() {
		group.createTree()
	}
	return group
}

// Remap looks up again the groups within the ranges. One whose kind has changed gets a new tree.
func (r *Router) Remap(ranges ...netip.Prefix) {
	if !r.Running() {
		return
	}
	for _, group := range r.groups.within(ranges...) {
		switch mapping := r.groups.mapGroup(group.Address); {
		case group.Tree == nil || mapping == group.Mapping:
		case mapping.Kind == group.Mapping.Kind:
			group.Mapping, group.Remapped = mapping, r.Loop.Now()
			group.Tree.RPChanged()
		default:
			group.Remapped, group.changingMode = r.Loop.Now(), true
			group.deleteTree()
			group.createTree()
			group.FormerSources, group.changingMode = nil, false
		}
	}
}

func (t *groupTable) within(ranges ...netip.Prefix) []*Group {
	var groups []*Group
	for address, group := range t.byAddress {
		if slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(address) }) {
			groups = append(groups, group)
		}
	}
	slices.SortFunc(groups, func(a, b *Group) int { return a.Address.Compare(b.Address) })
	return groups
}

func (g *Group) createTree() {
	g.Mapping = g.router.groups.mapGroup(g.Address)
	g.Tree = g.router.groups.modes[g.Mapping.Kind].NewTree(g)
	for _, set := range g.memberSets {
		for link := range g.Members(set.source) {
			set.notify(link)
		}
	}
}

func (g *Group) deleteTree() {
	if g.Tree != nil {
		g.Tree.Close()
		g.Tree = nil
	}
}

// checkIdle has the group deleted at the end of the turn, if it then has no routes or members.
func (g *Group) checkIdle() {
	if !g.maybeIdle {
		g.maybeIdle = true
		g.router.groups.maybeIdle = append(g.router.groups.maybeIdle, g)
	}
}

func (t *groupTable) deleteIdle() {
	for _, group := range t.maybeIdle {
		if group.routes == 0 && len(group.memberSets) == 0 {
			group.deleteTree()
			delete(t.byAddress, group.Address)
		}
		group.maybeIdle = false
	}
	t.maybeIdle = nil
}
