package handover

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward/internal/rendezvous"
	"mcastd/kernel/internal/keeper"
	"mcastd/kernel/internal/netns"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
)

const keeperAddress, nobody = "@mcastd/keeper/ipv4", 65534

type rig struct {
	*testing.T
	namespace *netlab.Namespace
	handle    *netns.Handle
	logFile   *os.File
}

func newRig(t *testing.T) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{T: t, namespace: netlabtest.Namespace(t)}
	r.must(r.namespace.Do(func() (err error) { r.handle, err = netns.Current(); return err }))
	var err error
	r.logFile, err = os.Create(filepath.Join(t.TempDir(), "log"))
	r.must(err)
	t.Cleanup(func() { r.must(r.end(0), r.handle.Close(), r.logFile.Close()) })
	return r
}

func (r *rig) must(errs ...error) { r.Helper(); netlabtest.Must(r, errs...) }

func (r *rig) log() *slog.Logger { return slog.New(slog.NewTextHandler(r.logFile, nil)) }

func (r *rig) end(user uint32) error {
	return r.namespace.Do(func() error { return End(kernel.IPv4, user, r.log()) })
}

func (r *rig) daemon() *Keeper {
	k := New(kernel.IPv4, r.handle, r.log())
	r.Cleanup(func() { r.must(k.Leave()) })
	return k
}

func (r *rig) awaitLog(words string) {
	r.Helper()
	netlabtest.Eventually(r, func() error {
		if text, _ := os.ReadFile(r.logFile.Name()); !strings.Contains(string(text), words) {
			return fmt.Errorf("the log lacks %q:\n%s", words, text)
		}
		return nil
	})
}

// probe stands for a routing socket. Its far end shows whether anybody still holds it.
type probe struct{ socket, far int }

func (r *rig) probe() probe {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	r.must(err)
	r.Cleanup(func() { r.must(unix.Close(ends[1])) })
	return probe{ends[0], ends[1]}
}

func (r *rig) expectSame(p probe, socket int) {
	r.Helper()
	_, writeErr := unix.Write(socket, []byte{1})
	_, readErr := unix.Read(p.far, make([]byte, 1))
	r.must(writeErr, readErr)
}

func (r *rig) awaitClosed(p probe) {
	r.Helper()
	netlabtest.Eventually(r, func() error { _, err := unix.Read(p.far, make([]byte, 1)); return err })
}

// leave is a daemon that holds a socket for each table and then dies.
func (r *rig) leave(tables ...kernel.TableID) (probes []probe) {
	k := r.daemon()
	for _, table := range tables {
		probes = append(probes, r.probe())
		r.must(k.Hold(table, probes[len(probes)-1].socket))
	}
	r.must(k.Leave())
	for _, p := range probes {
		r.must(unix.Close(p.socket))
	}
	return probes
}

func (r *rig) adopt(want int) (*Keeper, map[kernel.TableID]int) {
	r.Helper()
	k := r.daemon()
	sockets, err := k.Adopt()
	if err != nil || len(sockets) != want {
		r.Fatalf("adopted %v (%v), want %d sockets", sockets, err, want)
	}
	return k, sockets
}

// as runs f in the namespace on a thread of another user, which ends with it.
func (r *rig) as(user int, f func() error) {
	r.Helper()
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		err := unix.Setns(int(r.handle.Fd()), unix.CLONE_NEWNET)
		if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, ^uintptr(0), uintptr(user), ^uintptr(0)); errno != 0 {
			err = errno
		}
		if err == nil {
			err = f()
		}
		done <- err
	}()
	err := <-done
	if errors.Is(err, unix.EINVAL) {
		r.Skip("this user namespace has no second user")
	}
	r.must(err)
}

func (r *rig) listenAs(user int, address string) (listener *net.UnixListener) {
	r.as(user, func() (err error) {
		listener, err = net.ListenUnix("unixpacket", &net.UnixAddr{Name: address})
		return err
	})
	r.Cleanup(func() { _ = listener.Close() })
	return listener
}

