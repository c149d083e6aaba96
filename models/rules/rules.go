// Package rules checks what holds between the nodes of a configuration: leafrefs, must, when,
// mandatory nodes, choices, the sizes of lists, unique, and config false. The type of each value is
// the business of package schema.
//
// Most rules are read from the models. Each must and when is written out in conditions.go instead,
// since that gives a reason in an operator's words, and since the bindings lose those that a refine
// or a deviation adds. A test holds that table against the YANG source.
package rules

import (
	"cmp"
	"errors"
	"reflect"
	"slices"
	"sync"

	"mcastd/models"
	"mcastd/models/schema"
)

// Check returns a *schema.Error if the configuration breaks a rule, and always the same one for the
// same configuration. Its time is linear in the size of the configuration, which it does not change.
func Check(root *models.Root) error { return standard().check(root) }

// Violation is one broken rule.
type Violation struct {
	*schema.Error
	// Subject is the path of the node that breaks it, which may be absent. The error names that or its parent.
	Subject string
}

// CheckAll is Check for people: it returns every broken rule, at most one for a node, in the order of their paths.
func CheckAll(root *models.Root) []Violation {
	var all []Violation
	c := checker{ruleSet: standard(), targets: make(map[targetSet]map[string]bool), all: &all}
	_ = c.children(&place{node: c.top, value: reflect.ValueOf(root)}) // Every error goes to all.
	slices.SortFunc(all, func(a, b Violation) int {
		return cmp.Or(cmp.Compare(a.Subject, b.Subject), cmp.Compare(a.Reason, b.Reason))
	})
	return all
}

var standard = sync.OnceValue(func() *ruleSet { return newRuleSet(schema.Root(), conditions) })

// ruleSet is a schema with its conditions.
type ruleSet struct {
	top        *schema.Node
	conditions map[*schema.Node][]condition
	// checked has, for each node, the children that can break a rule. Most leaves cannot.
	checked map[*schema.Node][]checkedChild
}

type checkedChild struct {
	*schema.Node
	// bindsAbsent means that it can break a rule by not being there.
	bindsAbsent bool
}

func newRuleSet(top *schema.Node, byPath map[string][]condition) *ruleSet {
	r := &ruleSet{top: top, conditions: map[*schema.Node][]condition{}, checked: map[*schema.Node][]checkedChild{}}
	for path, list := range byPath {
		r.conditions[nodeAt(path)] = list
	}
	r.findBinding(top)
	return r
}

// findBinding fills in checked below a node, and reports whether the node binds when it is absent.
func (r *ruleSet) findBinding(n *schema.Node) (binds bool) {
	for _, child := range n.Children {
		bindsAbsent := child.Config && r.findBinding(child)
		binds = binds || bindsAbsent || child.Config && inMandatoryChoice(child)
		free := child.Config && child.Kind == schema.Leaf && !bindsAbsent && child.Constraints.Leafref == nil && len(r.conditions[child]) == 0
		if !free && !child.Event {
			r.checked[n] = append(r.checked[n], checkedChild{child, bindsAbsent})
		}
	}
	return binds && !n.Significant() || n.Constraints.Mandatory || n.Constraints.MinElements > 0 || r.checksDefault(n)
}

// checksDefault reports whether a leaf's default takes part as if it were set (RFC 7950 §6.4.1).
func (r *ruleSet) checksDefault(n *schema.Node) bool {
	return n.Default.Kind != schema.None && len(r.conditions[n]) > 0
}

func (r *ruleSet) check(root *models.Root) error {
	c := checker{ruleSet: r, targets: make(map[targetSet]map[string]bool)}
	return c.children(&place{node: r.top, value: reflect.ValueOf(root)})
}

// checker holds what one check has looked up so far.
type checker struct {
	*ruleSet
	targets map[targetSet]map[string]bool
	// all is nil if the check ends at the first error.
	all *[]Violation
}

// report returns the error of a place, or else notes it so that the check goes on.
func (c *checker) report(at *place, err error) error {
	if err == nil || c.all == nil {
		return err
	}
	if refusal, ok := errors.AsType[*schema.Error](err); ok {
		*c.all = append(*c.all, Violation{refusal, at.path()})
	}
	return nil
}

// children checks what lies in a container or a list entry.
func (c *checker) children(parent *place) error {
	chosen, err := checkChoices(parent)
	if err = c.report(parent, err); err != nil {
		return err
	}
	fields := reflect.Indirect(parent.value)
	for _, child := range c.checked[parent.node] {
		n := child.Node
		switch {
		case !child.bindsAbsent && (!fields.IsValid() || n.Field(fields).IsZero()):
		case !n.Config:
			if at := parent.child(n); at.exists() {
				err = at.errorf("this is state, which cannot be configured")
			}
		case !chosen.takes(n.Constraints.Cases):
		case n.Kind == schema.Leaf:
			err = c.leaf(parent.child(n))
		case n.Kind == schema.Container:
			err = c.container(parent.child(n))
		default:
			err = c.list(parent.child(n))
		}
		if err == nil {
			continue
		}
		if err = c.report(new(parent.child(n)), err); err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) leaf(at place) error {
	switch {
	case at.exists() || c.checksDefault(at.node):
		return c.value(&at)
	case at.node.Constraints.Mandatory:
		return at.parent.errorf("%s must be set", at.node.Name)
	}
	return nil
}

func (c *checker) value(at *place) error {
	if err := c.leafref(at); err != nil {
		return err
	}
	return c.checkConditions(at)
}

func (c *checker) container(at place) error {
	switch {
	case at.exists():
		if err := c.report(&at, c.checkConditions(&at)); err != nil {
			return err
		}
	case at.node.Presence || len(c.conditions[at.node]) > 0:
		return nil
	}
	// An absent container with no meaning of its own may still lack a mandatory node (RFC 7950 §3).
	return c.children(&at)
}

// list checks a list or a leaf-list.
func (c *checker) list(at place) error {
	entries := at.entries()
	name, bounds := at.node.Name, &at.node.Constraints
	switch count := uint64(len(entries)); {
	case count < bounds.MinElements:
		return at.parent.errorf("%s has %d entries, and needs at least %d", name, count, bounds.MinElements)
	case count > bounds.MaxElements:
		return at.parent.errorf("%s has %d entries, and may have at most %d", name, count, bounds.MaxElements)
	}
	var first error
	for i := range entries {
		// Entries come in a map's order, so the least message stands for the first.
		if err := c.report(&entries[i], c.entry(&entries[i])); err != nil && (first == nil || err.Error() < first.Error()) {
			first = err
		}
	}
	if first != nil {
		return first
	}
	return checkUnique(at.node, entries)
}

func (c *checker) entry(at *place) error {
	if at.node.Kind == schema.LeafList {
		return c.value(at)
	}
	if err := c.report(at, c.checkConditions(at)); err != nil {
		return err
	}
	return c.children(at)
}

func (c *checker) checkConditions(at *place) error {
	for _, holds := range c.conditions[at.node] {
		if err := holds(at); err != nil {
			return err
		}
	}
	return nil
}
