// Package labtool holds what the nodes of a lab need besides the daemon: a sender, a receiver, and a way
// to set addresses and routes. The container image has no other programs.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. Run mcastctl.
package labtool

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/spf13/cobra"
)

// Command returns `mcastctl lab`.
func Command() *cobra.Command {
	command := &cobra.Command{
		Use:   "lab",
		Short: "Send, receive, and set up addresses and routes on this host",
		Long:  "Tools for the hosts and routers of a lab. They act on the host that they run on, and need no daemon.",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(sendCommand(), receiveCommand(), addressCommand(), routeCommand(), linkCommand(), idleCommand())
	return command
}

func idleCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "idle",
		Short: "Do nothing until stopped, to keep a host's container running",
		Args:  cobra.NoArgs,
		Run:   func(command *cobra.Command, _ []string) { <-command.Context().Done() },
	}
}

func parseAddress(role, text string) (netip.Addr, error) {
	address, err := netip.ParseAddr(text)
	if err != nil {
		return netip.Addr{}, fmt.Errorf("the %s %q is not an IP address", role, text)
	}
	return address, nil
}

// within bounds a context by a --duration flag, of which zero means no bound.
func within(ctx context.Context, duration time.Duration) (context.Context, context.CancelFunc) {
	if duration == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, duration)
}
