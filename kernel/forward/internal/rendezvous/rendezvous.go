// Package rendezvous lets the processes of one network namespace find each other, through abstract Unix
// sockets. Anybody may bind such a name. So only root and this process's user are believed, and a listener
// whose name is taken adds a random suffix. Its functions act in the namespace of the calling thread.
package rendezvous

import (
	"crypto/rand"
	"errors"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	network, prefix = "unixpacket", "@mcastd/"
	// pause separates tries. A child that is being started holds a copy of a closed listener for a moment.
	pause = 10 * time.Millisecond
)

// Listen takes a name, or failing that one that Dial finds under the same name.
func Listen(name string) (*net.UnixListener, error) {
	const tries = 5
	for range tries {
		listener, err := net.ListenUnix(network, &net.UnixAddr{Net: network, Name: prefix + name})
		if !errors.Is(err, unix.EADDRINUSE) {
			return listener, err
		}
		time.Sleep(pause)
	}
	return net.ListenUnix(network, &net.UnixAddr{Net: network, Name: prefix + name + "/" + rand.Text()})
}

// Search says whom to look for.
type Search struct {
	Name string
	// User is believed too. Zero adds nobody, since root always is.
	User uint32
	// except is a listener of the caller's own.
	except string
}

// Dial connects to every trusted listener of the name. It also returns the other users that listen there,
// with whom nothing is exchanged.
func (s Search) Dial() (trusted []*net.UnixConn, strangers []uint32) {
	// A full backlog hides who listens. A stranger can flood a listener of ours, or never empty its own.
	const backlogTimeout = 500 * time.Millisecond
	pending := s.addresses()
	for deadline := time.Now().Add(backlogTimeout); ; time.Sleep(pause) {
		pending = slices.DeleteFunc(pending, func(address string) bool {
			conn, err := net.DialUnix(network, nil, &net.UnixAddr{Net: network, Name: address})
			if err != nil {
				return !errors.Is(err, unix.EAGAIN)
			}
			user, err := peerUser(conn)
			if err == nil && (trusts(user) || user == s.User) {
				trusted = append(trusted, conn)
				return true
			}
			if err == nil && !slices.Contains(strangers, user) {
				strangers = append(strangers, user)
			}
			_ = conn.Close() // Nothing was said on it.
			return true
		})
		if len(pending) == 0 || len(trusted) > 0 || time.Now().After(deadline) {
			return trusted, strangers
		}
	}
}

// addresses returns the plain name, then those with a suffix.
func (s Search) addresses() []string {
	found := []string{prefix + s.Name}
	table, _ := os.ReadFile("/proc/thread-self/net/unix") // Without it, the plain name is still tried.
	for line := range strings.Lines(string(table)) {
		if _, suffix, ok := strings.Cut(line, " "+found[0]+"/"); ok {
			found = append(found, found[0]+"/"+strings.TrimSpace(suffix))
		}
	}
	slices.Sort(found)
	return slices.DeleteFunc(slices.Compact(found), func(address string) bool { return address == s.except })
}

// Accept returns the next connection from root or this process's user, and closes those of others.
func Accept(listener *net.UnixListener) (*net.UnixConn, error) {
	for {
		conn, err := listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		}
		if err != nil { // The host is out of descriptors or memory for now.
			time.Sleep(pause)
			continue
		}
		if user, err := peerUser(conn); err == nil && trusts(user) {
			return conn, nil
		}
		_ = conn.Close() // Nothing was said on it.
	}
}

func trusts(user uint32) bool { return user == 0 || int(user) == os.Geteuid() }

func peerUser(conn *net.UnixConn) (uint32, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	failure := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err := errors.Join(failure, err); err != nil {
		return 0, err
	}
	return peer.Uid, nil
}
