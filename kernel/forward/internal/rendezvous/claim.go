package rendezvous

import (
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"mcastd/kernel"
)

const daemonName = "daemon"

func planeName(family kernel.Family) string { return "plane/" + family.String() }

// Claim makes this process the one that forwards a family, until it ends or closes the claim.
// Without it, a second daemon would take a running one's entries for leftovers.
func Claim(family kernel.Family) (io.Closer, error) {
	const tries = 20
	taken := fmt.Errorf("another mcastd forwards %v in this network namespace", family)
	rivals := Search{Name: planeName(family)}
	for try := 1; rivals.exists(); try++ {
		if try == tries {
			return nil, taken
		}
		time.Sleep(pause)
	}
	listener, err := announce(rivals.Name)
	if err != nil {
		return nil, err
	}
	// Two that start together may both have got this far, under different suffixes.
	if rivals.except = listener.Addr().String(); rivals.exists() {
		return nil, errors.Join(taken, listener.Close())
	}
	return listener, nil
}

// AnnounceDaemon makes DaemonRuns true, until this process ends or closes the result.
func AnnounceDaemon() (io.Closer, error) { return announce(daemonName) }

// DaemonRuns reports whether a daemon of a trusted user or of the given one runs. The first release does
// not announce itself, and is known by its claims.
func DaemonRuns(user uint32) bool {
	for _, name := range []string{daemonName, planeName(kernel.IPv4), planeName(kernel.IPv6)} {
		if (Search{Name: name, User: user}).exists() {
			return true
		}
	}
	return false
}

// announce listens only to be seen. It keeps the backlog empty, so that it always can be.
func announce(name string) (*net.UnixListener, error) {
	listener, err := Listen(name)
	if err != nil {
		return nil, err
	}
	go func() {
		for conn, err := Accept(listener); err == nil; conn, err = Accept(listener) {
			_ = conn.Close() // Nothing was said on it.
		}
	}()
	return listener, nil
}

func (s Search) exists() bool {
	conns, _ := s.Dial()
	for _, conn := range conns {
		_ = conn.Close() // Nothing was said on it.
	}
	return len(conns) > 0
}
