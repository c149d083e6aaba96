// Package config checks, compares, converts and applies configuration files.
package config

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/models/document"
)

// read returns a JSON or YAML file as JSON.
func read(ctx context.Context, path string) ([]byte, error) {
	source, err := readSource(ctx, path)
	if err != nil {
		return nil, err
	}
	return document.ToJSON(source)
}

func readSource(ctx context.Context, path string) ([]byte, error) {
	source, err := ui.ReadFile(ctx, path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, failure.Err // The caller names the file.
	}
	return source, err
}

func inFile(path string, err error) error {
	if path == "-" {
		path = "standard input"
	}
	if errors.Is(err, context.Canceled) {
		return err
	}
	// The error may quote the file, and must stay one line.
	return errors.New(ui.Safe(fmt.Sprintf("%s: %v", path, err)))
}

func completeFiles(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
	return []cobra.Completion{"json", "yaml", "yml"}, cobra.ShellCompDirectiveFilterFileExt
}
