package config

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"mcastd/cmd/mcastctl/internal/remote"
	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/internal/client"
	"mcastd/models/schema"
)

// application is one run of `mcastctl apply`.
type application struct {
	daemon          *remote.Options
	path            string
	update          *gnmi.Update
	merge, diff     bool
	within          ui.Duration
	confirm, cancel string
}

// outcome is what apply says under --json.
type outcome struct {
	Applied     bool         `json:"applied"`
	Differences []difference `json:"differences"`
	// Commit is the id to confirm or cancel.
	Commit string `json:"commit,omitempty"`
}

// ApplyCommand returns `mcastctl apply`.
func ApplyCommand(daemon *remote.Options) *cobra.Command {
	a := &application{daemon: daemon}
	command := &cobra.Command{
		Use: "apply {FILE | --confirm ID | --cancel ID}", Short: "Make a file the whole configuration",
		Long: "Replaces the configuration with a JSON or YAML file, or - for standard input, all or nothing, and prints what changed.",
		Example: "  mcastctl apply router.yaml --diff\n  mcastctl apply router.yaml --confirm-within 2m\n" +
			"  mcastctl apply new-peer.yaml --merge",
		Args: ui.Arguments(0, 1), ValidArgsFunction: completeFiles, PreRunE: a.prepare,
		RunE: daemon.Run(func(ctx context.Context, c *client.Client, console *ui.Console) error {
			switch {
			case a.update == nil:
				return a.settle(ctx, c, console)
			case a.diff:
				return a.preview(ctx, c, console)
			default:
				return a.apply(ctx, c, console)
			}
		}),
	}
	flags := command.Flags()
	flags.BoolVar(&a.diff, "diff", false, "only print what would change; the exit status is 2 if anything would")
	flags.BoolVar(&a.merge, "merge", false, "merge the file into the configuration, and remove nothing")
	flags.Var(&a.within, "confirm-within", "roll back unless it is confirmed within this `TIME`")
	flags.StringVar(&a.confirm, "confirm", "", "keep the change with this `ID`")
	flags.StringVar(&a.cancel, "cancel", "", "roll back the change with this `ID` now")
	return command
}

func (a *application) prepare(command *cobra.Command, arguments []string) error {
	switch settles := a.confirm != "" || a.cancel != ""; {
	case settles == (len(arguments) == 1) || a.confirm != "" && a.cancel != "":
		return errors.New("give one of a file, --confirm ID and --cancel ID")
	case settles && (a.diff || a.merge || a.within != 0):
		return errors.New("--diff, --merge and --confirm-within go with a file")
	case a.diff && a.within != 0:
		return errors.New("--diff changes nothing, so there would be nothing to confirm")
	case settles:
		return nil
	}
	a.path = arguments[0]
	text, err := read(command.Context(), a.path)
	if err != nil {
		return inFile(a.path, err)
	}
	a.update, err = client.JSONUpdate("/", text)
	return err
}

func running(ctx context.Context, c *client.Client) (*schema.Data, error) {
	text, err := c.Config(ctx)
	if err != nil {
		return nil, err
	}
	tree, err := schema.DecodeTree(text)
	if err != nil {
		return nil, fmt.Errorf("the daemon's configuration does not fit the models of this mcastctl: %w", err)
	}
	return tree, nil
}

// candidate returns the configuration that the Set would leave, unchecked by the rules.
func (a *application) candidate(before *schema.Data) (*schema.Data, error) {
	operation := gnmi.UpdateResult_REPLACE
	if a.merge {
		operation = gnmi.UpdateResult_UPDATE
	}
	edit, err := schema.NewWrite(operation, nil, a.update)
	if err != nil {
		return nil, err
	}
	return edit.Apply(before).KeepSecrets(before)
}

