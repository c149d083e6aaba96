package will

import (
	"errors"
	"os"
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// From linux/futex.h.
const (
	futexWait      = 0
	futexWaiters   = 0x80000000
	futexOwnerDied = 0x40000000
)

// liveness shows another process that this one lives. A dying process closes its files only after it has
// freed its memory, which can take longer than a detection time. But before that, the kernel releases the
// robust futexes of its threads (set_robust_list(2)). So one thread holds such a futex, in shared memory.
type liveness struct {
	file   *os.File
	memory []byte
	// quit ends the thread, and done carries the outcomes of its start and of its end.
	quit chan struct{}
	done chan error
}

// page is the shared memory.
type page struct {
	// head is a struct robust_list_head, with an empty list and the futex as its pending operation.
	head  struct{ next, futexOffset, pending uintptr }
	futex atomic.Uint32
}

const pageLen = int(unsafe.Sizeof(page{}))

func mapPage(fd int) ([]byte, error) {
	memory, err := unix.Mmap(fd, 0, pageLen, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	return memory, os.NewSyscallError("mmap", err)
}

func pageIn(memory []byte) *page { return (*page)(unsafe.Pointer(&memory[0])) }

func startLiveness() (*liveness, error) {
	fd, err := unix.MemfdCreate("liveness", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	l := &liveness{file: os.NewFile(uintptr(fd), "liveness"), quit: make(chan struct{}), done: make(chan error)}
	if err = l.file.Truncate(int64(pageLen)); err == nil {
		l.memory, err = mapPage(fd)
	}
	if err != nil {
		return nil, errors.Join(err, l.file.Close())
	}
	go l.hold()
	if err := <-l.done; err != nil {
		return nil, errors.Join(err, l.stop())
	}
	return l, nil
}

// hold never unlocks its thread, so the thread ends with it. No other code may run there, since its robust list is ours.
func (l *liveness) hold() {
	runtime.LockOSThread()
	shared := pageIn(l.memory)
	shared.futex.Store(uint32(unix.Gettid()) | futexWaiters)
	head := uintptr(unsafe.Pointer(&shared.head))
	shared.head.next, shared.head.pending = head, uintptr(unsafe.Pointer(&shared.futex))
	setList := func(list uintptr) error {
		if _, _, errno := unix.RawSyscall(unix.SYS_SET_ROBUST_LIST, list, unsafe.Sizeof(shared.head), 0); errno != 0 {
			return os.NewSyscallError("set_robust_list", errno)
		}
		return nil
	}
	l.done <- setList(head)
	<-l.quit
	l.done <- setList(0)
}

func (l *liveness) stop() error {
	close(l.quit)
	return errors.Join(<-l.done, unix.Munmap(l.memory), l.file.Close())
}

// awaitDeath returns nil once the process whose liveness is in the file is dying.
func awaitDeath(fd int) error {
	memory, err := mapPage(fd)
	if err != nil {
		return err
	}
	futex := &pageIn(memory).futex
	for value := futex.Load(); value&futexOwnerDied == 0; value = futex.Load() {
		_, _, errno := unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(futex)), futexWait, uintptr(value), 0, 0, 0)
		if errno != 0 && errno != unix.EINTR && errno != unix.EAGAIN {
			return os.NewSyscallError("futex", errno)
		}
	}
	return nil
}
