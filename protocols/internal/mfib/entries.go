package mfib

import (
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel/forward"
)

// entries keeps the plane in line with the clients' routes.
type entries struct {
	table *Table
	// routes has the first of each flow's routes, which are linked in the order of their owners.
	routes map[forward.Flow]*Route
	// sharedTrees has the groups with a (*,G) route.
	sharedTrees map[netip.Addr]struct{}
	// sources has, by group, the (S,G) that an owner before PIM wants.
	sources map[netip.Addr]map[netip.Addr]struct{}
	queued  map[forward.Flow]struct{}
	// refusals has the plane's reason for each entry that waits for another try.
	refusals map[forward.Flow]string
	// undeleted has the entries that the plane would not delete.
	undeleted map[forward.Flow]struct{}
}

func (e *entries) init(t *Table) {
	*e = entries{
		table: t, routes: make(map[forward.Flow]*Route), sharedTrees: make(map[netip.Addr]struct{}),
		sources: make(map[netip.Addr]map[netip.Addr]struct{}), queued: make(map[forward.Flow]struct{}),
		refusals: make(map[forward.Flow]string), undeleted: make(map[forward.Flow]struct{}),
	}
}

// want records a route's entry, and reports whether that is a change.
func (e *entries) want(flow forward.Flow, route *Route, entry forward.Entry) bool {
	if route.wanted && sameEntry(route.entry, entry) {
		return false
	}
	route.entry = entry
	if !route.wanted {
		e.link(flow, route)
		e.tellOthers(flow, route.client)
	}
	return true
}

func (e *entries) link(flow forward.Flow, route *Route) {
	route.wanted = true
	if before := e.routes[flow]; before == nil || route.client.owner < before.client.owner {
		route.next, e.routes[flow] = before, route
	} else {
		for before.next != nil && before.next.client.owner < route.client.owner {
			before = before.next
		}
		route.next, before.next = before.next, route
	}
	e.index(flow)
}

func (e *entries) unlink(flow forward.Flow, route *Route) {
	switch before := e.routes[flow]; {
	case before == route && route.next == nil:
		delete(e.routes, flow)
	case before == route:
		e.routes[flow] = route.next
	default:
		for before.next != route {
			before = before.next
		}
		before.next = route.next
	}
	route.setRefused(false)
	*route = Route{client: route.client, holder: route.holder}
	e.index(flow)
}

func (e *entries) index(flow forward.Flow) {
	first := e.routes[flow]
	switch sources := e.sources[flow.Group]; {
	case !flow.Source.IsValid() && first != nil:
		e.sharedTrees[flow.Group] = struct{}{}
	case !flow.Source.IsValid():
		delete(e.sharedTrees, flow.Group)
	case first != nil && first.client.owner < PIM && sources == nil:
		e.sources[flow.Group] = map[netip.Addr]struct{}{flow.Source: {}}
	case first != nil && first.client.owner < PIM:
		sources[flow.Source] = struct{}{}
	case sources != nil:
		if delete(sources, flow.Source); len(sources) == 0 {
			delete(e.sources, flow.Group)
		}
	}
}

func (e *entries) tellOthers(flow forward.Flow, author *Client) {
	for _, c := range e.table.clients {
		if c != author && c.running && c.Shared != nil && flow.Source.IsValid() {
			c.Shared(flow)
		}
	}
}

func (e *entries) withdraw(flow forward.Flow, route *Route) {
	installed := route.installed
	e.unlink(flow, route)
	if !e.table.writable() {
		return
	}
	e.tellOthers(flow, route.client)
	if next := e.routes[flow]; next != nil {
		e.table.restart.passOn(flow, next.entry)
		e.install(flow, nil)
		return
	}
	delete(e.refusals, flow)
	e.queueSources(flow)
	if installed && !e.table.restart.keep(flow) {
		e.delete(flow, route.client)
	}
}