func (r *rig) dialAs(user int, address string) (conn *net.UnixConn) {
	r.as(user, func() (err error) {
		conn, err = net.DialUnix("unixpacket", nil, &net.UnixAddr{Name: address})
		return err
	})
	r.Cleanup(func() { _ = conn.Close() })
	r.must(conn.SetDeadline(time.Now().Add(netlabtest.Patience)))
	return conn
}

func (r *rig) expectNothing(conn *net.UnixConn) {
	r.Helper()
	if length, control, _, _, _ := conn.ReadMsgUnix(make([]byte, 64), make([]byte, 64)); length > 0 || control > 0 {
		r.Errorf("another user was sent %d bytes and %d of descriptors", length, control)
	}
}

// otherVersion plays a keeper that greets with these bytes and ends at any message, which it passes on.
func (r *rig) otherVersion(user int, greeting []byte, p probe) <-chan []byte {
	listener, heard := r.listenAs(user, keeperAddress), make(chan []byte, 1)
	go func() {
		for conn, err := listener.AcceptUnix(); err == nil; conn, err = listener.AcceptUnix() {
			_, _, _ = conn.WriteMsgUnix(greeting, unix.UnixRights(p.socket), nil)
			message := make([]byte, 64)
			if length, _ := conn.Read(message); length > 0 {
				_, _ = unix.Close(p.socket), listener.Close()
				heard <- message[:length]
			}
			_ = conn.Close()
		}
	}()
	return heard
}

func TestOneKeeperHandsOverTheSocketOfEachTable(t *testing.T) {
	r := newRig(t)
	var tables []kernel.TableID
	for table := range kernel.TableID(200) {
		tables = append(tables, table)
	}
	probes := r.leave(tables...)
	k, sockets := r.adopt(len(tables))
	for _, table := range tables {
		r.expectSame(probes[table], sockets[table])
		r.must(k.Drop(table), unix.Close(sockets[table]))
		r.awaitClosed(probes[table])
	}
	r.adopt(0)
}

func TestKilledKeeperIsReplaced(t *testing.T) {
	r := newRig(t)
	k, p := r.daemon(), r.probe()
	r.must(k.Hold(DefaultTable, p.socket))
	r.must(syscall.Kill(processOf(k), syscall.SIGKILL))
	r.awaitLog("has been replaced")
	r.must(k.Leave(), unix.Close(p.socket))
	_, sockets := r.adopt(1)
	r.expectSame(p, sockets[DefaultTable])
}

func TestStoppedKeeperDoesNotHoldTheDaemonUp(t *testing.T) {
	r := newRig(t)
	k, p := r.daemon(), r.probe()
	r.must(k.Hold(DefaultTable, p.socket))
	r.must(syscall.Kill(processOf(k), syscall.SIGSTOP), k.Drop(DefaultTable), unix.Close(p.socket))
	r.awaitClosed(p)
}

func TestKeeperOfTheFirstReleaseIsKeptUntilItIsNotWanted(t *testing.T) {
	r := newRig(t)
	p := r.probe()
	heard := r.otherVersion(0, []byte{0}, p)
	k, sockets := r.adopt(1)
	r.expectSame(p, sockets[DefaultTable])
	r.must(k.Hold(DefaultTable, sockets[DefaultTable]), k.Leave())

	k, sockets = r.adopt(1)
	if len(heard) > 0 {
		t.Fatal("the keeper was ended")
	}
	r.must(k.Hold(10, r.probe().socket)) // It cannot hold a second socket.
	<-heard
	r.must(k.Leave(), unix.Close(sockets[DefaultTable]))
	_, sockets = r.adopt(2)
	r.expectSame(p, sockets[DefaultTable])
}

func TestFirstReleaseCanAdoptFromAndEndThisKeeper(t *testing.T) {
	r := newRig(t)
	probes := r.leave(10, DefaultTable)
	conn, control := r.dialAs(0, keeperAddress), make([]byte, unix.CmsgSpace(4))
	_, _, _, _, err := conn.ReadMsgUnix(make([]byte, 1), control)
	messages, parseErr := unix.ParseSocketControlMessage(control)
	r.must(err, parseErr)
	sockets, err := unix.ParseUnixRights(&messages[0])
	r.must(err)
	r.expectSame(probes[1], sockets[0])
	_, err = conn.Write([]byte{0})
	r.must(err, (&connection{Conn: &keeper.Conn{UnixConn: conn}}).awaitEnd())
	r.awaitClosed(probes[0])
}

