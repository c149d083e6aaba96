package config

import (
	"encoding/json"

	"github.com/spf13/cobra"

	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/models/schema"
)

// SchemaCommand returns `mcastctl schema`.
func SchemaCommand() *cobra.Command {
	return &cobra.Command{
		Use: "schema", Short: "Print a JSON Schema of the configuration, for editors",
		Long: "Prints a JSON Schema (draft 7) with which an editor can complete and check names and values.\n" +
			"The rules that hold between nodes are left to validate.",
		Example: "  mcastctl schema >mcastd.schema.json",
		Args:    ui.Arguments(0, 0), ValidArgsFunction: cobra.NoFileCompletions,
		RunE: ui.Run(func(_ *cobra.Command, console *ui.Console, _ []string) error {
			text, err := schema.JSONSchema()
			if err != nil {
				return err
			}
			return console.JSON(json.RawMessage(text))
		}),
	}
}