func (e *entries) queue(flow forward.Flow) { e.queued[flow] = struct{}{} }

// queueSources has the entries that take links from a (*,G) route set again.
func (e *entries) queueSources(flow forward.Flow) {
	if !flow.Source.IsValid() {
		for source := range e.sources[flow.Group] {
			e.queue(forward.Flow{Source: source, Group: flow.Group})
		}
	}
}

// queueAllSources has every entry that may take links from Handlers.Receivers set again.
func (e *entries) queueAllSources() {
	for group := range e.sources {
		e.queueSources(forward.Flow{Group: group})
	}
}

func (e *entries) installQueued() {
	for len(e.queued) > 0 {
		batch := sortedFlows(e.queued)
		e.queued = make(map[forward.Flow]struct{})
		for _, flow := range batch {
			e.install(flow, nil)
		}
	}
}

// install writes a flow's entry. The author is the route whose client is calling, and so needs no Touch.
func (e *entries) install(flow forward.Flow, author *Route) {
	t, first := e.table, e.routes[flow]
	if first == nil || !t.writable() {
		return
	}
	e.queueSources(flow)
	if e.splitBySource(flow) {
		e.delete(flow, first.client)
		e.record(flow, first, author, false, nil)
		return
	}
	entry, wanted := t.restart.merge(flow, e.merge(flow, first))
	if !wanted {
		return
	}
	err := t.plane.Set(flow, entry)
	if err == nil {
		delete(e.undeleted, flow)
	} else {
		e.refused(flow, first.client, err)
	}
	e.record(flow, first, author, true, err)
}

// record tells a flow's routes what became of its entry. After a refusal the earlier entry stands.
func (e *entries) record(flow forward.Flow, first, author *Route, inPlane bool, refusal error) {
	if refusal != nil {
		e.refusals[flow] = refusal.Error()
	} else if len(e.refusals) > 0 {
		delete(e.refusals, flow)
	}
	for route := first; route != nil; route = route.next {
		wasRefused, wasInstalled := route.refused, route.installed
		route.setRefused(refusal != nil)
		if refusal == nil {
			route.installed = inPlane
		}
		// An earlier owner reports the merged entry, which may have changed.
		changed := route.refused != wasRefused || route.installed != wasInstalled || route.client.owner < PIM
		if route != author && changed {
			route.holder.Touch()
			e.table.loop.Wake() // Its client's flush may be over.
		}
	}
}

// delete removes an entry. The refusal of one that no client has goes to the last, which is PIM.
func (e *entries) delete(flow forward.Flow, client *Client) {
	t := e.table
	err := t.plane.Delete(flow)
	if _, remains := t.plane.Counters(flow); err == nil || !remains {
		delete(e.undeleted, flow)
		return
	}
	if client == nil {
		client = t.clients[len(t.clients)-1]
	}
	e.refused(flow, client, err)
	e.undeleted[flow] = struct{}{}
}

func (e *entries) refused(flow forward.Flow, client *Client, err error) {
	e.table.status.refusedChanges++
	client.Refused(flow, err)
	client.RetryLater()
}

// retry gives up after a few refusals, so that a full plane costs little. It starts at a random
// place, so that entries which can never be set do not starve the rest.
func (e *entries) retry() {
	const patience = 16
	for _, flow := range sortedFlows(e.undeleted) {
		e.delete(flow, nil)
	}
	if len(e.refusals) == 0 {
		return
	}
	waiting := sortedFlows(e.refusals)
	start := e.table.loop.Rand().IntN(len(waiting))
	for i, refusals := 0, 0; i < len(waiting) && refusals < patience; i++ {
		flow := waiting[(start+i)%len(waiting)]
		e.install(flow, nil)
		if _, refused := e.refusals[flow]; refused {
			refusals++
		}
	}
}

func sortedFlows[V any](m map[forward.Flow]V) []forward.Flow {
	return slices.SortedFunc(maps.Keys(m), forward.Flow.Compare)
}