func (a *application) preview(ctx context.Context, c *client.Client, console *ui.Console) error {
	before, err := running(ctx, c)
	if err != nil {
		return err
	}
	after, err := a.candidate(before)
	if err == nil {
		err = check(after)
	}
	if err != nil {
		return inFile(a.path, err)
	}
	differences := compare(before, after.Visible(), after)
	switch {
	case console.WantsJSON:
		err = console.JSON(outcome{Differences: differences})
	case len(differences) == 0:
		console.Notef("Nothing would change.")
	default:
		writeDifferences(console, differences)
	}
	if err == nil && len(differences) > 0 {
		return ui.ErrNegative
	}
	return err
}

// apply leaves the verdict to the daemon. The change may cut this client off, so the differences are
// worked out from what was read before it.
func (a *application) apply(ctx context.Context, c *client.Client, console *ui.Console) error {
	before, err := running(ctx, c)
	if err != nil {
		return err
	}
	result := outcome{Applied: true}
	request := &gnmi.SetRequest{Replace: []*gnmi.Update{a.update}}
	if a.merge {
		request = &gnmi.SetRequest{Update: []*gnmi.Update{a.update}}
	}
	if a.within != 0 {
		result.Commit = strings.ToLower(rand.Text()[:8])
		begin := &gnmi_ext.CommitRequest{RollbackDuration: durationpb.New(time.Duration(a.within))}
		request.Extension = extension(&gnmi_ext.Commit{Id: result.Commit, Action: &gnmi_ext.Commit_Commit{Commit: begin}})
	}
	if err := a.set(ctx, c, request); err != nil {
		return err
	}
	if after, _ := a.candidate(before); after != nil {
		result.Differences = compare(before, after.Visible(), after)
	}
	if console.WantsJSON {
		return console.JSON(result)
	}
	writeDifferences(console, result.Differences)
	switch {
	case a.within != 0:
		console.Linef("Applied. It rolls back in %s, unless you run:", &a.within)
		console.Linef("  mcastctl%s apply --confirm %s", a.daemon.Words(), result.Commit)
	case result.Differences != nil && len(result.Differences) == 0:
		console.Linef("Applied. Nothing changed.")
	default:
		console.Linef("Applied.")
	}
	return nil
}

// setTimeout ends the wait for an answer that the change itself may have cut off.
const setTimeout = time.Minute

func (a *application) set(ctx context.Context, c *client.Client, request *gnmi.SetRequest) error {
	ctx, cancel := context.WithTimeout(ctx, setTimeout)
	defer cancel()
	_, err := c.GNMI.Set(ctx, request)
	switch failure := status.Convert(err); failure.Code() {
	case codes.InvalidArgument, codes.NotFound, codes.Unimplemented:
		return inFile(a.path, errors.New(failure.Message()))
	case codes.Unavailable, codes.DeadlineExceeded:
		return fmt.Errorf("no answer came (%s), so the change may or may not be in force%s",
			ui.Safe(failure.Message()), ui.After("; if it is, it rolls back in ", a.within.String()))
	default:
		return err
	}
}

func (a *application) settle(ctx context.Context, c *client.Client, console *ui.Console) error {
	id := cmp.Or(a.confirm, a.cancel)
	commit, verb := &gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_Confirm{Confirm: &gnmi_ext.CommitConfirm{}}}, "Confirmed"
	if a.cancel != "" {
		commit.Action, verb = &gnmi_ext.Commit_Cancel{Cancel: &gnmi_ext.CommitCancel{}}, "Rolled back"
	}
	if _, err := c.GNMI.Set(ctx, &gnmi.SetRequest{Extension: extension(commit)}); err != nil {
		return err
	}
	return console.Result(struct {
		Commit string `json:"commit"`
		Kept   bool   `json:"kept"`
	}{id, a.confirm != ""}, "%s %s.", verb, id)
}

func extension(commit *gnmi_ext.Commit) []*gnmi_ext.Extension {
	return []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_Commit{Commit: commit}}}
}
