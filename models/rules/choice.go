package rules

import (
	"slices"
	"strings"

	"mcastd/models/schema"
)

// choosers are the children of a container or a list entry that exist and lie in a case.
type choosers []*schema.Node

// checkChoices follows RFC 7950 §7.9: a choice has at most one case, and a mandatory one has exactly one.
func checkChoices(parent *place) (choosers, error) {
	var chosen choosers
	for _, n := range parent.node.Children {
		if len(n.Constraints.Cases) == 0 || !parent.has(n) {
			continue
		}
		for _, earlier := range chosen {
			if earlier.Constraints.Excludes(&n.Constraints) {
				return nil, parent.errorf("%s and %s cannot both be set: remove one", earlier.Name, n.Name)
			}
		}
		chosen = append(chosen, n)
	}
	for _, n := range parent.node.Children {
		for level, within := range n.Constraints.Cases {
			if !n.Config || !within.Mandatory || !chosen.takes(n.Constraints.Cases[:level]) {
				continue
			}
			if len(namesIn(chosen, level, within.Choice)) == 0 {
				return nil, parent.errorf("%s must be set", strings.Join(namesIn(parent.node.Children, level, within.Choice), " or "))
			}
		}
	}
	return chosen, nil
}

// takes reports whether all of some nested cases are chosen. Only then do the rules within them apply.
func (c choosers) takes(cases []schema.Case) bool {
	return len(cases) == 0 || slices.ContainsFunc(c, func(n *schema.Node) bool {
		return len(n.Constraints.Cases) >= len(cases) && slices.Equal(n.Constraints.Cases[:len(cases)], cases)
	})
}

// namesIn returns the names of the nodes that lie in a choice, which is nested at a level.
func namesIn(nodes []*schema.Node, level int, choice string) (names []string) {
	for _, n := range nodes {
		if cases := n.Constraints.Cases; len(cases) > level && cases[level].Choice == choice {
			names = append(names, n.Name)
		}
	}
	return names
}

func inMandatoryChoice(n *schema.Node) bool {
	return len(n.Constraints.Cases) > 0 && n.Constraints.Cases[0].Mandatory
}
