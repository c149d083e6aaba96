package schema

import "slices"

const (
	// Placeholder is what a read shows for a key. Writing it keeps the key that is stored.
	Placeholder = "********"
	// hexPlaceholder is the same bytes, for a leaf whose type would not allow the other.
	hexPlaceholder = "2a:2a:2a:2a:2a:2a:2a:2a"
)

func (n *Node) placeholder() Value {
	if n.Type.Name == "hex-string" {
		return TextValue(hexPlaceholder)
	}
	return TextValue(Placeholder)
}

// Visible returns a configuration as clients read it: with the defaults that are in use (RFC 7950
// §7.6.1), and a placeholder for each key. See Model on concurrent use.
func (d *Data) Visible() *Data {
	node := d.Node
	switch {
	case node.Secret:
		return &Data{Node: node, Value: node.placeholder()}
	case node.HasValue() || !node.hasDefaults && !node.hasSecrets:
		return d
	}
	cache := d.cache()
	if cache.visible != nil {
		return cache.visible
	}
	children := make([]*Data, 0, len(d.Children))
	for _, child := range node.Children {
		start, end := span(d.Children, child)
		for _, instance := range d.Children[start:end] {
			children = append(children, instance.Visible())
		}
		if start < end || !d.defaultsApply(child) {
			continue
		}
		if child.Kind == Leaf {
			children = append(children, &Data{Node: child, Value: child.Default})
		} else if filled := (&Data{Node: child}).Visible(); filled != nil {
			children = append(children, filled)
		}
	}
	cache.visible = d.with(children)
	return cache.visible
}

// defaultsApply reports whether the defaults at and below a child that d lacks are in use.
func (d *Data) defaultsApply(child *Node) bool {
	if !child.hasDefaults || child.Significant() || child.protocol != "" && d.Children[0].Value.Text != child.protocol {
		return false
	}
	for level, within := range child.Constraints.Cases {
		active := within.IsDefault
		for _, sibling := range d.Children {
			if cases := sibling.Node.Constraints.Cases; len(cases) > level && cases[level].Choice == within.Choice {
				active = cases[level] == within
			}
		}
		if !active {
			return false
		}
	}
	return true
}

// KeepSecrets returns a whole tree with each placeholder exchanged for the key that the stored tree,
// which may be nil, has at the same path.
func (d *Data) KeepSecrets(stored *Data) (*Data, error) { return keepSecrets(nil, stored, d) }

func keepSecrets(parents []*Data, stored, d *Data) (*Data, error) {
	if d == stored || !d.Node.hasSecrets {
		return d, nil
	}
	if d.Node.Parent != nil {
		parents = append(parents, d)
	}
	if d.Node.Secret {
		if d.Value != d.Node.placeholder() {
			return d, nil
		}
		if stored != nil {
			return stored, nil
		}
		var path Path
		for _, parent := range parents {
			path = append(path, stepTo(parent))
		}
		return nil, Errorf(path.String(), "the placeholder keeps the stored key, but none is stored here: give the key itself")
	}
	children := make([]*Data, 0, len(d.Children))
	for old, child := range Pairs(stored, d) {
		if child == nil {
			continue
		}
		child, err := keepSecrets(parents, old, child)
		if err != nil {
			return nil, err
		}
		children = append(children, child)
	}
	if slices.Equal(children, d.Children) {
		return d, nil
	}
	return d.with(children), nil
}
