// Package frr runs Debian's FRR in a network namespace, as the other side of a test.
//
//	node := l.Gateway("frr")
//	l.Segment(r1, node)
//	other := frr.Start(t, node.Namespace, frr.PIM)
//	other.Configure(frr.PIM, "interface net1\n ip pim")
//	other.Await(frr.PIM, "show ip pim neighbor json", "10.0.1.1", "net1", "10.0.1.1", "neighbor")
//
// Each instance keeps its sockets and logs in a folder of its own and reads nothing in /etc/frr, so
// any number can run at once. Everything ends with the test, and a failed test shows the logs.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. It serves mcastd's own tests.
package frr

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"mcastd/internal/launch"
	"mcastd/internal/need"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
)

// Daemon is one of FRR's programs.
type Daemon string

// The daemons. Zebra always runs, and BGP has its BMP module.
const (
	Zebra Daemon = "zebra"
	PIM   Daemon = "pimd"
	BGP   Daemon = "bgpd"
	BFD   Daemon = "bfdd"
)

const (
	// debianPrograms is where the daemons are, unless MCASTD_FRR names the folder of another build.
	debianPrograms = "/usr/lib/frr"
	// vtyGroup is the group that FRR insists on being in.
	vtyGroup = "frrvty"
)

// Router is a running FRR. Use it from the test's own goroutine.
type Router struct {
	t         testing.TB
	namespace *netlab.Namespace
	folder    string
	processes map[Daemon]*launch.Process
}

// Start runs zebra and the given daemons with no configuration, or skips a test that lacks FRR.
func Start(t testing.TB, namespace *netlab.Namespace, daemons ...Daemon) *Router {
	t.Helper()
	// The path of a socket may have only 107 bytes, and t.TempDir's holds the test's name.
	folder, err := os.MkdirTemp("", "frr") //nolint:usetesting // See above.
	netlabtest.Must(t, err)
	t.Cleanup(func() { netlabtest.Must(t, os.RemoveAll(folder)) })
	r := &Router{t: t, namespace: namespace, folder: folder, processes: make(map[Daemon]*launch.Process)}
	for _, daemon := range slices.Concat([]Daemon{Zebra}, daemons) {
		t.Cleanup(func() {
			if t.Failed() {
				t.Logf("the end of %s's log:\n%s", daemon, launch.Tail(r.file(daemon, "log"), 30))
			}
			r.Stop(daemon)
		})
		r.Start(daemon)
	}
	return r
}

// Start starts one daemon with no configuration, and waits until it takes commands. It is for a
// daemon that has been stopped or killed.
func (r *Router) Start(daemon Daemon) {
	r.t.Helper()
	programs := cmp.Or(os.Getenv("MCASTD_FRR"), debianPrograms)
	// A process that changes its own group is no longer killed when its parent dies, so setpriv
	// changes it first.
	arguments := []string{
		"--regid", vtyGroup, "--clear-groups", "--pdeathsig", "keep",
		need.Tool(r.t, filepath.Join(programs, string(daemon))),
		"--user", "root", "--group", vtyGroup, "--log", "stdout", "--config_file", os.DevNull, "--vty_port", "0",
		"--vty_socket", r.folder, "--socket", r.Socket(), "--pid_file", r.file(daemon, "pid"),
	}
	switch daemon {
	case BGP:
		arguments = append(arguments, "-M", "bmp") // The long form of the option loses its argument.
	case BFD:
		if programs == debianPrograms { // Later versions have no such socket.
			arguments = append(arguments, "--bfdctl", r.file(daemon, "sock"))
		}
	default:
	}
	process, err := launch.Start(launch.Spec{
		Namespace: r.namespace, Program: need.Tool(r.t, "setpriv"), Arguments: arguments, Log: r.file(daemon, "log"),
	})
	netlabtest.Must(r.t, err)
	r.processes[daemon] = process
	netlabtest.Eventually(r.t, func() error {
		select {
		case <-process.Done():
			r.t.Fatalf("%s ended as it started: %v", daemon, process.Wait())
		default:
		}
		_, err := r.execute(daemon, "show version")
		return err
	})
}

// Socket is where zebra serves its clients.
func (r *Router) Socket() string { return filepath.Join(r.folder, "zserv.api") }

// PID is a running daemon's process id.
func (r *Router) PID(daemon Daemon) int { return r.processes[daemon].PID() }

// Stop ends a daemon with SIGTERM, if it is running.
func (r *Router) Stop(daemon Daemon) {
	if process := r.processes[daemon]; process != nil {
		delete(r.processes, daemon)
		_ = process.Stop() // Even a clean exit of pimd has status 1.
	}
}

// Kill ends a running daemon as kill -9 does.
func (r *Router) Kill(daemon Daemon) {
	r.t.Helper()
	process := r.processes[daemon]
	delete(r.processes, daemon)
	process.Kill()
	// This is where FRR keeps its log buffers, which only a clean exit removes.
	netlabtest.Must(r.t, os.RemoveAll(fmt.Sprintf("/var/tmp/frr/%s.%d", daemon, process.PID())))
}

func (r *Router) file(daemon Daemon, extension string) string {
	return filepath.Join(r.folder, string(daemon)+"."+extension)
}
