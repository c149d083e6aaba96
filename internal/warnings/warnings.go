// Package warnings finds what is valid in a configuration and cannot work, or is unlikely to be meant.
package warnings

import (
	"fmt"
	"iter"
	"strings"

	"mcastd/models/schema"
)

// Warning is a remark on one node. It never holds a secret.
type Warning struct {
	Path, Reason string
}

// Find returns the warnings that need no host, for a valid configuration. Written reports whether the
// file has a path: a tree drops an empty container, but in a file that shows what its author expects.
func Find(tree *schema.Data, written func(path string) bool) []Warning {
	f := &finder{root: node{Data: tree}, written: written}
	f.unsignedPeers()
	f.bareInterfaces()
	for _, family := range families {
		f.modes(family)
		f.rps(family)
		f.unservedMembers(family)
	}
	f.acls()
	return f.found
}

type finder struct {
	root    node
	written func(string) bool
	found   []Warning
}

func (f *finder) warn(at node, format string, arguments ...any) {
	f.found = append(f.found, Warning{at.path(), fmt.Sprintf(format, arguments...)})
}

// node is an instance with the way back to the root. Its Data is nil if it is absent.
type node struct {
	*schema.Data
	parent *node
}

func (n node) exists() bool { return n.Data != nil }

func (n node) path() string {
	if n.parent == nil {
		return ""
	}
	step := schema.Step{Node: n.Node}
	for _, key := range n.Children[:len(n.Node.Keys)] {
		step.Keys = append(step.Keys, key.Value)
	}
	return n.parent.path() + schema.Path{step}.String()
}

// all returns the instances at a relative path without keys. It panics if the models lack the path.
func (n node) all(path string) (found []node) {
	if !n.exists() {
		return nil
	}
	name, rest, deeper := strings.Cut(path, "/")
	wanted := n.Node.Child(name)
	if wanted == nil {
		panic("warnings: " + n.Node.String() + " has no " + name)
	}
	for _, child := range n.Children {
		switch {
		case child.Node != wanted:
		case deeper:
			found = append(found, node{child, &n}.all(rest)...)
		default:
			found = append(found, node{child, &n})
		}
	}
	return found
}

func (n node) get(path string) node {
	if found := n.all(path); len(found) > 0 {
		return found[0]
	}
	return node{}
}

func (n node) has(path string) bool { return n.get(path).exists() }

// text returns the value of a leaf, or "" if it is not set.
func (n node) text(path string) string {
	if leaf := n.get(path); leaf.exists() {
		return leaf.Value.String()
	}
	return ""
}

// leaves yields every leaf below the node, and each value of a leaf-list as one.
func (n node) leaves() iter.Seq[node] {
	return func(yield func(node) bool) { n.visit(yield) }
}

func (n node) visit(yield func(node) bool) bool {
	if n.Node.Kind == schema.Leaf {
		return yield(n)
	}
	for _, child := range n.Children {
		if n.Node.Kind == schema.LeafList {
			if !yield(node{child, n.parent}) {
				return false
			}
		} else if !(node{child, &n}).visit(yield) {
			return false
		}
	}
	return true
}
