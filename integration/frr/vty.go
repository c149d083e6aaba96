package frr

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"mcastd/kernel/netlab/netlabtest"
)

// Configure enters lines of configuration, which are a format for the arguments. Unlike vtysh it
// speaks to one daemon, and costs no process.
func (r *Router) Configure(daemon Daemon, format string, arguments ...any) {
	r.t.Helper()
	lines := strings.Split(strings.TrimSpace(fmt.Sprintf(format, arguments...)), "\n")
	_, err := r.execute(daemon, slices.Concat([]string{"configure terminal"}, lines, []string{"end"})...)
	netlabtest.Must(r.t, err)
}

// Load reads a whole frr.conf with vtysh, which gives each daemon its part.
func (r *Router) Load(path string) {
	r.t.Helper()
	netlabtest.Must(r.t, os.WriteFile(filepath.Join(r.folder, "vtysh.conf"), nil, 0o600))
	netlabtest.Run(r.t, r.namespace, fmt.Sprintf("vtysh --vty_socket %[1]s --config_dir %[1]s --inputfile %s", r.folder, path))
}

// Run returns the output of a command such as "show ip msdp sa".
func (r *Router) Run(daemon Daemon, command string) string {
	r.t.Helper()
	output, err := r.execute(daemon, command)
	netlabtest.Must(r.t, err)
	return string(output)
}

// Value returns what lies at a path of member names and array indexes in a command's JSON output:
// a string's text, anything else as JSON, or "" if nothing is there.
func (r *Router) Value(daemon Daemon, command string, path ...string) string {
	r.t.Helper()
	return r.find(r.Run(daemon, command), path)
}

// Await waits until Value returns what is wanted.
func (r *Router) Await(daemon Daemon, command, want string, path ...string) {
	r.t.Helper()
	netlabtest.Eventually(r.t, func() error {
		output := r.Run(daemon, command)
		if got := r.find(output, path); got != want {
			time.Sleep(20 * time.Millisecond) // Asking without pause would keep the daemon from its work.
			return fmt.Errorf("%s: %q is %q, want %q, in:\n%s", command, path, got, want, output)
		}
		return nil
	})
}

func (r *Router) find(output string, path []string) string {
	r.t.Helper()
	value := json.RawMessage(output)
	if strings.TrimSpace(output) != "" && !json.Valid(value) {
		r.t.Fatalf("the output is not JSON:\n%s", output)
	}
	for _, step := range path {
		var members map[string]json.RawMessage
		var items []json.RawMessage
		if index, err := strconv.Atoi(step); err == nil && json.Unmarshal(value, &items) == nil && index < len(items) {
			value = items[index]
		} else if json.Unmarshal(value, &members) == nil {
			value = members[step]
		} else {
			return ""
		}
	}
	var text string
	if json.Unmarshal(value, &text) == nil {
		return text
	}
	return string(bytes.TrimSpace(value))
}

// execute runs commands on one connection to a daemon's socket, and returns the output of the last.
// A command ends with a zero byte, and its output with three and a status.
func (r *Router) execute(daemon Daemon, commands ...string) (output []byte, err error) {
	conn, err := net.Dial("unix", r.file(daemon, "vty"))
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }() // Every answer has been read.
	if err := conn.SetDeadline(time.Now().Add(4 * netlabtest.Patience)); err != nil {
		return nil, err
	}
	reader := bufio.NewReader(conn)
	for _, command := range slices.Concat([]string{"enable"}, commands) {
		var trailer [3]byte
		if _, err = io.WriteString(conn, strings.TrimSpace(command)+"\x00"); err == nil {
			output, err = reader.ReadBytes(0)
		}
		if err == nil {
			_, err = io.ReadFull(reader, trailer[:])
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %s: %w", daemon, command, err)
		}
		if output = output[:len(output)-1]; trailer[2] != 0 {
			return nil, fmt.Errorf("%s refuses %q with status %d: %s", daemon, command, trailer[2], output)
		}
	}
	return output, nil
}
