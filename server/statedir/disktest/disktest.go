// Package disktest gives a test a disk that is small enough to fill.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. It serves mcastd's own tests.
package disktest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"mcastd/internal/need"
)

const size = 256 << 10

// Mount returns the path of a small file system. It is in a mount namespace of its own, so that a test
// that is killed leaves nothing mounted.
func Mount(t *testing.T) string {
	t.Helper()
	need.Namespaces(t)
	path := t.TempDir()
	// The thread stays locked, so it ends with the test, and the namespace with it.
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		t.Fatalf("make a mount namespace: %v", err)
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		t.Fatalf("keep mounts inside the namespace: %v", err)
	}
	if err := unix.Mount("tmpfs", path, "tmpfs", 0, fmt.Sprint("size=", size)); err != nil {
		t.Fatalf("mount a tmpfs: %v", err)
	}
	t.Cleanup(func() {
		if err := unix.Unmount(path, unix.MNT_DETACH); err != nil {
			t.Error(err)
		}
	})
	// By this way other threads and processes reach it too.
	return fmt.Sprintf("/proc/%d/task/%d/root%s", os.Getpid(), unix.Gettid(), path)
}

// Fill takes all the room on a disk from Mount, and returns a function that gives it back.
func Fill(t *testing.T, disk string) (free func()) {
	t.Helper()
	ballast := filepath.Join(disk, "ballast")
	if err := os.WriteFile(ballast, make([]byte, size+1), 0o600); !errors.Is(err, unix.ENOSPC) {
		t.Fatalf("the disk did not fill: %v", err)
	}
	return func() {
		if err := os.Remove(ballast); err != nil {
			t.Fatal(err)
		}
	}
}
