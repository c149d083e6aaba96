package main

import (
	"strings"
	"testing"
)

func TestConvertFromAnotherDaemon(t *testing.T) {
	// The key has a character that a terminal must not get as it is.
	pimd := file(t, "pimd.conf", "ip msdp peer 10.0.0.2 source 10.0.0.1\nip msdp peer 10.0.0.2 password a\u202eb\n")
	pim6d := file(t, "pim6d.conf", "interface eth0\n ipv6 pim\n ipv6 pim allow-rp rp-list \x1b[2J\n")
	for _, flags := range []string{"--from frr", "--from frr --json"} {
		var stdout, stderr strings.Builder
		status := run(t.Context(), strings.Fields("convert "+flags+" "+pimd+" "+pim6d), &stdout, &stderr)
		if want := pim6d + `:3: ipv6 pim allow-rp rp-list \x1b[2J: left out`; status != negative || !strings.HasPrefix(stderr.String(), want) {
			t.Errorf("%s: status %d and %q, want %q", flags, status, &stderr, want)
		}
		if !strings.Contains(strings.ToLower(stdout.String()), `"a\u202eb"`) {
			t.Errorf("%s changed the key:\n%s", flags, &stdout)
		}
		expect(t, "validate "+file(t, "router", stdout.String()), 0, "is valid")
	}
	expect(t, "convert --from frr "+pimd, 0, "source-address: 10.0.0.1")
	expect(t, "convert --from smcroute "+file(t, "smcroute.conf", "mroute from a group 239.1.1.1 to b"), 0, "static-routes")
	expect(t, "convert --from smcroute "+pimd, failed, "nothing to convert")
	expect(t, "convert --from frr "+pimd+" missing.conf", failed, "missing.conf: no such file")
	expect(t, "convert --from bird "+pimd, failed, `--from takes frr or smcroute, not "bird"`)
	expect(t, "convert "+pimd+" "+pim6d, failed, "--from")
}
