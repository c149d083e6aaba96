// Package show lists the daemon's state and configuration.
package show

import (
	"context"

	"github.com/spf13/cobra"

	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/cmd/mcastctl/internal/remote"
	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/internal/client"
	"mcastd/kernel"
)

// Command returns `mcastctl show`.
func Command(daemon *remote.Options) *cobra.Command {
	group := func(name, short string, listings []listing) *cobra.Command {
		command := ui.Group(name, short)
		for _, l := range listings {
			command.AddCommand(l.command(daemon))
		}
		return command
	}
	command := ui.Group("show", "Show state or the configuration",
		group("msdp", "Show MSDP peers and SAs", msdpListings),
		group("pim", "Show PIM interfaces, neighbours, routes and RPs", pimListings),
		group("static", "Show static routes and their flows", staticListings),
		group("igmp", "Show IGMP interfaces and groups", memberListings(kernel.IPv4)),
		group("mld", "Show MLD interfaces and groups", memberListings(kernel.IPv6)),
		links.command(daemon), configCommand(daemon), pathCommand(daemon))
	command.Example = "  mcastctl show pim routes --group 239.1.0.0/16\n  mcastctl show msdp peers --detail"
	return command
}

var links = listing{
	name: "interfaces", aliases: []string{"interface"}, what: "links", flags: entry.ByInterface, query: entry.Filter.Links,
	columns: []column{
		interfaceColumn, status("STATE", "oper-status", "up"), identity("TYPE", "type", ""), leaf("MTU", "ipv4/mtu"),
		computed("ADDRESSES", func(e *entry.Entry) (text string) {
			for _, prefix := range e.Prefixes() {
				text = ui.Join(" ", text, prefix.String())
			}
			return text
		}),
	},
}

func pathCommand(daemon *remote.Options) *cobra.Command {
	command := &cobra.Command{
		Use: "path PATH", Short: "Show the leaves at and below a gNMI path",
		Example: "  mcastctl show path '/interfaces/interface[name=eth1]/statistics'",
		Args:    ui.Arguments(1, 1), ValidArgsFunction: cobra.NoFileCompletions,
	}
	command.RunE = daemon.Run(func(ctx context.Context, c *client.Client, console *ui.Console) error {
		return writePath(ctx, c, console, command.Flags().Arg(0))
	})
	return command
}

func writePath(ctx context.Context, c *client.Client, console *ui.Console, path string) error {
	array, found := console.NewArray(), false
	for leaf, err := range c.Once(ctx, path) {
		if found = true; err == nil && console.WantsJSON {
			err = array.Add(struct {
				Path  string `json:"path"`
				Value any    `json:"value"`
			}{leaf.Path.String(), entry.JSONValue(leaf.Value)})
		} else if err == nil {
			console.Linef("%v = %s", leaf.Path, leaf.Text())
		}
		if err != nil {
			return err
		}
	}
	if console.WantsJSON {
		array.Close()
	} else if !found {
		console.Notef("There is nothing at %s.", path)
	}
	return nil
}
