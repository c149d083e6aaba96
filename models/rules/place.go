package rules

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/openconfig/ygot/ygot"

	"mcastd/models"
	"mcastd/models/schema"
)

const defaultNote = " (the default)"

// place is a node of the data tree, which may be absent. A list has one place as a whole, and one for
// each entry; both have the list's parent as theirs.
type place struct {
	node    *schema.Node
	parent  *place
	value   reflect.Value
	isEntry bool
}

func (p *place) child(n *schema.Node) place {
	at := place{node: n, parent: p}
	if p.value.IsValid() && !p.value.IsNil() {
		at.value = n.Field(p.value.Elem())
	}
	return at
}

// down follows the names of containers to a descendant.
func (p *place) down(names ...string) *place {
	for _, name := range names {
		p = new(p.child(p.node.Child(name)))
	}
	return p
}

// exists is false for an empty container, unless its presence has a meaning (RFC 7950 §7.5.1).
func (p *place) exists() bool {
	switch {
	case !p.value.IsValid() || p.value.IsZero() && !p.isEntry:
		return false
	case p.isEntry || p.node.Presence || p.node.Kind == schema.Leaf:
		return true
	case p.node.Kind == schema.Container:
		return slices.ContainsFunc(p.node.Children, p.has)
	}
	return p.members().Len() > 0
}

// has reports whether a child exists.
func (p *place) has(n *schema.Node) bool {
	at := p.child(n)
	return at.exists()
}

// members returns a list as a map or a slice.
func (p *place) members() reflect.Value {
	if p.value.Kind() == reflect.Pointer {
		return p.value.MethodByName("Values").Call(nil)[0] // It is ordered by the user.
	}
	return p.value
}

func (p *place) entries() []place {
	if !p.value.IsValid() || p.value.IsNil() {
		return nil
	}
	members := p.members()
	entries := make([]place, 0, members.Len())
	for _, value := range members.Seq2() {
		entries = append(entries, place{node: p.node, parent: p.parent, value: value, isEntry: true})
	}
	return entries
}

// text returns the value of a leaf, or else its default, or else "". An identity has no prefix.
func (p *place) text() string {
	if !p.exists() {
		if p.node.Default.Kind == schema.None {
			return ""
		}
		return p.node.Default.String()
	}
	value := reflect.Indirect(p.value)
	if value.Kind() == reflect.String {
		return value.String()
	}
	if enum, ok := reflect.TypeAssert[ygot.GoEnum](value); ok {
		name, _ := ygot.EnumName(enum) // A value that is out of range has no name to show.
		return withoutPrefix(name)
	}
	return fmt.Sprint(value.Interface())
}

// shown returns a leaf's name and value for a message.
func (p *place) shown() string {
	text := p.text()
	switch {
	case !p.exists():
		text += defaultNote
	case p.value.Type() == reflect.TypeFor[models.YANGEmpty]():
		return p.node.Name
	case reflect.Indirect(p.value).Kind() == reflect.String:
		text = strconv.Quote(text)
	}
	return p.node.Name + " " + text
}

func (p *place) path() string {
	if p.parent == nil {
		return ""
	}
	var path strings.Builder
	path.WriteString(p.parent.path() + "/" + p.node.Name)
	if p.isEntry {
		for _, key := range p.node.Keys {
			path.WriteString(schema.Key(key.Name, p.down(key.Name).keyText()))
		}
	}
	return path.String()
}

// keyText spells an identity with its module, as paths do elsewhere.
func (p *place) keyText() string {
	if enum, ok := reflect.TypeAssert[ygot.GoEnum](p.value); ok && p.value.Kind() == reflect.Int64 {
		if identity := enum.ΛMap()[p.value.Type().Name()][p.value.Int()]; identity.DefiningModule != "" {
			return identity.DefiningModule + ":" + identity.Name
		}
	}
	return p.text()
}

func (p *place) errorf(format string, args ...any) error {
	if p.parent == nil {
		return schema.Errorf("/", format, args...)
	}
	return schema.Errorf(p.path(), format, args...)
}

// above returns the container or list entry with the given schema path that holds the place.
func (p *place) above(path string) *place {
	for wanted := nodeAt(path); p.node != wanted; {
		p = p.parent
	}
	return p
}

func (p *place) root() *models.Root { return p.above("").value.Interface().(*models.Root) }

// nodeAt returns the node with a path that has no prefixes or keys.
func nodeAt(path string) *schema.Node {
	n := schema.Root()
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		if n = n.Child(name); n == nil {
			panic("rules: the models have no " + path)
		}
	}
	return n
}

func withoutPrefix(name string) string { return name[strings.IndexByte(name, ':')+1:] }
