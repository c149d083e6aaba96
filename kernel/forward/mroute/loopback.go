package mroute

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/forward/internal/wire"
)

// loopbackSocket takes what the host sends on its loopback, for user space to forward. With a vif there,
// the kernel would forward each packet twice: as it comes back, and as it is looped back to local receivers.
type loopbackSocket struct {
	stop func() error
}

func (b *backend) attachLoopback(link kernel.LinkIndex) error {
	if err := b.start(); err != nil || b.loopback.stop != nil {
		return err
	}
	return b.namespace.Do(func() error {
		fd, err := openPacketSocket(b.family, link, groupsFilter(b.family))
		if err != nil {
			return fmt.Errorf("opening a packet socket: %w", err)
		}
		b.loopback = loopbackSocket{b.read(os.NewFile(uintptr(fd), "loopback socket"), func(plane core.Locked, packet []byte, _ unix.Sockaddr) {
			plane.ReceiveOwn(link, packet) // It drops what comes while the link is detached.
		})}
		return nil
	})
}

func (l *loopbackSocket) close() error {
	if l.stop == nil {
		return nil
	}
	return l.stop()
}

// openPacketSocket returns one for the family's packets that arrive on a link, or on all for zero.
func openPacketSocket(family kernel.Family, link kernel.LinkIndex, filter []bpf.Instruction) (int, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return -1, err
	}
	err = errors.Join(wire.Filter(fd, filter), wire.Enlarge(fd, unix.SO_RCVBUF), unix.Bind(fd, wire.LinkAddress(family, link)))
	if err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

func groupsFilter(family kernel.Family) []bpf.Instruction {
	lowest := [...]uint32{kernel.IPv4: 224, kernel.IPv6: 0xff}[family]
	return []bpf.Instruction{
		bpf.LoadAbsolute{Off: uint32(family.HeaderLen() - family.Bits()/8), Size: 1},
		bpf.JumpIf{Cond: bpf.JumpLessThan, Val: lowest, SkipTrue: 1},
		wire.Accept,
		wire.Drop,
	}
}
