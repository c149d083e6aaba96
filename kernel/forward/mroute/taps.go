package mroute

import (
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/forward/internal/wire"
)

// tapSocket sees the tapped flows, of which the cache tells too little. It opens with the first tap.
type tapSocket struct {
	fd    int
	stop  func() error
	links map[forward.Flow]kernel.LinkIndex
}

func (b *backend) tap(flow forward.Flow, link kernel.LinkIndex) error {
	t := &b.taps
	if t.stop == nil {
		if err := b.namespace.Do(b.openTaps); err != nil {
			return fmt.Errorf("opening a packet socket: %w", err)
		}
	}
	if t.links[flow] == link {
		return nil
	}
	wanted := maps.Clone(t.links)
	wanted[flow] = link
	if err := wire.Filter(t.fd, tapFilter(b.family, wanted)); err != nil {
		return err
	}
	t.links = wanted
	return nil
}

func (b *backend) untap(flow forward.Flow) {
	if t := &b.taps; t.links[flow] != 0 {
		delete(t.links, flow)
		_ = wire.Filter(t.fd, tapFilter(b.family, t.links)) // A filter that passes too much only costs time.
	}
}

func (b *backend) openTaps() error {
	fd, err := openPacketSocket(b.family, 0, tapFilter(b.family, nil))
	if err != nil {
		return err
	}
	b.taps = tapSocket{fd, b.read(os.NewFile(uintptr(fd), "tap socket"), b.handleTapped), make(map[forward.Flow]kernel.LinkIndex)}
	return nil
}

func (t *tapSocket) close() error {
	if t.stop == nil {
		return nil
	}
	return t.stop()
}

func (b *backend) handleTapped(plane core.Locked, packet []byte, from unix.Sockaddr) {
	header, err := datagram.Parse(packet)
	link, ok := from.(*unix.SockaddrLinklayer)
	if err == nil && ok && b.taps.links[header.Flow] == kernel.LinkIndex(link.Ifindex) {
		plane.Deliver(forward.Tapped, kernel.LinkIndex(link.Ifindex), packet)
	}
}

// tapFilter compares a hash of the link and the addresses, since a filter that compared them whole
// would outgrow the memory that a socket may use. It may pass a flow that has no tap.
func tapFilter(family kernel.Family, taps map[forward.Flow]kernel.LinkIndex) []bpf.Instruction {
	if len(taps) == 0 {
		return []bpf.Instruction{wire.Drop}
	}
	const multiplier = 0x9e3779b1
	filter := []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpLessOrEqual, Val: unix.PACKET_MULTICAST, SkipTrue: 1},
		wire.Drop,
		bpf.LoadExtension{Num: bpf.ExtInterfaceIndex},
	}
	// The two addresses end the fixed header.
	for offset := family.HeaderLen() - 2*family.Bits()/8; offset < family.HeaderLen(); offset += 4 {
		filter = append(filter,
			bpf.ALUOpConstant{Op: bpf.ALUOpMul, Val: multiplier}, bpf.TAX{},
			bpf.LoadAbsolute{Off: uint32(offset), Size: 4}, bpf.ALUOpX{Op: bpf.ALUOpAdd})
	}
	left := len(taps)
	for flow, link := range taps {
		hash := uint32(link)
		for word := range slices.Chunk(append(flow.Source.AsSlice(), flow.Group.AsSlice()...), 4) {
			hash = hash*multiplier + binary.BigEndian.Uint32(word)
		}
		filter = append(filter, bpf.JumpIf{Cond: bpf.JumpEqual, Val: hash, SkipTrue: uint8(left)})
		left--
	}
	return append(filter, wire.Drop, wire.Accept)
}
