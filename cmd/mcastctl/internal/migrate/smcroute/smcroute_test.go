package smcroute

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"mcastd/cmd/mcastctl/internal/migrate"
)

func convert(text string) (*migrate.Result, error) {
	return Convert([]migrate.File{{Name: "a", Content: []byte(text)}})
}

var cases = []struct{ text, has, remark string }{
	{text: "\uFEFFmroute\tfrom a group 239.1.1.1 to b c\r\n", has: "group: 239.1.1.1, incoming-interface: a, outgoing-interface: [b, c]"},
	{text: "mroute group 239.1.1.1 source 0.0.0.0 from a to b", has: "group: 239.1.1.1, incoming-interface: a"},
	{text: "mroute from a group 239.1.1.1 to a b", has: "[b]", remark: "the route to a is left out"},
	{text: "phyint c disable\nmroute from a group 239.1.1.1 to b c", has: "[b]", remark: "a:2: mroute from a group 239.1.1.1 to b c: the route to c is left out: phyint disables c"},
	{text: "mroute from eth+ group 239.1.1.1 to b", has: "{}", remark: "wildcards"},
	{text: "mroute from a group 224.0.0.251 to b", has: "{}", remark: "never leaves its link"},
	{text: "mroute from a group ff02::fb to b", has: "{}", remark: "never leaves its link"},
	{text: "mroute from a group ff00::/8 to b", has: `"ff00::/8"`},
	{text: "mroute from a source 10.0.0.1 group ff05::1 to b", has: "{}", remark: "different families"},
	{text: "mroute from a group 10.0.0.1 to b", has: "{}", remark: "not multicast"},
	{text: "mroute from a group 239.1.1.1", has: "{}", remark: "needs to"},
	{text: "mgroup from a group 239.1.1.0/31", has: "join-group: [239.1.1.0, 239.1.1.1]", remark: "querier"},
	{text: "mgroup from a group ff05::1", has: "ietf-igmp-mld:mld", remark: "querier"},
	{text: "mgroup from a group 239.1.0.0/16", has: "{}", remark: "more than 256 groups"},
	{text: "mgroup from a source 10.0.0.1 group 232.1.1.1", has: "{}", remark: "SSM range"},
	{text: "phyint a enable mrdisc", has: "{}", remark: "mrdisc is left out"},
	{text: "phyint a ttl-threshold 5", has: "{}", remark: "ttl-threshold is left out"},
	{text: "include smcroute.d/*.conf", has: "{}", remark: "command line"},
	{text: "phyint a\nroute a b", has: "{}", remark: "a:2: route a b: left out"},
}

func TestLines(t *testing.T) {
	sample, err := os.ReadFile("testdata/gateway.conf")
	if err != nil {
		t.Fatal(err)
	}
	whole := struct{ text, has, remark string }{text: string(sample), has: `
        - {name: route-1, group: 239.1.0.0/16, incoming-interface: wan0, outgoing-interface: [lan0, lan1, lan2]}
        - {name: route-2, group: 232.1.1.1, source: 192.0.2.0/24, incoming-interface: wan0, outgoing-interface: [lan0]}
        - {name: route-3, group: "ff3e::8000:1", source: "2001:db8::2", incoming-interface: lan0, outgoing-interface: [wan0]}
`}
	for _, c := range append(cases, whole) {
		result, err := convert(c.text)
		if err != nil {
			t.Fatalf("%q: %v", c.text, err)
		}
		got, _, err := result.Config.Render()
		remarks := result.Remarks()
		if err != nil || !strings.Contains(string(got), c.has) || len(remarks) != min(len(c.remark), 1) || !strings.Contains(fmt.Sprint(remarks), c.remark) {
			t.Errorf("%q gives %v, %v and\n%s\nwant %q and the remark %q", c.text, err, remarks, got, c.has, c.remark)
		}
	}
}

func FuzzResultIsValid(f *testing.F) {
	for _, c := range cases {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if result, err := convert(text); err == nil {
			if _, _, err := result.Config.Render(); err != nil {
				t.Fatal(err)
			}
		}
	})
}
