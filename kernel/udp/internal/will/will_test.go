package will

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// count returns how many descriptors ("fd") or threads ("task") a process has.
func count(t *testing.T, pid int, what string) int {
	t.Helper()
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/%s", pid, what))
	must(t, err)
	return len(entries)
}

func TestKeepersThatAreStoppedLeaveNothing(t *testing.T) {
	const rounds = 40
	round := func(dies bool) {
		k, err := Start()
		must(t, err)
		pid := k.process.PID()
		if dies {
			k.process.Kill()
		}
		must(t, k.Stop())
		if _, err := syscall.Wait4(pid, nil, syscall.WNOHANG, nil); !errors.Is(err, syscall.ECHILD) {
			t.Fatalf("the keeper is still a child: %v", err)
		}
	}
	round(false) // The runtime opens its own descriptors.
	self := os.Getpid()
	descriptors, threads := count(t, self, "fd"), count(t, self, "task")
	for i := range rounds {
		round(i%2 == 0)
	}
	// The runtime may have added a few idle threads, but not one for each keeper.
	if d, n := count(t, self, "fd")-descriptors, count(t, self, "task")-threads; d != 0 || n >= rounds/2 {
		t.Errorf("%d keepers have left %d descriptors and %d threads", rounds, d, n)
	}
}

func TestKeeperClosesTheSocketOfARevokedWill(t *testing.T) {
	k, err := Start()
	must(t, err)
	defer func() { must(t, k.Stop()) }()
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	must(t, err)
	far := os.NewFile(uintptr(ends[1]), "far")
	defer func() { must(t, far.Close()) }()

	to := netip.MustParseAddrPort("127.0.0.1:3784")
	must(t, k.Set(ends[0], to, []byte("first")), k.Set(ends[0], to, []byte("last")))
	k.Revoke(ends[0])
	must(t, unix.Close(ends[0]), far.SetDeadline(time.Now().Add(time.Minute)))
	if _, err := far.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || !k.Alive() {
		t.Errorf("the far end reads %v, and the keeper lives: %v", err, k.Alive())
	}
}
