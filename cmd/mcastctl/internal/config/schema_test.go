package config

import (
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/spf13/cobra"

	"mcastd/cmd/mcastctl/internal/ctltest"
	"mcastd/cmd/mcastctl/internal/remote"
	"mcastd/models/document"
	"mcastd/models/schema"
)

func TestJSONSchemaAgreesWithTheDecoder(t *testing.T) {
	printed, err := ctltest.Run(t, func(*remote.Options) *cobra.Command { return SchemaCommand() }, "schema")
	if err != nil {
		t.Fatal(err)
	}
	parsed, err := jsonschema.UnmarshalJSON(strings.NewReader(printed))
	compiler := jsonschema.NewCompiler()
	if err != nil || compiler.AddResource("mcastd.json", parsed) != nil {
		t.Fatal(err)
	}
	compiled := compiler.MustCompile("mcastd.json")
	judge := func(text []byte) error {
		value, err := jsonschema.UnmarshalJSON(strings.NewReader(string(text)))
		if err != nil {
			t.Fatal(err)
		}
		return compiled.Validate(value)
	}
	if err := judge([]byte(`{"x-anchors": [1]}`)); err != nil {
		t.Error(err)
	}
	sources := append(examples(t), withPeer("authentication: {key: 1234}, enabled: false"), withPeer("ttl-threshold: 256"),
		withPeer("session-state: listen"), withPeer("sa-filter: tv"), contentOf(t, "testdata/mistakes.yaml"))
	taken, refused := 0, 0
	for _, source := range append(sources, damaged(contentOf(t, "../../../../examples/msdp/r1.yaml"))...) {
		text, err := document.ToJSON([]byte(source))
		if err != nil {
			continue
		}
		tree, want := schema.DecodeTree(text)
		if got := judge(text); (got == nil) != (want == nil) {
			t.Errorf("%s\nthe schema says %v, and the decoder %v", source, got, want)
		}
		if want != nil {
			refused++
			continue
		}
		// This is how the daemon gives it back: with modules and defaults.
		if taken++; judge(tree.Visible().AppendJSON(nil, schema.IETF)) != nil {
			t.Errorf("%s\nis refused as RFC 7951", source)
		}
	}
	if taken < 20 || refused < 100 {
		t.Errorf("only %d good files and %d bad ones were tried", taken, refused)
	}
}
