package rules

import (
	"net/netip"
	"strings"

	"mcastd/models/schema"
)

// targetSet names the values that a leafref leads to from one starting place.
type targetSet struct {
	start *place
	ref   *schema.Leafref
}

func (c *checker) leafref(at *place) error {
	ref := at.node.Constraints.Leafref
	if ref == nil {
		return nil
	}
	start := at
	for steps := 0; start.parent != nil && (ref.Up == 0 || steps < ref.Up); steps++ {
		start = start.parent
	}
	set := targetSet{start, ref}
	if c.targets[set] == nil {
		c.targets[set] = make(map[string]bool)
		collect(start, ref.Names, c.targets[set])
	}
	if c.targets[set][at.text()] {
		return nil
	}
	list := strings.Join(ref.Names[:len(ref.Names)-1], "/")
	if ref.Up == 0 {
		list = "/" + list
	}
	return errMissing(at, list)
}

func errMissing(at *place, list string) error {
	if address, err := netip.ParseAddr(at.text()); err == nil && list == "/interfaces/interface" {
		return at.parent.errorf("%s is an address, and this takes the name of an interface%s", at.shown(), addressLeaf(at.node, address))
	}
	return at.parent.errorf("%s is not in %s: add it there, or remove what refers to it", at.shown(), list)
}

// addressLeaf names the node that takes an address in place of an interface, if there is one.
func addressLeaf(leaf *schema.Node, address netip.Addr) string {
	parent, byFamily := leaf.Parent, "ipv6-address"
	if leaf.IsKey {
		parent = parent.Parent
	}
	if address.Is4() {
		byFamily = "ipv4-address"
	}
	for _, name := range []string{"source-address", byFamily, "address"} {
		if other := parent.Child(name); other != nil && other.Config && !other.IsKey {
			return ": for an address, use " + name
		}
	}
	return ""
}

func collect(from *place, names []string, values map[string]bool) {
	switch {
	case (from.node.Kind == schema.List || from.node.Kind == schema.LeafList) && !from.isEntry:
		entries := from.entries()
		for i := range entries {
			collect(&entries[i], names, values)
		}
	case len(names) > 0:
		collect(from.down(names[0]), names[1:], values)
	case from.exists():
		values[from.text()] = true
	}
}
