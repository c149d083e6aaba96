package schema

import (
	"reflect"
	"strings"
	"sync"
)

// Kind is the YANG statement that made a Node.
type Kind uint8

// The kinds of node. Choices and cases hold no data, so they are not nodes.
const (
	Container Kind = iota
	List
	Leaf
	LeafList
)

// Class says how a state leaf moves, which decides when subscribers hear of it.
type Class uint8

const (
	// Plain leaves change on an event.
	Plain Class = iota
	// Counter leaves change with traffic.
	Counter
	// Timer leaves change as time passes.
	Timer
)

// Node is a data node of the models. It never changes.
type Node struct {
	Name   string
	Module string
	Kind   Kind
	Parent *Node
	// Depth is the number of elements in the node's path.
	Depth int
	// Children has the keys first, then the other leaves, the containers and the lists. So what belongs
	// to an entry itself mostly lies together, and fits one notification.
	Children []*Node
	Keys     []*Node

	Config   bool
	Presence bool
	// Ordered lists keep their entries in the order in which the user gave them.
	Ordered bool
	IsKey   bool
	// Secret leaves can be written and never read.
	Secret bool
	// Event nodes are a notification or part of one.
	Event bool
	Class Class
	Type  *Type
	// Default is the zero Value where the leaf has none.
	Default Value
	// Constraints are for package rules to check.
	Constraints Constraints

	order  int
	byName map[string]*Node
	// protocol is the type of the only control-plane-protocol entry in which the node may exist.
	protocol string
	// hasDefaults and hasSecrets cover the node and all below it.
	hasDefaults, hasSecrets bool
	// classes has a bit for the Class of each leaf at or below the node.
	classes uint8

	// field is the node's index in its parent's struct, and structType its own struct.
	field      int
	structType reflect.Type
}

var compiled = sync.OnceValue(compile)

// Root returns the node above the top-level nodes and the notifications.
func Root() *Node { return compiled() }

// Child returns the child of that name, which may have its module as a prefix, or nil.
func (n *Node) Child(name string) *Node {
	module, local, qualified := strings.Cut(name, ":")
	if !qualified {
		return n.byName[name]
	}
	if child := n.byName[local]; child != nil && child.Module == module {
		return child
	}
	return nil
}

// HasValue reports whether the node is a leaf or a leaf-list.
func (n *Node) HasValue() bool { return n.Kind == Leaf || n.Kind == LeafList }

// Holds reports whether a leaf of the class lies at or below the node.
func (n *Node) Holds(class Class) bool { return n.classes&(1<<class) != 0 }

// Significant reports whether an instance of the node means something even when it holds nothing.
func (n *Node) Significant() bool { return n.Kind == List || n.Presence }

// String returns the node's path, without prefixes or keys.
func (n *Node) String() string {
	if n.Parent == nil {
		return "/"
	}
	return join(n.Parent.String(), n.Name)
}

func join(parent, name string) string { return strings.TrimSuffix(parent, "/") + "/" + name }

// Field returns the node's field in the generated struct of its parent.
func (n *Node) Field(parent reflect.Value) reflect.Value { return parent.Field(n.field) }

// excludes reports whether two siblings lie in different cases of one choice.
func (n *Node) excludes(other *Node) bool { return n.Constraints.Excludes(&other.Constraints) }
