package schema

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"mcastd/models"
)

const (
	anyName  = "*"
	anyDepth = "..."
	// maxElements is well above the depth of the models.
	maxElements = 32
)

// Query is what a path in a request asks for.
type Query struct {
	// Origin is the one that the client gave, to answer in.
	Origin string
	// Paths has one element, unless wildcards stand for the names of nodes.
	Paths []Path
	// Searched means that they do, so that finding the paths took a search of the models.
	Searched bool
}

// Resolve finds the nodes that a path and its prefix name, for reading.
func Resolve(prefix, path *gpb.Path) (Query, error) {
	r := resolver{}
	return r.resolve(prefix, path)
}

type resolver struct {
	// writing takes * as itself in a key that can have that value.
	writing bool
	elems   []*gpb.PathElem
	found   []Path
	// tried keeps a path with many wildcards from taking exponential time.
	tried map[attempt]bool
	// failure is the one that came furthest along elems.
	failure  error
	failedAt int
	// wildcards says whether any stands for the name of a node.
	wildcards bool
}

type attempt struct {
	node *Node
	next int
}

func (r *resolver) resolve(prefix, path *gpb.Path) (Query, error) {
	origin := cmp.Or(prefix.GetOrigin(), path.GetOrigin())
	for _, part := range []*gpb.Path{prefix, path} {
		if len(part.GetElem()) == 0 && len(part.GetElement()) > 0 { //nolint:staticcheck // Ignoring it would name the root.
			return Query{}, Errorf("/", "the path is in the field element, which gNMI 0.4 replaced with elem")
		}
		elems := part.GetElem()
		// Some clients make an empty element of a slash at the end.
		if last := len(elems) - 1; last >= 0 && elems[last].GetName() == "" && len(elems[last].GetKey()) == 0 {
			elems = elems[:last]
		}
		r.elems = append(r.elems, elems...)
	}
	switch {
	case len(r.elems) > maxElements:
		return Query{}, Errorf("/", "the path has more than %d elements", maxElements)
	case path.GetOrigin() != "" && path.GetOrigin() != origin:
		return Query{}, Errorf("/", "the prefix has the origin %s, and the path has %s", quote(origin), quote(path.GetOrigin()))
	case isModule(origin) && r.writing && len(r.elems) == 0:
		return Query{}, Errorf("/", "the root holds more than %s: name a node, or leave out the origin", origin)
	case origin != "" && origin != "openconfig" && origin != "rfc7951" && !isModule(origin):
		return Query{}, &Error{Path: "/", Fault: NoSuchNode,
			Reason: "there is no origin " + quote(origin) + ": leave it out, or use openconfig, rfc7951 or a module's name"}
	}
	r.wildcards = slices.ContainsFunc(r.elems, func(e *gpb.PathElem) bool { return e.GetName() == anyName || e.GetName() == anyDepth })
	if r.wildcards {
		r.tried = map[attempt]bool{}
	}
	r.match(nil, 0)
	if len(r.found) == 0 {
		return Query{}, r.failure
	}
	return Query{Origin: origin, Paths: withoutCovered(r.found), Searched: r.wildcards}, nil
}

func isModule(name string) bool {
	return slices.ContainsFunc(models.ΓModelData, func(model *gpb.ModelData) bool { return model.GetName() == name })
}

func (r *resolver) match(path Path, next int) {
	node := path.Node()
	if r.wildcards {
		if r.tried[attempt{node, next}] {
			return
		}
		r.tried[attempt{node, next}] = true
	}
	if next == len(r.elems) {
		r.found = append(r.found, slices.Clone(path))
		return
	}
	switch name := r.elems[next].GetName(); name {
	case "":
		r.fail(next, Errorf(path.String(), "the next element has no name"))
	case anyDepth:
		r.match(path, next+1)
		for _, child := range node.Children {
			if !child.Event && next+1 < len(r.elems) {
				r.match(append(path, Step{Node: child, Keys: make([]Value, len(child.Keys))}), next)
			}
		}
	case anyName:
		r.fail(next, &Error{Path: path.String(), Fault: NoSuchNode, Reason: "nothing here matches *"})
		for _, child := range node.Children {
			if child.Event == node.Event {
				r.enter(path, Step{Node: child}, next)
			}
		}
	default:
		if child := node.Child(name); child != nil {
			r.enter(path, Step{Node: child, Name: name}, next)
		} else if r.failure == nil || next > r.failedAt {
			r.fail(next, &Error{Path: path.String(), Fault: NoSuchNode, Reason: node.explainElement(name)})
		}
	}
}

func (r *resolver) fail(at int, err error) {
	if r.failure == nil || at >= r.failedAt {
		r.failure, r.failedAt = err, at
	}
}

func (r *resolver) enter(path Path, step Step, at int) {
	node, given := step.Node, r.elems[at].GetKey()
	step.Keys, step.KeyTexts = make([]Value, len(node.Keys)), make([]string, len(node.Keys))
	for _, name := range slices.Sorted(maps.Keys(given)) {
		key, text := node.Child(name), given[name]
		if key == nil || !key.IsKey {
			r.fail(at, Errorf(join(path.String(), node.Name), "there is no key %s: %s", quote(name), node.describeKeys()))
			return
		}
		if text == anyName && (!r.writing || !key.Type.hasStar()) {
			continue
		}
		value, err := key.Parse(text)
		if err != nil {
			r.fail(at, Errorf(join(path.String(), node.Name), "the key %s: %v", key.Name, err))
			return
		}
		step.Keys[key.order], step.KeyTexts[key.order] = value, text
	}
	r.match(append(path, step), at+1)
}

func (n *Node) describeKeys() string {
	if len(n.Keys) == 0 {
		return n.Name + " is not a list"
	}
	var names []string
	for _, key := range n.Keys {
		names = append(names, key.Name)
	}
	return "an entry is named by " + strings.Join(names, " and ")
}

// withoutCovered drops each path that lies wholly below another.
func withoutCovered(paths []Path) []Path {
	if len(paths) == 1 {
		return paths
	}
	all := make(map[string]bool, len(paths))
	for _, path := range paths {
		all[path.String()] = true
	}
	return slices.DeleteFunc(paths, func(path Path) bool {
		for length := range path {
			if all[path[:length].String()] {
				return true
			}
		}
		return false
	})
}
