// Command paths writes the manual's path reference. It runs in the models directory, after the
// bindings are generated.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/openconfig/goyang/pkg/yang"

	"mcastd/models/generate/internal/modules"
)

const outputFile = "../docs/paths.md"

func main() {
	text, err := generate(context.Background())
	if err == nil {
		err = os.WriteFile(outputFile, text, 0o644)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "paths:", err)
		os.Exit(1)
	}
}

// generate reads the sources as well as the bindings, which keep no units.
func generate(ctx context.Context) (text []byte, err error) {
	dir, err := os.MkdirTemp("", "mcastd-yang")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	if err := modules.Collect(ctx, dir); err != nil {
		return nil, err
	}
	parsed, err := modules.Parse(dir)
	if err != nil {
		return nil, err
	}
	source := make(sources)
	for _, module := range parsed.Modules {
		source.add("", yang.ToEntry(module))
	}
	return page(source, reported(parsed.Modules["mcastd-deviations"])), nil
}

// reported returns, for each state leaf that may have no value, when the deviations say that it has one.
func reported(deviations *yang.Module) map[*yang.Entry]string {
	when := make(map[*yang.Entry]string)
	for _, deviation := range deviations.Deviation {
		for _, statement := range deviation.Deviate[0].Extensions {
			if statement.Keyword == "marks:reported" {
				when[yang.ToEntry(deviations).Find(deviation.Name)] = statement.Argument
			}
		}
	}
	return when
}

// sources holds the definition of each data node by its path.
type sources map[string]*yang.Entry

func (s sources) add(path string, parent *yang.Entry) {
	for name, entry := range parent.Dir {
		if entry.IsChoice() || entry.IsCase() {
			s.add(path, entry)
			continue
		}
		s[path+"/"+name] = entry
		s.add(path+"/"+name, entry)
	}
}
