// Command mcastctl is the operator's client for mcastd.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"mcastd/cmd/mcastctl/demo"
	"mcastd/cmd/mcastctl/internal/actions"
	"mcastd/cmd/mcastctl/internal/config"
	"mcastd/cmd/mcastctl/internal/remote"
	"mcastd/cmd/mcastctl/internal/show"
	"mcastd/cmd/mcastctl/internal/tree"
	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/cmd/mcastctl/internal/user"
	"mcastd/cmd/mcastctl/internal/watch"
	"mcastd/cmd/mcastctl/internal/why"
	"mcastd/cmd/mcastctl/labtool"
	"mcastd/internal/brief"
	"mcastd/internal/version"
)

// The exit statuses other than 0.
const (
	failed      = 1
	negative    = 2
	interrupted = 130
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	status := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

func run(ctx context.Context, arguments []string, stdout, stderr io.Writer) int {
	root := newRoot()
	root.SetArgs(arguments)
	root.SetOut(stdout)
	root.SetErr(stderr)
	switch err := root.ExecuteContext(ctx); {
	case err == nil:
		return 0
	case errors.Is(err, ui.ErrNegative):
		return negative
	default:
		prefix, message := "mcastctl: ", strings.ReplaceAll(err.Error(), context.Canceled.Error(), "interrupted")
		for line := range strings.SplitSeq(strings.TrimSpace(message), "\n") {
			fmt.Fprintln(stderr, prefix+ui.Safe(strings.ReplaceAll(brief.Message(line), "\t", "  ")))
			prefix = ""
		}
		if errors.Is(err, context.Canceled) {
			return interrupted
		}
		return failed
	}
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "mcastctl",
		Short: "Configure and inspect mcastd over gNMI",
		Long: "Configure and inspect mcastd over gNMI.\n\n" +
			"On the router, as root, it needs no flags. Each connection flag has a variable, such as MCASTCTL_ADDRESS.",
		Version:       version.String(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(command *cobra.Command, err error) error {
		return fmt.Errorf("%w (see %s --help)", err, command.CommandPath())
	})
	// The root's many flags would bury each command's own.
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(), "Global Flags:\n{{.InheritedFlags.FlagUsages | trimTrailingWhitespaces}}",
		`"mcastctl --help" lists --json and the flags that reach a daemon.`, 1))
	ui.AddFlags(root)
	daemon := remote.AddFlags(root)
	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, command := range commands {
			command.GroupID = title
			root.AddCommand(command)
		}
	}
	section("Inspect", show.Command(daemon), watch.Command(daemon), why.Command(daemon), tree.Command(daemon))
	section("Change", config.ApplyCommand(daemon), actions.Command(daemon))
	section("Without a daemon", config.ValidateCommand(), config.ConvertCommand(), user.Command(daemon), onThisHost(demo.Command()), onThisHost(labtool.Command()))
	section("Write a configuration", onThisHost(config.InitCommand()), config.SchemaCommand())
	root.AddCommand(versionCommand())
	return root
}

// onThisHost makes a command refuse the root's flags, lest anyone think that it acts on the daemon or in
// the namespace that they name.
func onThisHost(command *cobra.Command) *cobra.Command {
	command.PersistentPreRunE = func(running *cobra.Command, _ []string) (err error) {
		running.InheritedFlags().VisitAll(func(flag *pflag.Flag) {
			if flag.Changed && running.Root().PersistentFlags().Lookup(flag.Name) == flag {
				err = fmt.Errorf("%s acts where it is run, and takes no --%s", command.CommandPath(), flag.Name)
			}
		})
		return err
	}
	return command
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the version of mcastctl", Args: ui.Arguments(0, 0), ValidArgsFunction: cobra.NoFileCompletions,
		RunE: ui.Run(func(_ *cobra.Command, console *ui.Console, _ []string) error {
			build := map[string]string{"version": version.String(), "go": runtime.Version(), "architecture": runtime.GOARCH}
			return console.Result(build, "mcastctl version %s", version.String())
		}),
	}
}
