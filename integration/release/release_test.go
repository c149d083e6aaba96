//go:build release

package release_test

import (
	"bytes"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"mcastd/integration/lab"
	"mcastd/internal/need"
)

//go:embed releases
var commits string

// version is a release, or this tree.
type version struct {
	// source is the root of its module.
	source string
	// programs is the folder of its binaries. It is empty for this tree.
	programs string
}

var current = version{source: "../.."}

func (v version) program(t *testing.T, name string) string {
	t.Helper()
	if v == current {
		return lab.Binary(t, name)
	}
	return filepath.Join(v.programs, name)
}

// start starts this version's daemon on a router.
func (v version) start(t *testing.T, r *lab.Router) {
	t.Helper()
	r.Program = v.program(t, "mcastd")
	r.Start()
}

// goCommand runs the go command in the version's source, and returns its output.
func (v version) goCommand(t *testing.T, arguments ...string) []byte {
	t.Helper()
	command := exec.CommandContext(t.Context(), "go", arguments...)
	command.Dir = v.source
	text, err := output(command)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func output(command *exec.Cmd) ([]byte, error) {
	var stderr bytes.Buffer
	command.Stderr = &stderr
	text, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w\n%s", command, err, &stderr)
	}
	return text, nil
}

// releaseFolder comes from MCASTD_RELEASES in the guest, which cannot build.
var releaseFolder = sync.OnceValues(func() (string, error) {
	if folder := os.Getenv("MCASTD_RELEASES"); folder != "" {
		return folder, nil
	}
	folder, err := output(exec.Command("./prepare"))
	return strings.TrimSpace(string(folder)), err
})

// eachRelease runs a check against every release, in parallel.
func eachRelease(t *testing.T, check func(*testing.T, version)) {
	t.Helper()
	t.Parallel()
	folder, err := releaseFolder()
	if err != nil {
		need.Missing(t, err.Error())
	}
	for commit := range strings.FieldsSeq(commits) {
		t.Run(commit, func(t *testing.T) {
			t.Parallel()
			check(t, version{filepath.Join(folder, commit, "src"), filepath.Join(folder, commit, "bin")})
		})
	}
}
