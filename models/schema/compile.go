package schema

import (
	"cmp"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"

	"mcastd/models"
)

// compiler builds the nodes. It panics on YANG that this package cannot handle, so that the tests fail
// as soon as a module brings any.
type compiler struct {
	entries map[*Node]*yang.Entry
	// fieldTypes has the Go type of each leaf but those of notifications, which ygot leaves out.
	fieldTypes map[*Node]reflect.Type
}

func compile() *Node {
	c := compiler{entries: map[*Node]*yang.Entry{}, fieldTypes: map[*Node]reflect.Type{}}
	root := &Node{Config: true, structType: reflect.TypeFor[models.Root]()}
	c.addChildren(root, models.SchemaTree["Root"], nil)
	c.finish(root)
	return root
}

func (c compiler) addChildren(parent *Node, entry *yang.Entry, cases []Case) {
	for _, child := range entry.Dir {
		within := cases
		if entry.IsChoice() {
			within = append(slices.Clip(cases), Case{
				Choice: entry.Name, Name: child.Name, IsDefault: slices.Contains(entry.Default, child.Name), Mandatory: entry.Mandatory == yang.TSTrue,
			})
		}
		if child.IsChoice() || child.IsCase() {
			c.addChildren(parent, child, within)
			continue
		}
		node := &Node{Name: child.Name, Module: parent.Module, Parent: parent, Depth: parent.Depth + 1, Constraints: constraintsOf(child, within)}
		node.Event = parent.Event || child.Kind == yang.NotificationEntry
		node.Config = !node.Event && !child.ReadOnly()
		switch {
		case child.IsLeaf():
			node.Kind = Leaf
		case child.IsLeafList():
			node.Kind = LeafList
		case child.IsList():
			node.Kind = List
		}
		if child.Kind == yang.NotificationEntry {
			node.Module = strings.Split(fmt.Sprint(child.Annotation["schemapath"]), "/")[1]
		}
		if !node.Event && !c.bind(node) {
			continue
		}
		c.entries[node] = child
		c.addChildren(node, child, nil)
		// ygot makes an empty container of an action.
		if node.Kind != Container || node.Presence || len(node.Children) > 0 {
			parent.Children = append(parent.Children, node)
		}
	}
	if !entry.IsChoice() && !entry.IsCase() {
		arrange(parent, strings.Fields(entry.Key))
	}
}

// bind finds the node's field in the generated struct of its parent.
func (c compiler) bind(node *Node) bool {
	for field := range node.Parent.structType.Fields() {
		if field.Tag.Get("path") != node.Name {
			continue
		}
		node.field, node.Module = field.Index[0], field.Tag.Get("module")
		node.Presence = field.Tag.Get("yangPresence") == "true"
		switch {
		case node.HasValue():
			c.fieldTypes[node] = field.Type
		case node.Kind == Container:
			node.structType = field.Type.Elem()
		case field.Type.Kind() == reflect.Map:
			node.structType = field.Type.Elem().Elem()
		default:
			get, _ := field.Type.MethodByName("Get")
			node.Ordered, node.structType = true, get.Type.Out(0).Elem()
		}
		return true
	}
	return false
}

func arrange(parent *Node, keys []string) {
	rank := func(node *Node) int {
		switch {
		case slices.Contains(keys, node.Name):
			return slices.Index(keys, node.Name)
		case node.HasValue():
			return len(keys)
		case node.Kind == Container:
			return len(keys) + 1
		}
		return len(keys) + 2
	}
	slices.SortFunc(parent.Children, func(a, b *Node) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Name, b.Name))
	})
	parent.byName = make(map[string]*Node, len(parent.Children))
	for i, child := range parent.Children {
		child.order, child.IsKey, parent.byName[child.Name] = i, i < len(keys), child
	}
	parent.Keys = parent.Children[:len(keys):len(keys)]
}

// finish adds what needs the whole tree, since a leafref takes its type from elsewhere.
func (c compiler) finish(node *Node) {
	if node.HasValue() {
		c.finishLeaf(node)
	}
	for _, child := range node.Children {
		c.finish(child)
		node.hasDefaults = node.hasDefaults || child.hasDefaults
		node.hasSecrets = node.hasSecrets || child.hasSecrets
		node.classes |= child.classes
	}
	if node.hasDefaults && node.Parent != nil && !node.Significant() {
		node.protocol = protocolCondition(node, c.entries[node])
	}
}

func (c compiler) finishLeaf(node *Node) {
	entry := c.entries[node]
	if node.Event {
		node.Type = &Type{Name: entry.Type.Name, wide: builtIn[entry.Type.Kind].wide}
		return
	}
	node.Type = newType(c.followLeafrefs(node), c.fieldTypes[node])
	// The generator has checked the marks of mcastd-marks, and left them here.
	switch entry.Annotation["mark"] {
	case "secret":
		node.Secret, node.hasSecrets = true, true
	case "timer":
		node.Class = Timer
	case "counter":
		node.Class = Counter
	}
	node.classes = 1 << node.Class

	defaults := slices.Concat(refinedDefaults[node.String()], entry.DefaultValues())
	if len(defaults) == 0 || !node.Config || node.IsKey || inherits(node) {
		return
	}
	value, ok := node.Type.parse(defaults[0])
	if !ok || node.Kind != Leaf {
		panic("schema: cannot use the default of " + node.String())
	}
	node.Default, node.hasDefaults = value, true
}

// inherits reports whether a leaf that is unset takes its value from elsewhere, so that its default is not
// in use: /interfaces stays as the kernel has it, and a family's graceful restart follows PIM's own. To show
// that default would change the router when a client wrote back what it had read.
func inherits(node *Node) bool {
	path := node.String()
	return strings.HasPrefix(path, "/interfaces/") || strings.HasPrefix(path, PIMPath+"/address-family/graceful-restart/")
}

var predicates = regexp.MustCompile(`\[[^\]]*\]|\s`)

func (c compiler) followLeafrefs(node *Node) *yang.YangType {
	declared := c.entries[node].Type
	if declared.Kind != yang.Yleafref {
		return declared
	}
	for name := range strings.SplitSeq(predicates.ReplaceAllString(declared.Path, ""), "/") {
		switch name {
		case "":
			for node.Parent != nil {
				node = node.Parent
			}
		case "..":
			node = node.Parent
		default:
			node = node.byName[localName(name)]
		}
	}
	return c.followLeafrefs(node)
}

func localName(name string) string { return name[strings.IndexByte(name, ':')+1:] }

var protocolWhen = regexp.MustCompile(`derived-from-or-self\(rt:type, '[\w-]+:([\w-]+)'\)`)

// protocolCondition reads the only form of "when" on which a default depends.
func protocolCondition(node *Node, entry *yang.Entry) string {
	when := entry.Extra["when"]
	if len(when) == 0 {
		return ""
	}
	match := protocolWhen.FindStringSubmatch(fmt.Sprint(when[0]))
	if match == nil {
		panic("schema: cannot tell when the defaults of " + node.String() + " are in use")
	}
	return node.Module + ":" + match[1]
}
