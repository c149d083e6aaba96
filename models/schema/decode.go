package schema

import (
	"slices"
	"strings"

	"mcastd/models"
)

// Decode reads a whole configuration in RFC 7951 JSON, and checks its types. It refuses a Placeholder,
// since no key is stored that it could stand for.
func Decode(text []byte) (*models.Root, error) {
	tree, err := DecodeTree(text)
	if err != nil {
		return nil, err
	}
	if tree, err = tree.KeepSecrets(nil); err != nil {
		return nil, err
	}
	return tree.Model(), nil
}

// DecodeTree reads a whole configuration. Module prefixes may be left out, and a scalar may have any
// JSON type, as long as its text is a valid value.
func DecodeTree(text []byte) (*Data, error) {
	raw, err := checkJSON(text)
	if err != nil {
		return nil, Errorf("/", "%v", err)
	}
	return decodeObject(nil, raw)
}

// decodeInstances reads the value of the node at which the path ends: all entries of a list, or at most
// one instance of anything else.
func decodeInstances(at Path, raw rawJSON) ([]*Data, error) {
	var d *Data
	var err error
	switch at.Node().Kind {
	case List:
		return decodeList(at, raw)
	case Container:
		d, err = decodeObject(at, raw)
	case LeafList:
		d, err = decodeLeafList(at, raw)
	case Leaf:
		d, err = decodeLeaf(at, raw)
	}
	if d == nil {
		return nil, err
	}
	return []*Data{d}, err
}

func decodeList(at Path, raw rawJSON) ([]*Data, error) {
	if !raw.isArray() {
		return nil, wrongShape(at, "a list takes an array of entries", raw)
	}
	var entries []*Data
	for item := range raw.items() {
		entry, err := decodeObject(at, item)
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry)
	}
	sorted := slices.SortedFunc(slices.Values(entries), compareSiblings)
	for i := 1; i < len(sorted); i++ {
		if compareSiblings(sorted[i-1], sorted[i]) == 0 {
			return nil, Errorf(append(slices.Clone(at[:len(at)-1]), stepTo(sorted[i])).String(), entryTwice)
		}
	}
	return entries, nil
}

// decodeObject reads a container or one entry, whose keys may be in the path, in the object or in both.
func decodeObject(at Path, raw rawJSON) (*Data, error) {
	if !raw.isObject() {
		return nil, wrongShape(at, takesObject, raw)
	}
	node := at.Node()
	values := make([]rawJSON, len(node.Children))
	stray := ""
	var previous *Node
	for name, value := range raw.members() {
		child := node.Child(name)
		switch {
		case child != nil && child.Config && values[child.order] == nil:
			values[child.order] = value
		case stray != "":
		case child == nil:
			stray = node.explainStray(name, value, previous)
		default:
			stray = child.explainUnwanted()
		}
		previous = child
	}
	// The keys come first, so that every other error can name its entry.
	at, err := withKeys(at, values)
	if stray != "" {
		return nil, Errorf(at.String(), "%s", stray)
	}
	if err != nil {
		return nil, err
	}
	d := &Data{Node: node}
	if node.Kind == List {
		d = at[len(at)-1].instance()
	}
	for _, child := range node.Children[len(node.Keys):] {
		if values[child.order] == nil {
			continue
		}
		instances, err := decodeInstances(append(at, Step{Node: child}), values[child.order])
		if err != nil {
			return nil, err
		}
		d.Children = append(d.Children, instances...)
	}
	sortSiblings(d.Children)
	return d.with(d.Children), nil
}

const (
	readOnly    = "state (config false), which cannot be set"
	entryTwice  = "the entry is given twice"
	takesObject = "this takes an object"
)

// withKeys returns the path with the keys of the entry at its end filled in, as far as they are valid.
func withKeys(at Path, values []rawJSON) (Path, error) {
	node := at.Node()
	if node.Kind != List {
		return at, nil
	}
	keys := make([]Value, len(node.Keys))
	copy(keys, at[len(at)-1].Keys)
	at = append(slices.Clone(at[:len(at)-1]), Step{Node: node, Keys: keys})
	for i, key := range node.Keys {
		if values[i] == nil {
			if keys[i].Kind == None {
				return at, Errorf(at.String(), "an entry lacks its key %s", key.Name)
			}
			continue
		}
		leaf, err := decodeLeaf(append(at, Step{Node: key}), values[i])
		switch {
		case err != nil:
			return at, err
		case keys[i].Kind != None && keys[i] != leaf.Value:
			return at, keyConflict(at, leaf)
		case leaf.Value.Text == anyName && !key.Type.hasStar():
			return at, Errorf(at.String(), "the key %s cannot be *, which is a wildcard in a path", key.Name)
		}
		keys[i] = leaf.Value
	}
	return at, nil
}

func keyConflict(entry Path, key *Data) error {
	return Errorf(entry.String(), "the key %s is %s in the value, which differs from the path", key.Node.Name, quote(key.Value.String()))
}

func decodeLeafList(at Path, raw rawJSON) (*Data, error) {
	items := slices.Values([]rawJSON{raw})
	if raw.isArray() {
		items = raw.items()
	}
	list := &Data{Node: at.Node()}
	seen := map[Value]bool{}
	for item := range items {
		leaf, err := decodeLeaf(at, item)
		if err != nil {
			return nil, err
		}
		if seen[leaf.Value] {
			return nil, valueTwice(at, leaf)
		}
		seen[leaf.Value], list.Children = true, append(list.Children, leaf)
	}
	return list.with(list.Children), nil
}

func valueTwice(at Path, leaf *Data) error {
	return Errorf(at.String(), "%s is given twice", quote(leaf.Value.String()))
}

func decodeLeaf(at Path, raw rawJSON) (*Data, error) {
	node := at.Node()
	if node.Type.isEmpty() {
		if raw.isArray() {
			if items := raw.firstItems(2); len(items) == 1 && items[0].isNull() {
				raw = items[0]
			}
		}
		if raw.isNull() {
			return &Data{Node: node, Value: Value{Kind: Empty}}, nil
		}
	}
	if raw.isObject() || raw.isArray() || raw.isNull() {
		return nil, wrongShape(at, "the value must be "+node.Type.String(), raw)
	}
	value, err := node.Parse(raw.text())
	if err != nil {
		return nil, Errorf(at.String(), "%v", err)
	}
	return &Data{Node: node, Value: value}, nil
}

func wrongShape(at Path, wanted string, raw rawJSON) error {
	hint := ""
	switch {
	case raw.isNull() && at.Node().Presence:
		hint = "; to turn it on write {}, and to remove it, delete it"
	case raw.isNull():
		hint = "; to remove it, delete it"
	case raw.isString() && (len(at) == 0 || strings.ContainsAny(raw.text(), "{\n")):
		hint = "; a client sends a whole file as one string when the file is not valid JSON, so check its syntax"
	case raw.isObject() && at.Node().Kind == List:
		hint = "; put each entry in [ ], or in YAML after a dash"
	case !raw.isArray() && !at.Node().HasValue():
		hint = at.Node().explainObject()
	}
	return Errorf(at.String(), "%s, not %s%s", wanted, raw.describe(), hint)
}
