package entry

import (
	"mcastd/kernel"
)

const staticRoutes = "/routing/multicast/static-routes/route"

// StaticRoutes asks for the static routes, without their flows.
func (Filter) StaticRoutes() Query {
	return Of(staticRoutes).With("group", "source", "incoming-interface", "outgoing-interface", "oper-status", "down-interface")
}

// StaticFlows asks for the flows that follow static routes.
func (f Filter) StaticFlows() Query {
	return Of(staticRoutes + "/flow" + f.Group.key("group") + f.Source.key("source"))
}

// ForwardingTables asks for the state of the table that static routes and PIM share.
func (f Filter) ForwardingTables() Query {
	return f.each(func(family kernel.Family) string {
		return "/routing/multicast/forwarding" + familyElement(family)
	})
}

// StaticRoute is the name of the static route that the entry is, or lies within.
func (e *Entry) StaticRoute() string { return e.Path.Key("route", "name") }

// MatchesStatic reports whether the filter's group, source and family let a static route or flow pass.
func (f Filter) MatchesStatic(e *Entry) bool {
	var group Range
	return group.Set(e.Text("group")) == nil && f.Allows(kernel.FamilyOf(group.Addr())) &&
		f.Group.Holds(e.Text("group")) && (e.Text("source") == "" || f.Source.Holds(e.Text("source")))
}
