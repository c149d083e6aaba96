package config

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"mcastd/cmd/mcastctl/internal/ctltest"
	"mcastd/cmd/mcastctl/internal/remote"
	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/models/schema"
)

func TestOutlineHasTheShapeOfTheFile(t *testing.T) {
	tree := func(source string) *schema.Data {
		r, err := openReview(t.Context(), saved(t, source))
		if err != nil {
			t.Fatal(err)
		}
		return r.inspection().Tree
	}
	before := tree(withPeer("sa-limit: 1, authentication: {key: old}}, {address: 10.0.0.2}, {address: 10.0.0.3, mesh-group: m")).Visible()
	after := tree("interfaces: {interface: [{name: eth1, type: other, ipv4: {}}]}\n" +
		withPeer("sa-limit: 2, authentication: {key: new}, description: "+strings.Repeat("long words ", 6)+"end}, {address: 10.0.0.2"))
	got, _ := ctltest.Run(t, func(*remote.Options) *cobra.Command {
		return &cobra.Command{Use: "outline", RunE: ui.Run(func(_ *cobra.Command, console *ui.Console, _ []string) error {
			writeOutline(console, outline(before, after.Visible(), after))
			return nil
		})}
	}, "outline")
	ctltest.Expect(t, got, `
+ interfaces:
+   interface:
+   - name: eth1
+     type: other
+     ipv4: {}
  routing:
    control-plane-protocols:
      control-plane-protocol:
      - type: msdp
        name: m
        msdp:
          peers:
            peer:
            - address: 10.0.0.1
+             description: "long words long words long words long words long
+                 words long words end"
-             sa-limit: 1
+             sa-limit: 2
              authentication:
?               key: "********"
-           - address: 10.0.0.3
-             mesh-group: m
`)
}
