package schema

import (
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// Constraints are what the models ask of a node beyond its type, except for must and when.
type Constraints struct {
	// Mandatory is set on a leaf that must have a value.
	Mandatory bool
	// MinElements and MaxElements bound a list or a leaf-list.
	MinElements, MaxElements uint64
	// Unique holds the relative paths of the leaves of each unique statement.
	Unique [][]string
	// Leafref is nil unless the leaf's value must exist elsewhere.
	Leafref *Leafref
	// Cases are those in which the node lies below its parent, the outermost first.
	Cases []Case
}

// Case is a case of a choice.
type Case struct {
	Choice, Name string
	IsDefault    bool
	// Mandatory says that the choice needs one of its cases.
	Mandatory bool
}

// Leafref is the path of a leafref. The models have none with a predicate on configuration.
type Leafref struct {
	// Up counts the leading steps to a parent. With none, the path starts at the root.
	Up    int
	Names []string
}

// Excludes reports whether two siblings lie in different cases of one choice.
func (c *Constraints) Excludes(other *Constraints) bool {
	for i := range min(len(c.Cases), len(other.Cases)) {
		if c.Cases[i] != other.Cases[i] {
			return c.Cases[i].Choice == other.Cases[i].Choice
		}
	}
	return false
}

func constraintsOf(entry *yang.Entry, cases []Case) Constraints {
	c := Constraints{Mandatory: entry.Mandatory == yang.TSTrue, Leafref: parseLeafref(entry.Type), Cases: cases}
	if entry.ListAttr != nil {
		c.MinElements, c.MaxElements = entry.ListAttr.MinElements, entry.ListAttr.MaxElements
	}
	for _, statement := range entry.Extra["unique"] {
		// The bindings carry the schema as JSON, so each statement comes back as a plain object.
		fields, _ := statement.(map[string]any)
		if argument, ok := fields["Name"].(string); ok {
			c.Unique = append(c.Unique, strings.Fields(argument))
		}
	}
	return c
}

func parseLeafref(t *yang.YangType) *Leafref {
	if t == nil || t.Kind != yang.Yleafref || t.OptionalInstance {
		return nil
	}
	var ref Leafref
	for step := range strings.SplitSeq(strings.TrimPrefix(t.Path, "/"), "/") {
		if step == ".." {
			ref.Up++
		} else {
			ref.Names = append(ref.Names, localName(step))
		}
	}
	return &ref
}
