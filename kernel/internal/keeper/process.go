// Package keeper is the start-up and the protocol of the keepers: small processes that hold copies of the
// daemon's sockets, and so can act after it has died. A keeper is this same executable under another name.
package keeper

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// The descriptors that Start passes.
const connFD, extraFD = 3, 4

// Program is a kind of keeper.
type Program struct {
	// Name is that of the process. It has no "mcastd" in it, so that killing the daemon by name spares the keeper.
	Name string
	// Run is the keeper's life. It gets the connection to the daemon that started it, and the file given to Start.
	Run func(daemon *Conn, extra *os.File) error
}

// Main runs the keeper and exits, if this process was started as one. Call it from init: that lets every
// executable that can start a keeper be one, and spares the keeper the memory that later packages set up.
func (p Program) Main() {
	if len(os.Args) == 0 || os.Args[0] != p.Name {
		return
	}
	_ = os.WriteFile("/proc/self/comm", []byte(p.Name), 0) // It is only for ps.
	daemon, err := openConn(connFD)
	if err != nil || p.Run(daemon, os.NewFile(extraFD, "extra")) != nil {
		os.Exit(1)
	}
	os.Exit(0)
}

// Process is a keeper that this process has started.
type Process struct {
	*Conn
	process *os.Process
	ended   chan struct{}
}

// Start starts a keeper in the network namespace of the calling thread, with arguments that are only for ps.
// It does not wait: the connection holds what is sent meanwhile. That has no name, so nobody else can reach
// it. The keeper's output goes to /dev/null, so it neither waits for a log's reader nor keeps one waiting.
func (p Program) Start(extra *os.File, arguments ...string) (*Process, error) {
	// backlog holds a message for each of thousands of sockets.
	const backlog = 16 << 20
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	far := os.NewFile(uintptr(ends[1]), "connection")
	defer func() { _ = far.Close() }() // The keeper has its own.
	// Without the privilege, the connection is full sooner, and TrySend says so.
	_ = unix.SetsockoptInt(ends[0], unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, backlog)
	conn, err := openConn(ends[0])
	if err != nil {
		return nil, err
	}
	command := &exec.Cmd{
		Path: "/proc/self/exe", Args: append([]string{p.Name}, arguments...), Env: []string{}, Dir: "/",
		ExtraFiles: []*os.File{far, extra}, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err := command.Start(); err != nil {
		return nil, errors.Join(fmt.Errorf("starting %s: %w", p.Name, err), conn.Close())
	}
	started := &Process{Conn: conn, process: command.Process, ended: make(chan struct{})}
	go func() {
		_ = command.Wait() // However it has ended, its sockets are closed.
		close(started.ended)
	}()
	return started, nil
}

// PID is the process's id.
func (p *Process) PID() int { return p.process.Pid }

// Alive reports whether the keeper still runs.
func (p *Process) Alive() bool {
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

// Kill ends the keeper, even one that is stopped, and returns once it has closed its sockets.
func (p *Process) Kill() {
	_ = p.process.Kill() // It fails only if the keeper has ended.
	<-p.ended
}
