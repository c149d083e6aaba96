package why

import (
	"context"
	"slices"
	"strings"

	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/internal/client"
)

// staticFacts is what the static routes say of a stream.
type staticFacts struct {
	// matching has the routes whose group and source match.
	matching []*entry.Entry
	table    *entry.Entry
}

func (f *facts) readStatic(ctx context.Context, c *client.Client) error {
	filter := f.filter()
	all, err := filter.StaticRoutes().Read(ctx, c)
	f.static.matching = slices.DeleteFunc(all, func(route *entry.Entry) bool { return !filter.MatchesStatic(route) })
	if err != nil || len(f.static.matching) == 0 {
		return err
	}
	tables, err := filter.ForwardingTables().With("statistics").Read(ctx, c)
	f.static.table = first(tables)
	return err
}

// staticRoutes reports whether they give the whole answer, so that PIM need not be asked.
func (q *inquiry) staticRoutes() (decided bool) {
	if len(q.static.matching) == 0 {
		return false
	}
	q.check = "static"
	if q.staticFlow != nil {
		q.followStaticFlow()
		return true
	}
	for _, route := range q.static.matching {
		q.downInterfaces(route)
		if route.Text("oper-status") != "up" {
			continue
		}
		link := route.Text("incoming-interface")
		if dropped, _ := q.static.table.Number("statistics/static-flow-limit"); dropped > 0 {
			q.problem(staticFlowLimit, "The static route %s matches, but the table of flows has been full %d times.", route.StaticRoute(), dropped).
				advise("Raise --max-routes, or narrow the routes.")
		}
		q.problem(noPackets, "The static route %s matches, but no packets have arrived on %s.", route.StaticRoute(), link).
			advise("See that the source sends, and that a snooping switch passes the group to %s.", link)
	}
	q.check = "router"
	return len(q.pimLinks) == 0
}

func (q *inquiry) downInterfaces(route *entry.Entry) {
	for _, link := range route.List("down-interface") {
		name, reason := link.Text("name"), link.Text("reason")
		q.problem(staticInterfaceDown, "The static route %s cannot use %s (%s)%s.", route.StaticRoute(), name, reason, ui.After(": ", link.Text("error"))).
			advise("%s", map[string]string{
				"no-link":      "Create the interface, or correct its name.",
				"link-down":    "Bring it up, and check its carrier.",
				"other-vrf":    "Put it in the VRF of the incoming interface.",
				"kernel-error": "Look at the daemon's log. It keeps trying.",
			}[reason])
	}
}

func (q *inquiry) followStaticFlow() {
	flow := q.staticFlow
	name, in, out := flow.StaticRoute(), flow.Text("incoming-interface"), flow.Texts("outgoing-interface")
	route := find(q.static.matching, func(e *entry.Entry) bool { return e.StaticRoute() == name })
	q.downInterfaces(route)
	if len(out) > 0 {
		q.fine("The static route %s takes it from %s, and it leaves by %s.", name, in, strings.Join(out, ", "))
	} else if !q.explained("static") {
		q.problem(noReceiver, "The static route %s takes it from %s, and no interface wants it.", name, in).
			advise("Give the route an outgoing-interface, or start a receiver on a PIM interface.")
	}
	if rpf := q.route().RPFInterface(); rpf != "" && rpf != in {
		q.fine("That overrides PIM's RPF interface, %s.", rpf)
	}

	q.check = "packets"
	rate, counted := flow.Rate("packets", q.earlier.staticFlow)
	if counted {
		q.Rate = &rate
	}
	strays, _ := flow.Rate("wrong-interface-packets", q.earlier.staticFlow)
	switch {
	case flow.Has("forwarding-error"):
		q.planeRefuses(flow)
	case flow.Is("ttl-too-low"):
		q.lowTTL()
	case rate > 0:
		q.Flows = len(out) > 0
		q.fine("%s arrive on %s.", ui.Rate(rate), in)
	case strays > 0:
		q.problem(wrongInterface, "%s arrive, but on another link than %s, so they are dropped.", ui.Rate(strays), in).
			advise("Correct the incoming-interface of the static route %s.", name)
	default:
		q.problem(noPackets, "No packets arrive on %s.", in).
			advise("See that the source sends, and that a snooping switch passes the group. For a slow stream, give a longer --interval.")
	}
}
