// Package yanglint gives tests a second opinion on the models: libyang's. It also generates
// configurations, valid and not, from libyang's reading of the schema.
package yanglint

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mcastd/internal/need"
	"mcastd/internal/pinned"
)

// Kind is what a document claims to be.
type Kind string

const (
	// Config is a whole configuration.
	Config Kind = "config"
	// Data is configuration and state together, under every constraint of the models.
	Data Kind = "data"
)

// workspace returns a directory that holds the pinned modules and ours. yanglint splits commands at spaces, so
// it is given only their names.
func workspace(t testing.TB) (dir string, names []string) {
	t.Helper()
	reference := need.Reference(t)
	// A test runs in its package's directory, somewhere below the root of the module.
	models := "models"
	for range 4 {
		if _, err := os.Stat(filepath.Join(models, "yang")); err == nil {
			break
		}
		models = filepath.Join("..", models)
	}
	dir = t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(filepath.Join(models, "yang"))))
	pins, err := pinned.Read(models)
	must(t, err)
	for _, pin := range pins {
		text, err := pin.Load(reference)
		must(t, err)
		must(t, os.WriteFile(filepath.Join(dir, pin.File), text, 0o600))
	}
	names, err = fs.Glob(os.DirFS(dir), "*.yang")
	must(t, err)
	return dir, names
}

func command(t testing.TB, dir string, arguments ...string) *exec.Cmd {
	t.Helper()
	command := exec.CommandContext(t.Context(), need.Tool(t, "yanglint"), arguments...)
	command.Dir = dir
	return command
}

// Check returns yanglint's objection to each RFC 7951 document, or nil where it has none.
func Check(t testing.TB, kind Kind, documents ...[]byte) []error {
	t.Helper()
	// Only the interactive mode goes on after a refusal, and loading the modules takes most of a run.
	dir, names := workspace(t)
	script := fmt.Appendf(nil, "add -i -i %s\n", strings.Join(names, " "))
	// A last document that is invalid marks the end.
	for i, document := range append(slices.Clip(documents), []byte(`{"ietf-routing:routing": {"router-id": "none"}}`)) {
		name := fmt.Sprint(i, ".json")
		must(t, os.WriteFile(filepath.Join(dir, name), document, 0o600))
		script = fmt.Appendf(script, "data -t %s %s\n", kind, name)
	}

	verdicts := make([]error, len(documents))
	var reasons []string
	for lines := converse(t, command(t, dir), script); lines.Scan(); {
		var index int
		switch _, err := fmt.Sscanf(lines.Text(), `YANGLINT[E]: Failed to parse input data file "%d.json"`, &index); {
		case err == nil && index == len(documents):
			return verdicts
		case err == nil:
			verdicts[index], reasons = errors.New(strings.Join(reasons, " ")), nil
		case strings.HasPrefix(lines.Text(), "YANGLINT[E]"):
			t.Fatalf("yanglint: %s %s", reasons, lines.Text())
		case !strings.HasPrefix(lines.Text(), "YANGLINT[W]"):
			reasons = append(reasons, lines.Text())
		}
	}
	t.Fatalf("yanglint ended early: %s", reasons)
	return nil
}

// converse returns the diagnostics of a script. The input stays open until the end of the test kills
// yanglint, which on a normal exit would write the script over the developer's command history.
func converse(t testing.TB, command *exec.Cmd, script []byte) *bufio.Scanner {
	t.Helper()
	input, err := command.StdinPipe()
	must(t, err)
	diagnostics, err := command.StderrPipe()
	must(t, err)
	must(t, command.Start())
	t.Cleanup(func() { _ = command.Wait() })   // It was killed.
	go func() { _, _ = input.Write(script) }() // A failure shows as an early end.
	lines := bufio.NewScanner(diagnostics)
	lines.Buffer(nil, 1<<20)
	return lines
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
