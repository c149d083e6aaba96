package config

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/cmd/mcastctl/internal/migrate/frr"
	"mcastd/cmd/mcastctl/internal/migrate/smcroute"
	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/models/convert"
)

// converters has the values of --from.
var converters = map[string]func([]migrate.File) (*migrate.Result, error){"frr": frr.Convert, "smcroute": smcroute.Convert}

// ConvertCommand returns `mcastctl convert`.
func ConvertCommand() *cobra.Command {
	var from string
	daemons := slices.Sorted(maps.Keys(converters))
	command := &cobra.Command{
		Use: "convert FILE...", Short: "Convert a configuration of FRR, smcroute or the earlier MSDP model",
		Long: "With --from, turns the files of one router into YAML, on standard output. - is standard input.\n" +
			"Without it, turns one configuration for draft-ietf-pim-msdp-yang-01 into the form of RFC 8916.\n" +
			"It names on standard error what it cannot carry over, and the exit status is then 2.",
		Example: "  mcastctl convert --from frr /etc/frr/frr.conf >router.yaml\n" +
			"  mcastctl convert --from smcroute /etc/smcroute.conf >router.yaml\n" +
			"  mcastctl convert draft.json >router.json",
		Args: func(command *cobra.Command, arguments []string) error {
			if len(arguments) > 1 && !command.Flags().Changed("from") {
				return errors.New("convert takes several files only with --from")
			}
			return ui.Arguments(1, math.MaxInt)(command, arguments)
		},
		ValidArgsFunction: func(command *cobra.Command, arguments []string, start string) ([]cobra.Completion, cobra.ShellCompDirective) {
			if from != "" {
				return nil, cobra.ShellCompDirectiveDefault
			}
			return completeFiles(command, arguments, start)
		},
		RunE: ui.Run(func(command *cobra.Command, console *ui.Console, paths []string) error {
			if !command.Flags().Changed("from") {
				return convertDraft(command.Context(), console, paths[0])
			}
			converter := converters[strings.ToLower(from)]
			if converter == nil {
				return fmt.Errorf("--from takes %s, not %q", strings.Join(daemons, " or "), from)
			}
			files, err := readForeignFiles(command.Context(), paths)
			if err != nil {
				return err
			}
			result, err := converter(files)
			if err != nil {
				return errors.New(ui.Safe(err.Error()))
			}
			return writeConverted(console, result)
		}),
	}
	command.Flags().StringVar(&from, "from", "", "the `DAEMON` whose files these are: "+strings.Join(daemons, " or "))
	_ = command.RegisterFlagCompletionFunc("from", cobra.FixedCompletions(daemons, cobra.ShellCompDirectiveNoFileComp)) // The flag exists.
	return command
}

func convertDraft(ctx context.Context, console *ui.Console, path string) error {
	draft, err := read(ctx, path)
	if err != nil {
		return inFile(path, err)
	}
	converted, notes, err := convert.MSDPDraft01(draft)
	if err != nil {
		return inFile(path, err)
	}
	if err := console.JSON(json.RawMessage(converted)); err != nil {
		return err
	}
	return writeRemarks(console, notes)
}

func readForeignFiles(ctx context.Context, paths []string) (files []migrate.File, err error) {
	size := 0
	for _, path := range paths {
		content, err := ui.ReadFile(ctx, path)
		if failure, ok := errors.AsType[*fs.PathError](err); ok {
			err = failure.Err
		}
		if err != nil {
			return nil, inFile(path, err)
		}
		if path == "-" {
			path = "standard input"
		}
		files = append(files, migrate.File{Name: path, Content: content})
		if size += len(content); size > migrate.MaxBytes {
			break // The converter refuses these already.
		}
	}
	return files, nil
}

func writeConverted(console *ui.Console, result *migrate.Result) error {
	asYAML, asJSON, err := result.Config.Render()
	if err != nil {
		return err
	}
	if console.WantsJSON {
		if err := console.JSON(json.RawMessage(asJSON)); err != nil {
			return err
		}
	} else {
		for line := range strings.Lines(string(asYAML)) {
			console.Linef("%s", strings.TrimSuffix(line, "\n"))
		}
	}
	return writeRemarks(console, result.Remarks())
}

func writeRemarks[Remark any](console *ui.Console, remarks []Remark) error {
	for _, remark := range remarks {
		console.Notef("%v", remark)
	}
	if len(remarks) > 0 {
		return ui.ErrNegative
	}
	return nil
}
