package config

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"mcastd/cmd/mcastctl/internal/ctltest"
	"mcastd/cmd/mcastctl/internal/remote"
	"mcastd/models/document"
	"mcastd/models/rules"
	"mcastd/models/schema"
	"mcastd/protocols"
)

func saved(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "router.yaml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func contentOf(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func verdictOf(t *testing.T, content string) verdict {
	t.Helper()
	v, err := validate(t.Context(), saved(t, content))
	if err != nil {
		t.Fatal(err)
	}
	return v
}

// examples returns the routers' files in examples/.
func examples(t *testing.T) (sources []string) {
	t.Helper()
	paths, _ := filepath.Glob("../../../../examples/*/*.yaml")
	for _, path := range paths {
		if text := contentOf(t, path); strings.Contains(text, "\nrouting:") {
			sources = append(sources, text)
		}
	}
	if len(sources) < 7 {
		t.Fatalf("only %d examples were found", len(sources))
	}
	return sources
}

func withPeer(members string) string {
	return "routing: {control-plane-protocols: {control-plane-protocol: [{type: msdp, name: m, msdp: {peers: {peer: [{address: 10.0.0.1, " + members + "}]}}}]}}"
}

func TestEveryMistakeIsReportedOnceAtItsPlace(t *testing.T) {
	source := contentOf(t, "testdata/mistakes.yaml")
	got := verdictOf(t, source).Errors
	for i, line := range strings.Split(source, "\n") {
		for _, note := range strings.Split(line, " # ")[1:] {
			start, words, _ := strings.Cut(note, " => ")
			if len(got) == 0 || got[0].Line != i+1 || !strings.HasPrefix(line[got[0].Column-1:], start) || !strings.Contains(got[0].Message, words) {
				t.Fatalf("line %d wants %q, and next is %+v", i+1, note, got[:min(1, len(got))])
			}
			got = got[1:]
		}
	}
	if len(got) > 0 {
		t.Errorf("also reported: %+v", got)
	}
}

func TestOneMistakeIsOneError(t *testing.T) {
	const good = `
interfaces: {interface: [{name: eth1, type: ethernetCsmacd, ipv4: {}}]}
acls: {acl: [{name: tv, type: ipv4-acl-type, aces: {ace: [{name: a, matches: {ipv4: {source-ipv4-network: 10.0.0.0/8}}, actions: {forwarding: accept}}]}}]}
key-chains: {key-chain: [{name: c, key: [{key-id: 1, crypto-algorithm: md5, key-string: {keystring: k}}]}]}
routing:
  control-plane-protocols:
    control-plane-protocol:
      - {type: igmp, name: i, igmp: {interfaces: {version: 3, interface: [{interface-name: eth1, source-policy: tv}]}}}
      - type: msdp
        name: m
        msdp:
          global: {default-peer: [{peer-addr: 10.0.0.1, prefix-policy: tv}]}
          peers: {peer: [{address: 10.0.0.1, authentication: {key-chain: c}, timer: {keepalive-interval: 5, holdtime-interval: 20}}]}
`
	if v := verdictOf(t, good); len(v.Errors) > 0 {
		t.Fatal(v.Errors)
	}
	for _, change := range [][2]string{
		{"\ninterfaces:", "\ninterfces:"}, {"{interface: [{name", "{intrface: [{name"}, {"name: eth1, type", "namex: eth1, type"},
		{"type: ethernetCsmacd", "typ: ethernetCsmacd"}, {"ipv4: {}", "ipv4: yes"}, {"acls:", "acl:"}, {"ipv4-acl-type", "standard"},
		{"accept", "permit"}, {"actions:", "action:"}, {"md5", "md6"}, {"keystring: k", "keystring: [k]"}, {"key-chains:", "keychains:"},
		{"version: 3", "version: 4"}, {"source-policy: tv", "source-policy: radio"}, {"prefix-policy: tv", "prefix-policy: radio"},
		{"key-chain: c", "key-chain: d"}, {"peers:", "pears:"}, {"address: 10.0.0.1", "address: 10.0.0.256"},
		{"keepalive-interval: 5", "keepalive-interval: 5s"}, {"keepalive-interval: 5", "keepalive-interval: 50"},
		{"name: m\n", "name: m\n        name: n\n"}, {"type: igmp", "type: igmpv3"}, {"peer-addr: 10.0.0.1", "peer-addr: 10.0.0.2"},
	} {
		if v := verdictOf(t, strings.Replace(good, change[0], change[1], 1)); len(v.Errors) != 1 || v.Errors[0].Line == 0 {
			t.Errorf("%q gives %+v", change[1], v.Errors)
		}
	}
}

func TestJSONHasPositionsToo(t *testing.T) {
	v := verdictOf(t, "{\"x-note\": 1,\n \"routing\": {\"router-id\": \"r1\",\n  \"router-id\": 2},\n \"acl\": {}}")
	var got []string
	for _, f := range v.Errors {
		got = append(got, fmt.Sprint(f.Line, ":", f.Column))
	}
	if want := []string{"2:27", "3:3", "4:2"}; !slices.Equal(got, want) {
		t.Errorf("got %+v, want errors at %v", v.Errors, want)
	}
}

