package show

import (
	"cmp"
	"slices"

	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/cmd/mcastctl/internal/ui"
)

const staticFlags = entry.ByGroup | entry.BySource | entry.ByInterface | entry.ByFamily

var staticListings = []listing{
	{
		name: "routes", aliases: []string{"route"}, what: "static routes",
		flags: staticFlags, query: entry.Filter.StaticRoutes, keep: keepStatic,
		columns: []column{
			leaf("NAME", "name"), leaf("GROUP", "group"),
			computed("SOURCE", func(e *entry.Entry) string { return cmp.Or(e.Text("source"), "*") }),
			leaf("IN", "incoming-interface"), leaf("OUT", "outgoing-interface"), status("STATE", "oper-status", "up"),
			trouble("WHY-DOWN", func(e *entry.Entry) (text string) {
				for _, link := range e.List("down-interface") {
					text = ui.Join(" ", text, link.Text("name")+":"+link.Text("reason"))
				}
				return text
			}),
		},
	},
	{
		name: "flows", aliases: []string{"flow"}, what: "flows of static routes",
		flags: staticFlags, query: entry.Filter.StaticFlows, keep: keepStatic,
		columns: []column{
			computed("ROUTE", (*entry.Entry).StaticRoute), leaf("GROUP", "group"), leaf("SOURCE", "source"),
			leaf("IN", "incoming-interface"), leaf("OUT", "outgoing-interface"), leaf("PACKETS", "packets"),
			leaf("WRONG-INTERFACE", "wrong-interface-packets"),
			trouble("NOTES", func(e *entry.Entry) string {
				return ui.Join(" ", ui.When(e.Is("ttl-too-low"), "ttl-too-low"), e.Text("forwarding-error"))
			}),
		},
	},
}

func keepStatic(f entry.Filter, e *entry.Entry) bool {
	links := append(e.Texts("outgoing-interface"), e.Text("incoming-interface"))
	return f.MatchesStatic(e) && (f.Interface == "" || slices.Contains(links, f.Interface))
}
