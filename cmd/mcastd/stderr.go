package main

import (
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// stallTimeout is how long a write may take before its reader counts as stuck.
const stallTimeout = time.Second

// standardError writes through a copy of descriptor 2, and points the original at /dev/null while a write
// is stuck. The runtime prints a crash to the original, and would wait there for ever instead of exiting.
type standardError struct{ file, null *os.File }

// openStandardError settles for os.Stderr where there is no /dev/null.
func openStandardError() io.Writer {
	null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	if err != nil {
		return os.Stderr
	}
	fd, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		_ = null.Close() // Nothing was written.
		return os.Stderr
	}
	return standardError{os.NewFile(uintptr(fd), "standard error"), null}
}

func (s standardError) Write(line []byte) (int, error) {
	diverted := make(chan struct{})
	stall := time.AfterFunc(stallTimeout, func() {
		redirectStandardError(s.null)
		close(diverted)
	})
	written, err := s.file.Write(line)
	if !stall.Stop() {
		<-diverted
		redirectStandardError(s.file)
	}
	return written, err
}

func redirectStandardError(to *os.File) {
	_ = unix.Dup3(int(to.Fd()), unix.Stderr, 0) // Both descriptors are open.
}
