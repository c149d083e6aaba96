package schema

import "slices"

// wrap returns a whole tree that has only the children, below an exact path.
func wrap(path Path, children []*Data) *Data {
	children = slices.Clone(children)
	sortSiblings(children)
	for _, step := range slices.Backward(path) {
		parent := step.instance()
		if parent = parent.with(append(parent.Children, children...)); parent == nil {
			children = nil
		} else {
			children = []*Data{parent}
		}
	}
	return &Data{Node: Root(), Children: children}
}

// Merge returns the tree after an update of its root with another whole tree.
func (d *Data) Merge(patch *Data) *Data { return merge(d, patch) }

// merge returns base with what patch has. New entries go at the end of an ordered list, and a node of one
// case of a choice removes those of the others (RFC 7950 §7.9).
func merge(base, patch *Data) *Data {
	switch base.Node.Kind {
	case Leaf:
		if base.Value == patch.Value {
			return base
		}
		return patch
	case LeafList:
		return mergeLeafList(base, patch)
	default:
	}
	children := slices.Clone(base.Children)
	var added []*Data
	find := finder(base.Children, len(patch.Children))
	for _, child := range patch.Children {
		if at, found := find(child); found {
			children[at] = merge(children[at], child)
		} else {
			added = append(added, child)
		}
	}
	for _, child := range added {
		if len(child.Node.Constraints.Cases) > 0 {
			children = slices.DeleteFunc(children, func(old *Data) bool {
				_, alsoInPatch := locate(patch.Children, old)
				return old.Node.excludes(child.Node) && !alsoInPatch
			})
		}
	}
	if len(added) == 1 {
		at, _ := locate(children, added[0])
		children = slices.Insert(children, at, added[0])
	} else if len(added) > 1 {
		children = append(children, added...)
		sortSiblings(children)
	}
	if slices.Equal(children, base.Children) {
		return base
	}
	return base.with(children)
}

// finder returns locate for one set of siblings. It indexes an ordered list that is searched often.
func finder(siblings []*Data, searches int) func(like *Data) (int, bool) {
	var index map[string]int
	name := func(d *Data) string { return Path{stepTo(d)}.String() }
	return func(like *Data) (int, bool) {
		if !like.Node.Ordered || searches == 1 {
			return locate(siblings, like)
		}
		if index == nil {
			index = make(map[string]int, len(siblings))
			for i, sibling := range siblings {
				index[name(sibling)] = i
			}
		}
		at, found := index[name(like)]
		return at, found
	}
}

// mergeLeafList adds to the collection, as the gNMI specification asks of an update (§3.4.4).
func mergeLeafList(base, patch *Data) *Data {
	present := make(map[Value]bool, len(base.Children))
	for _, item := range base.Children {
		present[item.Value] = true
	}
	items := slices.Clip(base.Children)
	for _, item := range patch.Children {
		if !present[item.Value] {
			items = append(items, item)
		}
	}
	return base.with(items)
}

// remove returns d with substitute, which may be nil, in the place of all that the path names below it.
func remove(d *Data, path Path, substitute *Data) *Data {
	if len(path) == 0 {
		if d.Node.Parent == nil {
			return EmptyTree()
		}
		return substitute
	}
	start, end := path[0].candidates(d.Children)
	var kept []*Data
	for _, child := range d.Children[start:end] {
		if path[0].matches(child) {
			child = remove(child, path[1:], substitute)
		}
		if child != nil {
			kept = append(kept, child)
		}
	}
	if slices.Equal(kept, d.Children[start:end]) {
		return d
	}
	return d.with(slices.Concat(d.Children[:start], kept, d.Children[end:]))
}
