// Package demo shows the main job: a stream crosses two multicast domains, configured and watched over
// gNMI, in network namespaces of its own.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. Run mcastctl.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mcastd/internal/privilege"
)

// patience bounds a demo that goes wrong. One that goes right takes a few seconds.
const patience = time.Minute

// Command returns `mcastctl demo`.
func Command() *cobra.Command {
	var keep, down bool
	command := &cobra.Command{
		Use:   "demo",
		Short: "Run two routers in namespaces, and watch a stream cross their domains",
		Long: "Builds source - r1 - r2 - receiver out of network namespaces, starts mcastd in r1 and r2, configures\n" +
			"both over gNMI and tells what their subscriptions report. The host's own network is not touched.",
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if !privilege.Namespaces() {
				return fmt.Errorf("the demo makes network namespaces, which needs root. Run:\n\n  sudo %s", strings.Join(os.Args, " "))
			}
			if down {
				return takeDown(command.OutOrStdout())
			}
			return run(command.Context(), command.OutOrStdout(), keep)
		},
	}
	command.Flags().BoolVar(&keep, "keep", false, "leave the lab up, and print commands to try on it")
	command.Flags().BoolVar(&down, "down", false, "remove the lab that --keep left")
	command.MarkFlagsMutuallyExclusive("keep", "down")
	return command
}

func run(ctx context.Context, output io.Writer, keep bool) (err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("it did not happen within %v", patience))
	defer cancel()
	daemon, err := findDaemon()
	if err != nil {
		return err
	}
	l, err := newLab(keep)
	if err != nil {
		return err
	}
	defer func() {
		if err != nil || !keep {
			err = errors.Join(err, l.remove())
		}
	}()
	if err := l.build(); err != nil {
		return err
	}
	fmt.Fprint(output, picture)
	if err := tell(ctx, l, daemon, output); err != nil {
		return err
	}
	if keep {
		return l.keep(ctx, output)
	}
	fmt.Fprintln(output, "\nThe stream crossed both domains. Run it with --keep to try gnmic on the lab.")
	return nil
}

// findDaemon prefers the mcastd that was built or installed with this program.
func findDaemon() (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	for _, candidate := range []string{filepath.Join(filepath.Dir(self), "mcastd"), "mcastd"} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("mcastd is neither beside %s nor on the PATH", self)
}
