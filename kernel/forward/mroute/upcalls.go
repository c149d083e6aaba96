package mroute

import (
	"errors"
	"fmt"
	"net/netip"
	"os"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/forward/internal/wire"
	"mcastd/kernel/internal/nowait"
)

// The kinds of upcall (IGMPMSG_*, MRT6MSG_*).
const (
	noCache     = 1
	wrongVif    = 2
	wholePacket = 3
)

// upcallLayout has the offsets in a struct igmpmsg or mrt6msg.
type upcallLayout struct{ kind, zero, vif, source, group, size int }

var upcallLayouts = [...]upcallLayout{
	kernel.IPv4: {kind: 8, zero: 9, vif: 10, source: 12, group: 16, size: 20},
	kernel.IPv6: {kind: 1, zero: 0, vif: 2 + lowByte(), source: 8, group: 24, size: 40},
}

// lowByte is the offset of the low byte in a 16-bit number of the host.
func lowByte() int { return int(native.AppendUint16(nil, 1)[1]) }

// mute refuses the misses of some vifs, whose packets the kernel then drops instead of holding them.
// It also keeps out IGMP, which has the protocol where upcalls have a zero.
func (s *routingSocket) mute(vifs vifSet) error {
	layout := upcallLayouts[s.family]
	return wire.Filter(s.fd, []bpf.Instruction{
		bpf.LoadAbsolute{Off: uint32(layout.zero), Size: 1},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, SkipTrue: 8},
		bpf.LoadAbsolute{Off: uint32(layout.kind), Size: 1},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: noCache, SkipTrue: 5},
		bpf.LoadAbsolute{Off: uint32(layout.vif), Size: 1},
		bpf.TAX{},
		bpf.LoadConstant{Val: uint32(vifs)},
		bpf.ALUOpX{Op: bpf.ALUOpShiftRight},
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 1, SkipTrue: 1},
		wire.Accept,
		wire.Drop,
	})
}

// drain discards the upcalls that collected while no process was reading.
func (s *routingSocket) drain() {
	const mostThatFit = 1 << 15
	for range mostThatFit {
		if _, err := unix.Read(s.fd, make([]byte, 1)); err != nil {
			return
		}
	}
}

// read hands each message of a socket to a handler, until stop closes the socket.
func (b *backend) read(socket *os.File, handle func(core.Locked, []byte, unix.Sockaddr)) (stop func() error) {
	const longest = 40 + 40 + 0xffff
	raw, err := socket.SyscallConn()
	if err != nil {
		panic(fmt.Sprintf("the %s is not open: %v", socket.Name(), err))
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		buffer := make([]byte, longest)
		var length int
		var from unix.Sockaddr
		var failure error
		receive := func(fd uintptr) bool {
			length, _, from, failure = nowait.Receive(int(fd), buffer, nil)
			return !errors.Is(failure, unix.EAGAIN)
		}
		for raw.Read(receive) == nil {
			if failure == nil { // An error is about one message, and is told once.
				b.plane.Take(func(plane core.Locked) { handle(plane, buffer[:length], from) })
			}
		}
	}()
	return func() error {
		err := socket.Close()
		<-done
		return err
	}
}

func (b *backend) handleUpcall(plane core.Locked, message []byte, _ unix.Sockaddr) {
	layout := upcallLayouts[b.family]
	if len(message) < layout.size || message[layout.zero] != 0 || message[layout.vif] >= maxVifs {
		return
	}
	source, _ := netip.AddrFromSlice(message[layout.source:layout.group])
	group, _ := netip.AddrFromSlice(message[layout.group:layout.size])
	flow, arrival := forward.Flow{Source: source, Group: group}, vif(message[layout.vif])
	rule := plane.Rule(flow)
	switch kind := message[layout.kind]; {
	case (kind == noCache || kind == wrongVif) && b.ownArrival(flow, rule, arrival):
	case kind == noCache:
		b.misses.add(flow, arrival)
	case rule == nil:
	case kind == wrongVif:
		plane.Report(forward.WrongLink, b.vifs.links[arrival], flow)
	case kind == wholePacket:
		plane.Deliver(forward.Register, rule.In, message[layout.size:])
	}
}
