package main

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"

	"mcastd/models"
	"mcastd/models/schema"
)

const introduction = `<!-- Written by make generate from the YANG modules. Do not edit. -->
# Paths

Every node that mcastd implements. A heading is a path with its keys, and the names in its table go on
from it. Give a key as ` + "`[name=eth0]`" + `, or leave it out to read all entries.

- **rw** is configuration, **ro** is state, and **w** is a secret, which reads as a placeholder.
- A path needs no module prefixes. A name is shown with its module where RFC 7951 JSON has one. The
  nodes of the ` + "`mcastd-`" + ` modules are our own, and are described in [models/yang](../models/yang).
- A *presence* container turns something on by being there, even as ` + "`{}`" + `. An *empty* leaf is set with ` + "`[null]`" + `.
- A *timeticks64* counts hundredths of a second.

[Configuration](configuration.md) has the rules that hold between nodes.
`

const protocols = "/routing/control-plane-protocols"

// chapter holds the nodes at and below a path that no other chapter has.
type chapter struct {
	title, path string
	// short stands for the path in headings, and long is what it stands for.
	short, long string
}

var chapters = []chapter{
	{title: "Interfaces", path: "/interfaces"},
	{title: "ACLs", path: "/acls"},
	{title: "Key chains", path: "/key-chains"},
	{title: "Routing", path: "/routing"},
	instance("MSDP", "ietf-msdp"),
	instance("IGMP", "ietf-igmp-mld"),
	instance("MLD", "ietf-igmp-mld"),
	{title: "PIM", path: schema.PIMPath, short: "$PIM", long: schema.PIMPath},
	{title: "Notifications and other nodes", path: "/"},
}

func instance(title, module string) chapter {
	name := strings.ToLower(title)
	return chapter{
		title: title, path: protocols + "/control-plane-protocol/" + name,
		short: "$" + title, long: schema.ProtocolPath(module+":"+name, "NAME") + "/" + name,
	}
}

func chapterAt(n *schema.Node) int {
	return slices.IndexFunc(chapters, func(c chapter) bool { return c.path == n.String() })
}

type writer struct {
	bytes.Buffer
	source   sources
	reported map[*yang.Entry]string
}

func page(source sources, reported map[*yang.Entry]string) []byte {
	w := &writer{source: source, reported: reported}
	w.WriteString(introduction + "\n")
	for _, c := range chapters {
		fmt.Fprintf(w, "[%s](#%s) · ", c.title, strings.ReplaceAll(strings.ToLower(c.title), " ", "-"))
	}
	w.WriteString("[Not supported](#not-supported)\n")
	for _, c := range chapters {
		fmt.Fprintf(w, "\n## %s\n", c.title)
		top, heading := schema.Root(), c.path
		for name := range strings.FieldsFuncSeq(c.path, func(r rune) bool { return r == '/' }) {
			top = top.Child(name)
		}
		if c.short != "" {
			heading = c.short
			fmt.Fprintf(w, "\n`%s` is `%s`, of the module `%s`.\n", c.short, c.long, top.Module)
		}
		w.section(top, heading)
	}
	w.unsupported()
	return w.Bytes()
}

// section writes the table of a node, and then the sections of the lists and notifications below it.
func (w *writer) section(top *schema.Node, heading string) {
	var rows []string
	var later []func()
	var walk func(parent *schema.Node, prefix string)
	walk = func(parent *schema.Node, prefix string) {
		for _, n := range parent.Children {
			name := prefix + qualifiedName(n)
			switch {
			case chapterAt(n) >= 0:
			case n.Kind == schema.List || n.Parent.Parent == nil:
				later = append(later, func() { w.section(n, path.Join(heading, name)+keys(n)) })
			case n.HasValue():
				rows = append(rows, w.row(name, n))
			default:
				if n.Presence {
					rows = append(rows, fmt.Sprintf("| `%s` | %s | presence | |\n", name, access(n)))
				}
				walk(n, name+"/")
			}
		}
	}
	walk(top, "")
	if len(rows) > 0 {
		fmt.Fprintf(w, "\n### `%s`\n\n| Node | | Values | Default |\n| --- | --- | --- | --- |\n%s", heading, strings.Join(rows, ""))
	}
	for _, write := range later {
		write()
	}
}

func (w *writer) row(name string, n *schema.Node) string {
	standard := ""
	if n.Default.Kind != schema.None && n.Default.Kind != schema.Empty {
		standard = n.Default.String() + " "
	}
	entry := w.source[n.String()]
	values := cmp.Or(narrowed[n.String()], describe(entry))
	switch when := w.reported[entry]; when {
	case "":
	case "never":
		values += "; never reported"
	default:
		values += "; reported " + when
	}
	return fmt.Sprintf("| `%s` | %s | %s | %s|\n", name, access(n), values, standard)
}

func qualifiedName(n *schema.Node) string {
	if n.Module == n.Parent.Module {
		return n.Name
	}
	return n.Module + ":" + n.Name
}

func keys(list *schema.Node) (text string) {
	for _, key := range list.Keys {
		text += "[" + key.Name + "]"
	}
	return text
}

func access(n *schema.Node) string {
	switch {
	case n.Secret:
		return "w"
	case n.Config:
		return "rw"
	}
	return "ro"
}

// unsupported puts the siblings that share a reason in one row.
func (w *writer) unsupported() {
	w.WriteString("\n## Not supported\n\nThese nodes of the supporting modules are refused. " +
		"[mcastd-deviations](../models/yang/mcastd-deviations.yang) says the same in YANG.\n\n| Under | Nodes | Why |\n| --- | --- | --- |\n")
	type group struct{ parent, reason string }
	var order []group
	names := make(map[group][]string)
	for _, node := range slices.Sorted(maps.Keys(models.Unsupported)) {
		g := group{path.Dir(node), models.Unsupported[node]}
		if names[g] == nil {
			order = append(order, g)
		}
		names[g] = append(names[g], "`"+path.Base(node)+"`")
	}
	for _, g := range order {
		fmt.Fprintf(w, "| `%s` | %s | %s |\n", g.parent, strings.Join(names[g], ", "), g.reason)
	}
}
