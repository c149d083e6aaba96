package schema

import (
	"errors"
	"slices"
	"strings"
)

// Inspection is what can be read of a whole configuration that may have mistakes.
type Inspection struct {
	// Tree lacks the nodes that are refused.
	Tree *Data
	// Problems is empty if DecodeTree takes the text.
	Problems []Problem

	text    []byte
	most    int
	offsets map[string]int
}

// Problem is one mistake in the text of a configuration.
type Problem struct {
	*Error
	// Offset is that of the name or value in the text.
	Offset int
	// Lost is the path of the node that Tree lacks for it, or that a misspelt name may have meant, or "".
	Lost string
}

// Inspect is DecodeTree for people: it reads on after a mistake, until it has found so many.
func Inspect(text []byte, most int) *Inspection {
	in := &Inspection{Tree: EmptyTree(), text: text, most: most, offsets: map[string]int{}}
	raw, err := checkJSON(text)
	if err != nil {
		in.Problems = []Problem{{Error: &Error{Path: "/", Reason: err.Error()}}}
	} else if tree := in.object(nil, raw); tree != nil {
		in.Tree = tree
	}
	return in
}

// Locate returns the offset of the node whose path starts the text, or else of the nearest one above it
// that is written, and that node's path. The path is "" if there is none.
func (in *Inspection) Locate(text string) (offset int, path string) {
	for end := len(text); end > 0; end = strings.LastIndexAny(text[:end], "/[:") {
		if offset, written := in.offsets[text[:end]]; written {
			return offset, text[:end]
		}
	}
	return 0, ""
}

// offset relies on raw being a slice of the text, so that both have the same end of capacity.
func (in *Inspection) offset(raw rawJSON) int { return cap(in.text) - cap(raw) }

func (in *Inspection) full() bool { return len(in.Problems) >= in.most }

func (in *Inspection) refuse(raw rawJSON, lost string, err error) {
	if refusal, ok := errors.AsType[*Error](err); ok && !in.full() {
		in.Problems = append(in.Problems, Problem{refusal, in.offset(raw), lost})
	}
}

// object returns nil for an entry that has no valid keys, though it reads the rest of it.
func (in *Inspection) object(at Path, raw rawJSON) *Data {
	node := at.Node()
	if !raw.isObject() {
		in.refuse(raw, at.String(), wrongShape(at, takesObject, raw))
		if node.Presence {
			return &Data{Node: node} // Whatever its value, it was meant to be there.
		}
		return nil
	}
	names, values, strays := sortMembers(node, raw)
	at, err := withKeys(at, values)
	path := at.String()
	meantKey := in.strays(at, strays)
	if err != nil {
		in.keys(at, raw, values, meantKey, err)
	}
	d := &Data{Node: node}
	if node.Kind == List && err == nil {
		d = at[len(at)-1].instance()
		if _, repeated := in.offsets[path]; repeated {
			err = Errorf(path, entryTwice)
			in.refuse(raw, "", err)
		} else {
			in.offsets[path] = in.offset(raw)
		}
	}
	for i, child := range node.Children {
		if values[i] == nil || in.full() {
			continue
		}
		if err == nil {
			in.offsets[join(path, child.Name)] = in.offset(names[i])
		}
		if !child.IsKey {
			d.Children = append(d.Children, in.instances(append(slices.Clip(at), Step{Node: child}), values[i], err == nil)...)
		}
	}
	if err != nil {
		return nil
	}
	sortSiblings(d.Children)
	return d.with(d.Children)
}

// stray is a member that an object cannot have.
type stray struct {
	name, value rawJSON
	// previous is the last member before it that is a node.
	previous *Node
	// follows says that the member just before it is a stray too.
	follows bool
}

// sortMembers returns an object's names and values in the order of the node's children, and the rest.
func sortMembers(node *Node, raw rawJSON) (names, values []rawJSON, strays []stray) {
	names, values = make([]rawJSON, len(node.Children)), make([]rawJSON, len(node.Children))
	var next stray
	for item := range raw.items() {
		if next.name == nil {
			next.name = item
			continue
		}
		child := node.Child(next.name.text())
		fits := child != nil && child.Config && values[child.order] == nil
		if next.value = item; fits {
			names[child.order], values[child.order] = next.name, item
		} else {
			strays = append(strays, next)
		}
		if next.name, next.follows = nil, child == nil; child != nil {
			next.previous = child
		}
	}
	return names, values, strays
}

// strays reports whether one of them looks like a misspelt key of the entry.
func (in *Inspection) strays(at Path, strays []stray) (meantKey bool) {
	node, path := at.Node(), at.String()
	for _, s := range strays {
		name := s.name.text()
		switch child := node.Child(name); {
		case in.full():
		case child != nil:
			in.refuse(s.name, "", Errorf(path, "%s", child.explainUnwanted()))
		case s.follows && (joinsValue(name, s.value) || node.mayBeSecret(name, s.value, s.previous)):
			// It may be a piece of a key, also of one that is in the wrong place, as in {password: ab,cd}.
		default:
			lost := ""
			if meant := node.byName[nearest(localName(name), node.childNames(true))]; meant != nil {
				lost, meantKey = join(path, meant.Name), meantKey || meant.IsKey
			}
			in.refuse(s.name, lost, Errorf(path, "%s", node.explainStray(name, s.value, s.previous)))
		}
	}
	return meantKey
}

// keys reports why an entry has no valid keys: each one that is refused, or else the first error.
func (in *Inspection) keys(at Path, entry rawJSON, values []rawJSON, meantKey bool, first error) {
	node, before := at.Node(), len(in.Problems)
	list := join(at[:len(at)-1].String(), node.Name)
	for i, key := range node.Keys {
		if values[i] != nil {
			_, err := decodeLeaf(append(slices.Clip(at), Step{Node: key}), values[i])
			in.refuse(values[i], list, err)
		}
	}
	switch {
	case len(in.Problems) > before:
	case meantKey:
		in.Problems[before-1].Lost = list
	default:
		in.refuse(entry, list, first)
	}
}

// instances leaves no offsets behind unless the node is kept.
func (in *Inspection) instances(at Path, raw rawJSON, kept bool) (found []*Data) {
	if !kept {
		defer func(offsets map[string]int) { in.offsets = offsets }(in.offsets)
		in.offsets = map[string]int{}
	}
	switch node := at.Node(); {
	case node.Kind == Container:
		found = append(found, in.object(at, raw))
	case node.Kind == List && raw.isArray():
		for item := range raw.items() {
			if !in.full() {
				found = append(found, in.object(at, item))
			}
		}
	case node.Kind == LeafList && raw.isArray():
		found = append(found, in.leafList(at, raw))
	default:
		var err error
		found, err = decodeInstances(at, raw)
		in.refuse(raw, at.String(), err)
	}
	return slices.DeleteFunc(found, func(d *Data) bool { return d == nil })
}

func (in *Inspection) leafList(at Path, raw rawJSON) *Data {
	list, seen := &Data{Node: at.Node()}, map[Value]bool{}
	for item := range raw.items() {
		switch leaf, err := decodeLeaf(at, item); {
		case err != nil:
			in.refuse(item, "", err)
		case seen[leaf.Value]:
			in.refuse(item, "", valueTwice(at, leaf))
		default:
			seen[leaf.Value], list.Children = true, append(list.Children, leaf)
		}
	}
	return list.with(list.Children)
}
