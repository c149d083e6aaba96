package rules

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"

	"mcastd/internal/yanglint"
	"mcastd/models"
	"mcastd/models/schema"
)

// enforcedElsewhere counts, by path, the statements that a condition on another node takes care of.
var enforcedElsewhere = map[string]int{
	// The musts of our deviation are narrower than the whens of matches/ipv4 and matches/ipv6, and so
	// are what the conditions there ask.
	aclPath + "/aces/ace": 2,
}

// walk visits the configuration below a node.
func walk(n *schema.Node, visit func(*schema.Node)) {
	for _, child := range n.Children {
		if child.Config {
			visit(child)
			walk(child, visit)
		}
	}
}

// walkBindings visits the configuration in the schema that ygot embeds. A choice or a case has the path of
// its only node, which its statements bind.
func walkBindings(parent *yang.Entry, path string, visit func(path string, entry *yang.Entry)) {
	for _, entry := range parent.Dir {
		if entry.ReadOnly() || entry.Kind == yang.NotificationEntry {
			continue
		}
		if !entry.IsChoice() && !entry.IsCase() {
			visit(path+"/"+entry.Name, entry)
			walkBindings(entry, path+"/"+entry.Name, visit)
			continue
		}
		inner := entry
		for (inner.IsChoice() || inner.IsCase()) && len(inner.Dir) == 1 {
			inner = slices.Collect(maps.Values(inner.Dir))[0]
		}
		visit(path+"/"+inner.Name, entry)
		walkBindings(entry, path, visit)
	}
}

func TestEveryMustAndWhenOfTheModulesIsEnforced(t *testing.T) {
	t.Parallel()
	stated := make(map[string][]string)
	for n := range yanglint.Load(t).Root.All() {
		for _, data := range n.DataNodes() {
			if statements := slices.Concat(n.Arguments("must"), n.Arguments("when")); data.Config && len(statements) > 0 {
				stated[data.Path] = append(stated[data.Path], statements...)
			}
		}
	}
	for _, path := range slices.Concat(slices.Collect(maps.Keys(stated)), slices.Collect(maps.Keys(conditions))) {
		if enforced := len(conditions[path]) + enforcedElsewhere[path]; enforced != len(stated[path]) {
			t.Errorf("%s has %d conditions for the statements %q", path, enforced, stated[path])
		}
	}
}

// The bindings lose some statements, but this test needs neither the modules nor yanglint.
func TestEveryMustAndWhenOfTheBindingsIsEnforced(t *testing.T) {
	walkBindings(models.SchemaTree["Root"], "", func(path string, entry *yang.Entry) {
		if stated := len(entry.Extra["must"]) + len(entry.Extra["when"]); stated > len(conditions[path])+enforcedElsewhere[path] {
			t.Errorf("nothing enforces a must or a when on %s", path)
		}
	})
	for path := range conditions {
		if !nodeAt(path).Config {
			t.Errorf("the conditions of %s are on state", path)
		}
	}
}

func holdsReference(t *yang.YangType) bool {
	return t.Kind == yang.Yleafref || t.Kind == yang.YinstanceIdentifier || slices.ContainsFunc(t.Type, holdsReference)
}

func TestModelsHaveNoReferenceThatCheckCannotFollow(t *testing.T) {
	walkBindings(models.SchemaTree["Root"], "", func(path string, entry *yang.Entry) {
		declared := entry.Type
		if declared == nil {
			return
		}
		if strings.Contains(declared.Path, "[") || declared.Kind == yang.YinstanceIdentifier || slices.ContainsFunc(declared.Type, holdsReference) {
			t.Errorf("%s has a predicate, an instance-identifier, or a union that holds a reference", path)
		}
	})
}
