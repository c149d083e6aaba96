package main

import (
	"os"
	"strings"
	"testing"

	"mcastd/internal/need"
)

func TestReferenceIsCurrent(t *testing.T) {
	need.Reference(t)
	t.Chdir("../..")
	text, err := generate(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	// These are as RFC 8916, RFC 8652 and RFC 9128 have them.
	for _, want := range []string{
		"### `$MSDP/peers/peer[address]`",
		"| `timer/holdtime-interval` | rw | 3..65535 (seconds) | 75 |",
		"| `authentication/key` | w | string | |",
		"| `interfaces/query-interval` | rw | 1..31744 (seconds) | 125 |",
		"| `override-interval` | rw | uint16 (milliseconds) | 2500 |",
		"| `ietf-pim-sm:sm` | rw | presence | |",
		"| `statistics/in-unicast-pkts` | ro | counter64; never reported | |",
		"### `/ietf-pim-base:pim-neighbor-event`",
	} {
		if !strings.Contains(string(text), want+"\n") {
			t.Errorf("no line says %s", want)
		}
	}
	if committed, err := os.ReadFile(outputFile); err != nil || string(committed) != string(text) {
		t.Errorf("docs/paths.md is out of date (%v): run make generate", err)
	}
}