func TestKeeperOfALaterVersionIsLoggedAndReplaced(t *testing.T) {
	r := newRig(t)
	p := r.probe()
	heard := r.otherVersion(0, []byte{9, 42}, p)
	k, sockets := r.adopt(1)
	r.awaitLog("version=9 known_version=1")
	if message := <-heard; string(message) != "\x00" {
		t.Errorf("it was sent %v", message)
	}
	r.must(k.Leave(), unix.Close(sockets[DefaultTable]))
	_, sockets = r.adopt(1)
	r.expectSame(p, sockets[DefaultTable])
}

func TestAnotherUserWithTheNameBlocksNothingAndGetsNothing(t *testing.T) {
	r := newRig(t)
	stranger := r.listenAs(nobody, keeperAddress)
	r.as(nobody, func() error { // This one never accepts, and its backlog is full.
		fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
		r.Cleanup(func() { r.must(unix.Close(fd)) })
		return errors.Join(err, unix.Bind(fd, &unix.SockaddrUnix{Name: keeperAddress + "/AAAA"}), unix.Listen(fd, 0))
	})
	r.dialAs(nobody, keeperAddress+"/AAAA")
	p := r.leave(DefaultTable)[0]
	_, sockets := r.adopt(1)
	r.expectSame(p, sockets[DefaultTable])
	r.awaitLog("uid=65534")
	conn, err := stranger.AcceptUnix()
	r.must(err)
	r.expectNothing(conn)
}

func TestAnotherUserCanNeitherAdoptFromNorEndTheKeeper(t *testing.T) {
	r := newRig(t)
	p := r.leave(DefaultTable)[0]
	conn := r.dialAs(nobody, keeperAddress)
	_, _ = conn.Write([]byte{0}) // It may have been turned away already.
	r.expectNothing(conn)
	r.as(nobody, func() error {
		if err := End(kernel.IPv4, 0, r.log()); err == nil || !strings.Contains(err.Error(), "refuses this user") {
			t.Errorf("another user's cleanup gave %v", err)
		}
		return nil
	})
	_, sockets := r.adopt(1)
	r.expectSame(p, sockets[DefaultTable])
}

func TestRootEndsTheKeeperOfTheUserThatItNames(t *testing.T) {
	r := newRig(t)
	p := r.probe()
	heard := r.otherVersion(nobody, []byte{0}, p)
	r.must(r.end(0))
	if len(heard) > 0 {
		t.Fatal("a stranger was sent a message")
	}
	r.must(r.end(nobody))
	r.awaitClosed(p)
}

func TestClaimHoldsThoughAnotherUserHasItsName(t *testing.T) {
	r := newRig(t)
	r.listenAs(nobody, "@mcastd/plane/ipv4")
	r.must(r.namespace.Do(func() error {
		if rendezvous.DaemonRuns(0) {
			t.Error("a stranger passes for a daemon")
		}
		first, err := rendezvous.Claim(kernel.IPv4)
		if err != nil {
			return err
		}
		if _, err := rendezvous.Claim(kernel.IPv4); err == nil || !rendezvous.DaemonRuns(0) {
			t.Errorf("the first claim is not seen, and a second gave %v", err)
		}
		return first.Close()
	}))
}

func TestForgottenKeeperClosesItsSockets(t *testing.T) {
	r := newRig(t)
	listener, p := r.listenAs(0, keeperAddress), r.probe()
	daemon := &keeper.Conn{UnixConn: r.dialAs(0, keeperAddress)}
	accepted, err := listener.AcceptUnix()
	r.must(err, daemon.Send(hold(DefaultTable, p.socket)), daemon.Close(), unix.Close(p.socket))
	r.must(keep(&keeper.Conn{UnixConn: accepted}, listener, time.Millisecond))
	r.awaitClosed(p)
}

func processOf(k *Keeper) int {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	return k.running.child.PID()
}
