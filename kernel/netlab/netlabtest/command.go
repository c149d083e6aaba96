package netlabtest

import (
	"os/exec"
	"strings"
	"testing"

	"mcastd/internal/need"
	"mcastd/kernel/netlab"
)

// Run runs a tool such as nft or tc in the namespace, and returns its output. Spaces divide the words.
func Run(t testing.TB, namespace *netlab.Namespace, line string) string {
	t.Helper()
	words := strings.Fields(line)
	var output strings.Builder
	command := exec.Command(need.Tool(t, words[0]), words[1:]...)
	command.Stdout, command.Stderr = &output, &output
	Must(t, namespace.Start(command))
	if err := command.Wait(); err != nil {
		t.Fatalf("%s: %v: %s", line, err, output.String())
	}
	return output.String()
}
