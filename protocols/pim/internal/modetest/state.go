package modetest

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/openconfig/ygot/ygot"

	"mcastd/models/state"
	"mcastd/protocols/pim/base"
)

// Leaves returns the leaves of the one row whose path holds the text and whose keys include those
// given, by their paths below it. It is empty if there is no such row.
func (r *Rig) Leaves(text string, keys ...string) map[string]string {
	r.T.Helper()
	return r.leaves(func(row state.Rendered) bool {
		return strings.Contains(row.Path, text) && !slices.ContainsFunc(keys, func(key string) bool { return !slices.Contains(row.Keys, key) })
	})
}

func (r *Rig) leaves(matches func(state.Rendered) bool) map[string]string {
	r.T.Helper()
	leaves := map[string]string{}
	for row := range r.Store.All(r.Clock.Now()) {
		if !matches(row) {
			continue
		}
		if len(leaves) > 0 {
			r.T.Fatalf("several rows match at %s", row.Path)
		}
		tree, err := ygot.ConstructInternalJSON(row.Node)
		if err != nil {
			r.T.Fatal(err)
		}
		flatten(leaves, "", tree)
	}
	return leaves
}

func flatten(leaves map[string]string, prefix string, tree map[string]any) {
	for name, value := range tree {
		if below, ok := value.(map[string]any); ok {
			flatten(leaves, prefix+name+"/", below)
		} else {
			leaves[prefix+name] = fmt.Sprint(value)
		}
	}
}

// ExpectLeaves checks some of the leaves. An empty value stands for a leaf that is absent.
func (r *Rig) ExpectLeaves(leaves, want map[string]string) {
	r.T.Helper()
	for _, path := range slices.Sorted(maps.Keys(want)) {
		if leaves[path] != want[path] {
			r.T.Fatalf("%s is %q, want %q, among %v", path, leaves[path], want[path], leaves)
		}
	}
}

// ExpectRoute checks leaves of the only route.
func (r *Rig) ExpectRoute(want map[string]string) {
	r.T.Helper()
	r.ExpectLeaves(r.Leaves("topology-tree-info"), want)
}

// ExpectDropped checks a counter of statistics/dropped.
func (r *Rig) ExpectDropped(cause string, want int) {
	r.T.Helper()
	leaves := r.leaves(func(row state.Rendered) bool { return row.Path == base.FamilyPath(r.Family) })
	r.ExpectLeaves(leaves, map[string]string{"statistics/dropped/" + cause: fmt.Sprint(want)})
}

var transition = regexp.MustCompile(`msg=transition .*machine="([^"]+)" (?:flow=\S+ )?(?:interface=(\S+) )?(?:address=\S+ )?from=(\w+) to=(\w+) reason="([^"]+)"`)

// ExpectTransitions checks and clears the logged transitions, against descriptions such as
// "dense downstream lan: NoInfo to PrunePending: received a Prune". Level must be debug.
func (r *Rig) ExpectTransitions(want ...string) {
	r.T.Helper()
	var got []string
	for _, m := range transition.FindAllStringSubmatch(r.Log.String(), -1) {
		got = append(got, fmt.Sprintf("%s: %s to %s: %s", strings.TrimSpace(m[1]+" "+m[2]), m[3], m[4], m[5]))
	}
	if !slices.Equal(got, want) {
		r.T.Fatalf("the transitions are %q, want %q, in:\n%s", got, want, &r.Log)
	}
	r.Log.Reset()
}
