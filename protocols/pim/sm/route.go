package sm

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// route is what (*,G) and (S,G) state have in common.
type route struct {
	base.Route
	tree   *tree
	macros macros
	// rpf leads to the root of the tree: the RP or the source.
	rpf *base.RPF
	// interfaces is in the order of their indexes.
	interfaces []*interfaceState
	upstream   upstream
}

// macros is what (*,G) and (S,G) state define differently.
type macros interface {
	couldAssert(*base.Link) bool
	assertTrackingDesired(*base.Link) bool
	myAssertMetric(*base.Link) assertMetric
	// listed is the route's entry in a Join/Prune message.
	listed() packet.Source
	sendJoin(*base.Outbox)
}

// interfaceState is a route's state on one interface.
type interfaceState struct {
	setMember
	states struct {
		join   joinState
		prune  pruneState
		assert assertState
	}
	// prunedWithJoin means that the Join(*,G) being read has a Prune(S,G,rpt) for this source.
	prunedWithJoin bool
	route          *route
	link           *base.Link
	// join is for the downstream (*,G) or (S,G) machine, and prune for (S,G,rpt). Each is nil in NoInfo.
	join, prune *downstream
	assert      *assert
}

// routeClosed is the reason for the last transition of each machine.
const routeClosed = "the route is deleted"

// machine names one of the route's machines in the log.
func (r *route) machine(name string) fsm.Machine { return fsm.Machine{Name: name, Flow: r.Flow} }

func (i *interfaceState) machine(name string) fsm.Machine {
	return fsm.Machine{Name: name, Flow: i.route.Flow, Interface: i.link.Name}
}

func (r *route) router() *base.Router { return r.tree.mode.router }

func (r *route) now() time.Time { return r.router().Loop.Now() }

func compareLinks(a, b *base.Link) int { return cmp.Compare(a.Index, b.Index) }

func (r *route) findInterface(link *base.Link) (int, bool) {
	return slices.BinarySearchFunc(r.interfaces, link, func(i *interfaceState, l *base.Link) int { return compareLinks(i.link, l) })
}

// on returns the state on a link. It is nil where there is none, as it is for a nil link.
func (r *route) on(link *base.Link) *interfaceState {
	if link == nil {
		return nil
	}
	if at, found := r.findInterface(link); found && r.interfaces[at].link == link {
		return r.interfaces[at]
	}
	return nil
}

// touchInterface returns the state on a link, which it adds if need be, and touches the route.
func (r *route) touchInterface(link *base.Link) *interfaceState {
	r.Touch()
	if i := r.on(link); i != nil {
		return i
	}
	r.sweepInterfaces() // An interface that went down and came up has a new Link with the same index.
	i, index := &interfaceState{route: r, link: link}, r.tree.mode.statesOn
	at, _ := r.findInterface(link)
	r.interfaces = slices.Insert(r.interfaces, at, i)
	if index[link] == nil {
		index[link] = new(indexedSet[*interfaceState])
	}
	index[link].add(i)
	return i
}

// sweepInterfaces removes the interfaces that are in NoInfo, or no longer run sparse mode.
func (r *route) sweepInterfaces() {
	r.interfaces = slices.DeleteFunc(r.interfaces, func(i *interfaceState) bool {
		idle := i.join == nil && i.prune == nil && i.assert == nil || !i.link.Runs(base.Sparse)
		if idle {
			i.close("the interface no longer runs sparse mode")
		}
		return idle
	})
}

func (i *interfaceState) close(reason string) {
	i.enterJoin(joinNoInfo, reason)
	i.enterPrune(pruneNoInfo, reason)
	i.endAssert(reason)
	index := i.route.tree.mode.statesOn
	index[i.link].remove(i)
	if len(*index[i.link]) == 0 {
		delete(index, i.link)
	}
}

// appendLinks adds the interfaces that have state or members, and sorts the list.
func (r *route) appendLinks(links []*base.Link) []*base.Link {
	for _, i := range r.interfaces {
		links = append(links, i.link)
	}
	for link := range r.tree.group.Members(r.Flow.Source) {
		links = append(links, link)
	}
	slices.SortFunc(links, compareLinks)
	return slices.Compact(links)
}

// expires is when the last downstream state runs out, or zero if there is none.
func (r *route) expires() (last time.Time) {
	for _, i := range r.interfaces {
		last = latest(last, i.join.deadline())
	}
	return last
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// forwarder names the router that serves a link's members in our place.
func forwarder(link *base.Link, winner *base.Neighbor) (base.Reason, netip.Addr) {
	if winner != nil {
		return base.AssertLost, winner.Address
	}
	return base.NotDR, link.DR
}

func (r *route) close() {
	r.reviewUpstream(false)
	for _, i := range r.interfaces {
		i.close(routeClosed)
	}
	r.interfaces = nil
	r.Close()
}