func TestNoFindingHoldsAPieceOfAKey(t *testing.T) {
	for _, members := range []string{
		"authentication: {key: QZ1,QZ2,QZ3}", "authentication: {key: QZ1,QZ2: QZ3,QZ4: QZ5}", "authentication: {key=QZ1}",
		"authentication: {key:QZ1,QZ2}", "authentication: QZ1,QZ2,QZ3: QZ4", "key: QZ1,QZ2,QZ3=QZ4", "password: QZ1,QZ2",
		"authentication: {key: QZ1,QZ2,QZ2}", "authentication: {key: [QZ1]}", "authentication: {key: {QZ1}}", "authentication: [QZ1]",
		"authentication: {key: QZ1}", `authentication: {key: "QZ1\x01"}`, "authentication: {key: *QZ1}", "authentication: {key QZ1}",
		"authentication: {crypto-algorithm: md5, key: " + strings.Repeat("QZ", 50) + "}", "timer: {password: QZ1,QZ2}",
	} {
		v := verdictOf(t, withPeer(members))
		if said := fmt.Sprint(v.Errors, v.Warnings); strings.Contains(said, "QZ") || len(v.Errors)+len(v.Warnings) == 0 {
			t.Errorf("%s gives %s", members, said)
		}
	}
}

func daemonsRefusal(source string) error {
	text, err := document.ToJSON([]byte(source))
	if err != nil {
		return err
	}
	tree, err := schema.DecodeTree(text)
	if err != nil {
		return err
	}
	if err := rules.Check(tree.Model()); err != nil {
		return err
	}
	return protocols.Check(tree.Model())
}

// damaged returns the source with each of its words spoilt in turn, in a few ways.
func damaged(source string) (sources []string) {
	source = regexp.MustCompile(`(?m)#.*`).ReplaceAllString(source, "")
	for _, word := range regexp.MustCompile(`[\w.-]*\w|\{\}`).FindAllStringIndex(source, -1) {
		for _, other := range []string{"zz", "0", "{}"} {
			sources = append(sources, source[:word[0]]+other+source[word[1]:])
		}
	}
	return sources
}

func TestValidateRefusesWhatTheDaemonDoes(t *testing.T) {
	for _, source := range damaged(contentOf(t, "../../../../examples/msdp/r1.yaml")) {
		want, got := daemonsRefusal(source), verdictOf(t, source).Errors
		if (want != nil) != (len(got) > 0) || slices.ContainsFunc(got, func(f finding) bool { return f.Line == 0 }) {
			t.Errorf("%s\ngives %+v, and the daemon %v", source, got, want)
		}
	}
}

func TestALongListOfErrorsIsCut(t *testing.T) {
	for _, entry := range []string{"{name: e%d, type: x}", "{name: e%d}", "{name: e%d, type: other, ipv4: {enabled: false}}"} {
		var source strings.Builder
		source.WriteString("interfaces:\n interface:\n")
		for i := range 300 {
			fmt.Fprintf(&source, " - "+entry+"\n", i)
		}
		if got := verdictOf(t, source.String()).Errors; len(got) != mostFindings+1 || !strings.Contains(got[mostFindings].Message, "there are more") {
			t.Errorf("%s gives %d errors", entry, len(got))
		}
	}
}

func TestWarningsFailOnlyIfStrict(t *testing.T) {
	command := func(*remote.Options) *cobra.Command { return ValidateCommand() }
	path := saved(t, withPeer("\n authentication: {key: k}"))
	if said, err := ctltest.Run(t, command, "validate %s", path); err != nil || !strings.Contains(said, "line 2, column 19: warning: ") || !strings.Contains(said, "is valid") {
		t.Errorf("got %v:\n%s", err, said)
	}
	if said, err := ctltest.Run(t, command, "validate --strict %s", path); err == nil || strings.Contains(said, "is valid") {
		t.Errorf("--strict gave %v:\n%s", err, said)
	}
	said, _ := ctltest.Run(t, command, "validate --json %s", saved(t, withPeer("sa-limit: many, peer-as: 0")))
	var verdicts []map[string]json.RawMessage
	if err := json.Unmarshal([]byte(said), &verdicts); err != nil || !strings.HasPrefix(string(verdicts[0]["error"]), `"/routing/`) ||
		!slices.Equal(slices.Sorted(maps.Keys(verdicts[0])), []string{"error", "errors", "file", "valid"}) {
		t.Errorf("--json gave %v:\n%s", err, said)
	}
}

func TestExamplesHaveNoWarnings(t *testing.T) {
	for _, source := range examples(t) {
		if v := verdictOf(t, source); len(v.Errors)+len(v.Warnings) > 0 {
			t.Errorf("%s\ngives %+v", source, v)
		}
	}
}
