package config

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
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
	review          *review
	merge, diff     bool
	strict, yaml    bool
	within          ui.Duration
	confirm, cancel string
}

// outcome is what apply says under --json.
type outcome struct {
	Applied     bool         `json:"applied"`
	Differences []difference `json:"differences"`
	// Commit is the id to confirm or cancel.
	Commit   string    `json:"commit,omitempty"`
	Warnings []finding `json:"warnings,omitempty"`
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
	flags.BoolVar(&a.yaml, "yaml", false, "print the change in the shape of a YAML file, not as paths")
	flags.BoolVar(&a.strict, "strict", false, "refuse a file that has warnings")
	flags.Var(&a.within, "confirm-within", "roll back unless it is confirmed within this `TIME`")
	flags.StringVar(&a.confirm, "confirm", "", "keep the change with this `ID`")
	flags.StringVar(&a.cancel, "cancel", "", "roll back the change with this `ID` now")
	return command
}

func (a *application) prepare(command *cobra.Command, arguments []string) error {
	wantsJSON, _ := command.Flags().GetBool("json")
	switch settles := a.confirm != "" || a.cancel != ""; {
	case settles == (len(arguments) == 1) || a.confirm != "" && a.cancel != "":
		return errors.New("give one of a file, --confirm ID and --cancel ID")
	case settles && (a.diff || a.merge || a.within != 0):
		return errors.New("--diff, --merge and --confirm-within go with a file")
	case settles && (a.strict || a.yaml):
		return errors.New("--strict and --yaml go with a file")
	case a.yaml && wantsJSON:
		return errors.New("give one of --yaml and --json")
	case a.diff && a.within != 0:
		return errors.New("--diff changes nothing, so there would be nothing to confirm")
	case settles:
		return nil
	}
	a.path = arguments[0]
	var err error
	if a.review, err = openReview(command.Context(), a.path); err != nil {
		return inFile(a.path, err)
	}
	if len(a.review.file.Repeated) > 0 {
		_, errs := a.review.check(nil, nil)
		return refusal(a.path, errs)
	}
	var text bytes.Buffer
	if err := json.Compact(&text, a.review.file.JSON); err != nil {
		return err
	}
	a.update, err = client.JSONUpdate("/", text.Bytes())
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

// candidate returns the configuration that the Set would leave, and its errors.
func (a *application) candidate(before *schema.Data) (*schema.Data, []finding) {
	if a.merge {
		return a.review.check(before, before)
	}
	return a.review.check(nil, before)
}

func (a *application) preview(ctx context.Context, c *client.Client, console *ui.Console) error {
	before, err := running(ctx, c)
	if err != nil {
		return err
	}
	after, errs := a.candidate(before)
	if len(errs) > 0 {
		return refusal(a.path, errs)
	}
	warned, err := a.warn(ctx, c, console, before, after)
	if err != nil {
		return err
	}
	differences := compare(before, after.Visible(), after)
	switch {
	case console.WantsJSON:
		err = console.JSON(outcome{Differences: differences, Warnings: warned})
	case len(differences) == 0:
		console.Notef("Nothing would change.")
	default:
		a.writeChange(console, differences, before, after)
	}
	if err == nil && len(differences) > 0 {
		return ui.ErrNegative
	}
	return err
}

func (a *application) writeChange(console *ui.Console, differences []difference, before, after *schema.Data) {
	if a.yaml && len(differences) > 0 {
		writeOutline(console, outline(before, after.Visible(), after))
	} else {
		writeDifferences(console, differences)
	}
}

// apply leaves the verdict to the daemon. The change may cut this client off, so the differences are
// worked out from what was read before it.
func (a *application) apply(ctx context.Context, c *client.Client, console *ui.Console) error {
	before, err := running(ctx, c)
	if err != nil {
		return err
	}
	result := outcome{Applied: true}
	after, errs := a.candidate(before)
	if errs = withoutLimits(errs); len(errs) == 0 {
		result.Warnings, err = a.warn(ctx, c, console, before, after)
	} else if a.strict {
		err = refusal(a.path, errs) // A newer daemon might take it, but its warnings cannot be told.
	}
	if err != nil {
		return err
	}
	request := &gnmi.SetRequest{Replace: []*gnmi.Update{a.update}}
	if a.merge {
		request = &gnmi.SetRequest{Update: []*gnmi.Update{a.update}}
	}
	if a.within != 0 {
		result.Commit = strings.ToLower(rand.Text()[:8])
		begin := &gnmi_ext.CommitRequest{RollbackDuration: durationpb.New(time.Duration(a.within))}
		request.Extension = extension(&gnmi_ext.Commit{Id: result.Commit, Action: &gnmi_ext.Commit_Commit{Commit: begin}})
	}
	if err := a.set(ctx, c, request, errs); err != nil {
		return err
	}
	// A newer daemon takes nodes that are unknown here, and then the differences are unknown too.
	if len(errs) == 0 || len(a.review.inspection().Problems) == 0 {
		result.Differences = compare(before, after.Visible(), after)
	}
	if console.WantsJSON {
		return console.JSON(result)
	}
	a.writeChange(console, result.Differences, before, after)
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

// set lists the errors that were found here only if the daemon refuses, which names just its first.
func (a *application) set(ctx context.Context, c *client.Client, request *gnmi.SetRequest, errs []finding) error {
	ctx, cancel := context.WithTimeout(ctx, setTimeout)
	defer cancel()
	_, err := c.GNMI.Set(ctx, request)
	switch failure := status.Convert(err); failure.Code() {
	case codes.InvalidArgument, codes.NotFound, codes.Unimplemented:
		return refusal(a.path, a.review.withDaemons(errs, failure.Message()))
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
