package show

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/cmd/mcastctl/internal/ui"
)

var pimListings = []listing{
	{
		name: "interfaces", aliases: []string{"interface"}, what: "PIM interfaces",
		flags: entry.ByInterface | entry.ByFamily, query: entry.Filter.PIMInterfaces,
		columns: []column{
			interfaceColumn, familyColumn, status("STATE", "oper-status", "up"), computed("MODES", modes),
			computed("ADDRESS", func(e *entry.Entry) string { return strings.Join(e.Addresses(), ",") }),
			computed("DR", designatedRouter),
			computed("NEIGHBORS", func(e *entry.Entry) string { return strconv.Itoa(len(e.Neighbors())) }),
			downColumn,
		},
	},
	{
		name: "neighbors", aliases: []string{"neighbor", "neighbours"}, what: "PIM neighbours",
		flags: entry.ByInterface | entry.ByFamily, query: entry.Filter.Neighbors,
		columns: []column{
			interfaceColumn, leaf("NEIGHBOR", "address"), span("UP", "up-time", tick), span("EXPIRES", "expiration", time.Second),
			leaf("DR-PRIORITY", "dr-priority"), status("BFD", "bfd-state", "up"),
		},
	},
	{
		name: "routes", aliases: []string{"route"}, what: "PIM routes", query: entry.Filter.Routes,
		flags: entry.ByGroup | entry.BySource | entry.ByInterface | entry.ByFamily, keep: keepRoute,
		columns: []column{
			groupColumn,
			computed("SOURCE", func(e *entry.Entry) string { return e.Source() + ui.When(e.PrunesSource(), ",rpt") }),
			identity("MODE", "mode", "pim-"),
			computed("IN", func(e *entry.Entry) string {
				return cmp.Or(e.Text("incoming-interface"), ui.When(e.UpstreamFault() != "", e.Text("rpf-interface")))
			}),
			{"UPSTREAM", upstream},
			computed("OUT", func(e *entry.Entry) string { return strings.Join(e.Outgoing(), ",") }),
			leaf("PACKETS", "packets"), span("UP", "up-time", tick), computed("NOTES", routeNotes),
		},
	},
	{
		name: "rps", aliases: []string{"rp"}, what: "RP mappings", flags: entry.ByGroup | entry.ByFamily, query: entry.Filter.Mappings,
		keep: func(f entry.Filter, e *entry.Entry) bool { return f.Group.Holds(e.Text("group-range")) },
		columns: []column{
			leaf("GROUPS", "group-range"), leaf("RP", "rp-address"), identity("MODE", "mode", "rp-"),
			identity("FROM", "info-source-type", ""), leaf("PRIORITY", "priority"),
			span("UP", "up-time", tick), span("EXPIRES", "expiration", time.Second),
		},
	},
	{
		name: "bsr", what: "bootstrap routers", flags: entry.ByFamily, query: entry.Filter.BSR,
		columns: []column{
			familyColumn, leaf("BSR", "bsr/address"), leaf("PRIORITY", "bsr/priority"), span("UP", "bsr/up-time", tick),
			computed("OUR-STATE", func(e *entry.Entry) string {
				return cmp.Or(e.Text("candidate-bsr-state"), e.Text("non-candidate-bsr-state"))
			}),
			leaf("OUR-CANDIDATE-RP", "rp/rp-address"),
		},
	},
	{
		name: "df", what: "designated forwarders", flags: entry.ByInterface | entry.ByFamily, query: entry.Filter.Forwarders,
		columns: []column{
			interfaceColumn, leaf("RP", "rp-address"), leaf("DF", "df-address"), identity("OUR-STATE", "interface-state", "df-state-"),
			leaf("PREFERENCE", "winner-metric-preference"), leaf("METRIC", "winner-metric"), span("UP", "up-time", tick),
		},
	},
	{
		name: "statistics", what: "PIM counters", flags: entry.ByFamily,
		query: func(f entry.Filter) entry.Query { return f.PIM().With("status", "statistics") },
	},
}

func modes(e *entry.Entry) string {
	return ui.Join(",", ui.When(e.Has("sm"), "sm"), ui.When(e.Has("sm/passive"), "passive"), ui.When(e.Has("dm"), "dm"), ui.When(e.Has("bidir"), "bidir"))
}

func designatedRouter(e *entry.Entry) string {
	if slices.Contains(e.Addresses(), e.DR()) {
		return "this-router"
	}
	return e.DR()
}

func keepRoute(f entry.Filter, e *entry.Entry) bool {
	links := slices.Concat(e.Outgoing(), e.Column("withheld-interface", "name"), []string{e.Text("incoming-interface"), e.Text("rpf-interface")})
	return f.Group.Holds(e.Text("group")) && f.Source.Holds(e.Source()) && (f.Interface == "" || slices.Contains(links, f.Interface))
}

func upstream(e *entry.Entry) ui.Text {
	if fault := e.UpstreamFault(); fault != "" {
		return ui.Text{Words: fault, Style: ui.Bad}
	}
	return ui.Text{Words: cmp.Or(e.Text("rpf-neighbor"), e.Text("upstream"))}
}

func routeNotes(e *entry.Entry) string {
	notes := []string{
		ui.When(e.Is("is-spt"), "spt"), ui.When(e.Is("msdp-learned"), "msdp"), ui.After("register:", e.Text("register-state")),
		ui.When(e.Is("register-unanswered"), "register-unanswered"),
		ui.When(e.Is("ttl-too-low"), "ttl-too-low"),
	}
	for _, link := range e.List("withheld-interface") {
		notes = append(notes, link.Text("name")+":"+link.Text("reason"))
	}
	return ui.Join(" ", append(notes, e.Text("forwarding-error"))...)
}
