package lab

import (
	"os"
	"path/filepath"
	"slices"

	"mcastd/internal/client"
	"mcastd/internal/launch"
	"mcastd/kernel/netlab/netlabtest"
)

// Router is a node with a daemon. The test fails if the daemon dies unbidden or does not stop cleanly.
type Router struct {
	*Node
	// Flags follow --state-dir at the next start. They begin as --insecure and those given to Lab.Router.
	// The plane is the one that MCASTD_DATAPLANE names, unless they name another.
	Flags []string
	// Environment is added to the daemon's at the next start.
	Environment []string
	StateDir    string
	// Program is the daemon of the next start. Empty means this tree's mcastd.
	Program string
	// Process and Client are nil while the daemon is not running.
	Process *launch.Process
	Client  *client.Client

	logPath string
}

// Router adds a node that forwards, and starts its daemon with no configuration.
func (l *Lab) Router(name string, flags ...string) *Router {
	l.t.Helper()
	r := l.StoppedRouter(name, flags...)
	r.Start()
	return r
}

// StoppedRouter is Router without the start.
func (l *Lab) StoppedRouter(name string, flags ...string) *Router {
	l.t.Helper()
	folder := l.t.TempDir()
	r := &Router{
		Node:     l.Gateway(name),
		Flags:    append([]string{"--insecure"}, flags...),
		StateDir: filepath.Join(folder, "state"),
		logPath:  filepath.Join(folder, "log"),
	}
	l.t.Cleanup(func() {
		if r.Process != nil {
			if err := r.forget().Stop(); err != nil {
				l.t.Errorf("%s: %v", name, err)
			}
		}
		if l.t.Failed() {
			l.t.Logf("the end of %s's log:\n%s", name, launch.Tail(r.logPath, 60))
		}
	})
	return r
}

// Launch starts the daemon and does not wait for it, nor connect. It is for a daemon that needs
// credentials, or that should refuse to start: see Failure.
func (r *Router) Launch() {
	t := r.lab.t
	t.Helper()
	arguments := []string{"--state-dir", r.StateDir}
	if plane := os.Getenv("MCASTD_DATAPLANE"); plane != "" {
		arguments = append(arguments, "--dataplane", plane)
	}
	program := r.Program
	if program == "" {
		program = Binary(t, "mcastd")
	}
	var err error
	r.Process, err = launch.Start(launch.Spec{
		Namespace: r.Namespace, Program: program, Arguments: slices.Concat(arguments, r.Flags),
		Environment: r.Environment, Log: r.logPath,
	})
	netlabtest.Must(t, err)
}

// Start starts the daemon with what its state directory holds, and connects to it in plaintext.
func (r *Router) Start() {
	t := r.lab.t
	t.Helper()
	r.Launch()
	var err error
	r.Client, err = r.Process.Connect(netlabtest.Context(t))
	netlabtest.Must(t, err)
}

// Stop ends the daemon with SIGTERM.
func (r *Router) Stop() {
	r.lab.t.Helper()
	netlabtest.Must(r.lab.t, r.forget().Stop())
}

// Kill ends the daemon as kill -9 does.
func (r *Router) Kill() { r.forget().Kill() }

// Failure waits for the daemon to end by itself with an error, and returns its log.
func (r *Router) Failure() string {
	t := r.lab.t
	t.Helper()
	select {
	case <-r.Process.Done():
	case <-netlabtest.Context(t).Done():
		t.Fatalf("%s's daemon is still running", r.Name)
	}
	if r.forget().Wait() == nil {
		t.Fatalf("%s's daemon exited with 0", r.Name)
	}
	return r.Log()
}

// Log returns all that the router's daemons have written.
func (r *Router) Log() string {
	r.lab.t.Helper()
	text, err := os.ReadFile(r.logPath)
	netlabtest.Must(r.lab.t, err)
	return string(text)
}

func (r *Router) forget() *launch.Process {
	if r.Client != nil {
		_ = r.Client.Close() // It fails only if the test has closed it.
	}
	process := r.Process
	r.Process, r.Client = nil, nil
	return process
}
