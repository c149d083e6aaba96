package handover

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward/internal/rendezvous"
	"mcastd/kernel/internal/keeper"
)

const (
	// greetingTimeout and exitTimeout bound how long a keeper that has been stopped can hold a worker up.
	greetingTimeout = 5 * time.Second
	exitTimeout     = 2 * time.Second
)

func socketName(family kernel.Family) string { return "keeper/" + family.String() }

// connection is a running keeper.
type connection struct {
	*keeper.Conn
	version keeper.Version
	// child is nil for a keeper that an earlier daemon started.
	child *keeper.Process
}

// find returns the keeper that an earlier daemon left and its sockets, or nil if there is none. It also
// believes a keeper of the given user.
func find(family kernel.Family, user uint32, log *slog.Logger) (*connection, keeper.Held, error) {
	found, sockets, err := tryKeepers(family, user, log)
	if errors.Is(err, io.EOF) { // One that was just ending has freed its name by now.
		found, sockets, err = tryKeepers(family, user, log)
	}
	switch {
	case errors.Is(err, io.EOF):
		return nil, nil, fmt.Errorf("the process %s refuses this user: run as its user or as root", program.Name)
	case err != nil:
		return nil, nil, fmt.Errorf("the process %s did not hand over its socket; continue or kill it: %w", program.Name, err)
	}
	return found, sockets, nil
}

func tryKeepers(family kernel.Family, user uint32, log *slog.Logger) (found *connection, sockets keeper.Held, err error) {
	conns, strangers := rendezvous.Search{Name: socketName(family), User: user}.Dial()
	if len(strangers) > 0 {
		log.Warn("ignoring another user's socket that has the name of "+program.Name+"'s", "uid", strangers[0])
	}
	for _, conn := range conns {
		if found == nil {
			candidate := &connection{Conn: &keeper.Conn{UnixConn: conn}}
			if sockets, err = candidate.readGreeting(); err == nil {
				found = candidate
				continue
			}
		}
		_ = conn.Close() // Nothing was said on it.
	}
	return found, sockets, err
}

func (c *connection) readGreeting() (keeper.Held, error) {
	if err := c.SetReadDeadline(time.Now().Add(greetingTimeout)); err != nil {
		return nil, err
	}
	sockets := keeper.Held{}
	for {
		message, err := c.Receive()
		if err != nil {
			sockets.Close()
			return nil, err
		}
		c.version = message.Version
		switch {
		case c.version == keeper.Current && message.Kind != keeper.ListEnd:
			sockets.Apply(message)
			continue
		case c.version != keeper.Current && message.Socket != keeper.NoSocket:
			sockets[uint32(DefaultTable)] = message
		}
		return sockets, c.SetReadDeadline(time.Time{})
	}
}

// alive asks the kernel, so it knows of an end that awaitEnd has yet to see.
func (c *connection) alive() (alive bool) {
	raw, err := c.SyscallConn()
	if err != nil {
		return false
	}
	err = raw.Control(func(fd uintptr) {
		poll := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}
		_, _ = unix.Poll(poll, 0) // A failure sets no event.
		alive = poll[0].Revents == 0
	})
	return alive && err == nil
}

// awaitEnd returns nil once the keeper has closed the connection.
func (c *connection) awaitEnd() error {
	for {
		// A plain read has the kernel close any sockets that a later version sends.
		if _, err := c.Read(make([]byte, 1)); errors.Is(err, io.EOF) || errors.Is(err, unix.ECONNRESET) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// end returns once the keeper has closed its sockets and freed its name.
func (c *connection) end() error {
	if c.child != nil {
		c.child.Kill()
		return c.Close()
	}
	err := c.SetDeadline(time.Now().Add(exitTimeout))
	if err == nil && c.SendExit() == nil { // Otherwise it has gone already.
		if err = c.awaitEnd(); err != nil {
			err = fmt.Errorf("the process %s has been told to end, but has not: %w", program.Name, err)
		}
	}
	return errors.Join(err, c.Close())
}

// End ends the keeper of a trusted user or of the given one in the calling thread's namespace, if there is one.
func End(family kernel.Family, user uint32, log *slog.Logger) error {
	found, sockets, err := find(family, user, log)
	if found == nil {
		return err
	}
	sockets.Close()
	return found.end()
}
