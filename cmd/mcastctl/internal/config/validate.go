package config

import (
	"context"
	"errors"
	"math"

	"github.com/spf13/cobra"

	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/internal/warnings"
)

// verdict is what validate says of one file.
type verdict struct {
	File  string `json:"file"`
	Valid bool   `json:"valid"`
	// Error is the first of Errors, as one line.
	Error    string    `json:"error,omitempty"`
	Errors   []finding `json:"errors,omitempty"`
	Warnings []finding `json:"warnings,omitempty"`

	placeholders bool
}

// ValidateCommand returns `mcastctl validate`.
func ValidateCommand() *cobra.Command {
	var strict bool
	command := &cobra.Command{
		Use: "validate FILE...", Short: "Check configuration files as the daemon would",
		Long: "Checks JSON or YAML files, or - for standard input, and lists every error. It also warns of what is valid\n" +
			"and cannot work. It needs no daemon and no privilege.",
		Args: ui.Arguments(1, math.MaxInt), ValidArgsFunction: completeFiles,
		RunE: ui.Run(func(command *cobra.Command, console *ui.Console, paths []string) error {
			var verdicts []verdict
			var failures []error
			for _, path := range paths {
				v, err := validate(command.Context(), path)
				if err != nil {
					return err
				}
				failures = append(failures, v.conclude(console, strict))
				verdicts = append(verdicts, v)
			}
			if console.WantsJSON {
				failures = append(failures, console.JSON(verdicts))
			}
			return errors.Join(failures...)
		}),
	}
	command.Flags().BoolVar(&strict, "strict", false, "fail on warnings too")
	return command
}

// validate fails only if it is interrupted.
func validate(ctx context.Context, path string) (verdict, error) {
	r, err := openReview(ctx, path)
	if errors.Is(err, context.Canceled) {
		return verdict{}, err
	} else if err != nil {
		return verdict{File: path, Errors: []finding{findingOf(err)}}, nil
	}
	tree, findings := r.check(nil, nil)
	if len(findings) > 0 {
		return verdict{File: path, Errors: findings}, nil
	}
	_, missingKey := tree.KeepSecrets(nil)
	return verdict{File: path, Warnings: r.located(warnings.Find(tree, r.has)), placeholders: missingKey != nil}, nil
}

// conclude fills in Valid and Error, and says all but the errors, which it returns.
func (v *verdict) conclude(console *ui.Console, strict bool) error {
	if len(v.Errors) > 0 {
		first := v.Errors[0]
		v.Error = ui.When(first.Path == "", first.position()) + first.text()
		return refusal(v.File, v.Errors)
	}
	if err := warn(console, v.File, v.Warnings, strict); err != nil {
		v.Error = errStrict.Error()
		return err
	}
	if v.Valid = true; !console.WantsJSON {
		console.Linef("%s is valid.", v.File)
	}
	if v.placeholders {
		console.Notef("%s has placeholders for keys, so it suits only a daemon that has those keys.", v.File)
	}
	return nil
}
