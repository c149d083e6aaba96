//go:build release

package release_test

import (
	"math/big"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mcastd/kernel/netlab/netlabtest"
)

// fact is a line of testdata/describe. Only that of a type has bounds.
type fact struct {
	text        string
	least, most *big.Int
}

func (f fact) covers(old fact) bool {
	return f.text == old.text && (old.least == nil || f.least.Cmp(old.least) <= 0 && f.most.Cmp(old.most) >= 0)
}

func (f fact) String() string {
	if f.least == nil {
		return f.text
	}
	return f.text + " of " + f.least.String() + ".." + f.most.String()
}

// facts returns what holds of each path, module and RPC.
func (v version) facts(t *testing.T) map[string][]fact {
	t.Helper()
	program, err := filepath.Abs("testdata/describe/main.go")
	netlabtest.Must(t, err)
	all := map[string][]fact{}
	for line := range strings.Lines(string(v.goCommand(t, "run", program))) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		f := fact{text: fields[1]}
		if len(fields) == 4 {
			f.least, _ = new(big.Int).SetString(fields[2], 10)
			f.most, _ = new(big.Int).SetString(fields[3], 10)
		}
		all[fields[0]] = append(all[fields[0]], f)
	}
	return all
}

func TestPathsAndRPCsKeepTheirTypes(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		before, now := release.facts(t), current.facts(t)
		if len(before["/routing/router-id"]) == 0 {
			t.Fatalf("the release's description is incomplete: %v", before)
		}
		for subject, facts := range before {
			if now[subject] == nil {
				t.Errorf("%s is gone", subject)
				continue
			}
			for _, old := range facts {
				if !slices.ContainsFunc(now[subject], func(f fact) bool { return f.covers(old) }) {
					t.Errorf("in the release, %s %v; now it %.600v", subject, old, now[subject])
				}
			}
		}
		for subject := range now {
			if before[subject] == nil && showsUnasked(subject, before, now) {
				t.Errorf("%s is new and has a default, so Get shows it, and the release's mcastctl then cannot apply a file: "+
					"say in its description what unset means", subject)
			}
		}
	})
}

// showsUnasked reports whether a new leaf appears in a configuration in which nothing new was set.
func showsUnasked(leaf string, before, now map[string][]fact) bool {
	says := func(subject, words string) bool {
		return slices.ContainsFunc(now[subject], func(f fact) bool { return strings.Contains(f.text, words) })
	}
	if !says(leaf, "has the default") {
		return false
	}
	for above := path.Dir(leaf); above != "/" && before[above] == nil; above = path.Dir(above) {
		if says(above, "is a list") || says(above, "presence=true") {
			return false
		}
	}
	return true
}
