package integration_test

import (
	"strings"
	"testing"

	"mcastd/integration/lab"
)

func TestApplyListsErrorsAndWarnsOfTheHost(t *testing.T) {
	t.Parallel()
	o := operate(t, lab.New(t).Router("r"))
	got := o.withPeer("sa-limit: many, peer-as: 0, sa-filter: {in: missing}").run("apply -")
	if got.status != 1 || strings.Count(got.stderr, "standard input: line ") != 3 || strings.Count(got.stderr, "\n") != 3 {
		t.Errorf("three mistakes gave %+v", got)
	}

	misspelt := o.typing("x-type: &type other\ninterfaces: {interface: [{name: lo, type: *type}, {name: loo, type: *type}]}")
	misspelt.fails("--strict", "apply - --strict")
	o.shows("show config", "{}")
	// The second time the daemon has an entry for the name, but still no link.
	for range 2 {
		got = misspelt.run("apply - --yaml")
		if got.status != 0 || strings.Count(got.stderr, "warning") != 1 || !strings.Contains(got.stderr, "line 2, column 52") ||
			!strings.Contains(got.stderr, `no interface "loo" now; did you mean lo?`) {
			t.Errorf("a misspelt interface gave %+v", got)
		}
	}
	o.withPeer("source-address: 127.0.0.1").must("apply - --merge --strict")
	o.withPeer("source-address: 10.9.9.9").fails("does not have 10.9.9.9", "apply - --merge --strict --diff")
}
