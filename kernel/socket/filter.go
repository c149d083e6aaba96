package socket

import (
	"math"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

// program is a classic BPF program, or a part of one that falls through to the next.
type program = []bpf.Instruction

var (
	accept = bpf.RetConstant{Val: math.MaxUint32}
	drop   = bpf.RetConstant{}

	packetType   = bpf.LoadExtension{Num: bpf.ExtType}
	hardwareType = bpf.LoadExtension{Num: bpf.ExtLinkLayerType}
)

// headerByte loads from the IP header, which a raw IPv6 socket has already stripped.
func headerByte(offset uint32) bpf.Instruction {
	const networkHeader = 1<<32 - 0x100000 // SKF_NET_OFF
	return bpf.LoadAbsolute{Off: networkHeader + offset, Size: 1}
}

// when returns the verdict if the accumulator passes the test, and else falls through.
func when(test bpf.JumpTest, value uint32, verdict bpf.RetConstant) program {
	return program{bpf.JumpIf{Cond: test, Val: value, SkipFalse: 1}, verdict}
}

// requireMulticast drops packets by whether their destination is a group.
func (k kind) requireMulticast(multicast bool) program {
	wrong := bpf.JumpEqual
	if multicast {
		wrong = bpf.JumpNotEqual
	}
	if k.family == kernel.IPv4 {
		return slices.Concat(program{headerByte(16), bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xf0}}, when(wrong, 0xe0, drop))
	}
	return slices.Concat(program{headerByte(24)}, when(wrong, 0xff, drop))
}

// requireMLD drops the rest of ICMPv6. The index register holds the offset of the message.
func (k kind) requireMLD() program {
	if k != mld {
		return nil
	}
	return slices.Concat(program{
		bpf.LoadIndirect{Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: mldV2Report, SkipTrue: 4},
	}, when(bpf.JumpLessThan, mldQuery, drop), when(bpf.JumpGreaterThan, mldDone, drop))
}

// notFromLoopback drops what the host sent to itself.
var notFromLoopback = slices.Concat(program{hardwareType}, when(bpf.JumpEqual, unix.ARPHRD_LOOPBACK, drop))

// wireFilter takes whole multicast packets of the protocol. It sees every IP packet, so it rules
// out data first.
func (k kind) wireFilter() program {
	protocol := slices.Concat(
		program{headerByte(9)}, when(bpf.JumpNotEqual, uint32(k.number()), drop),
		program{bpf.LoadAbsolute{Off: 6, Size: 2}}, when(bpf.JumpBitsSet, ipv4FragmentBits, drop))
	if k.family == kernel.IPv6 {
		protocol = slices.Concat(program{
			bpf.LoadConstant{Dst: bpf.RegX, Val: ipv6HeaderLen},
			headerByte(6),
			bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.IPPROTO_HOPOPTS, SkipTrue: 5},
			headerByte(ipv6HeaderLen + 1),
			bpf.ALUOpConstant{Op: bpf.ALUOpMul, Val: 8},
			bpf.ALUOpConstant{Op: bpf.ALUOpAdd, Val: ipv6HeaderLen + 8},
			bpf.TAX{},
			headerByte(ipv6HeaderLen),
		}, when(bpf.JumpNotEqual, uint32(k.number()), drop))
	}
	// A frame of a VLAN that has no link here arrives on the parent as another host's.
	forUs := slices.Concat(program{packetType}, when(bpf.JumpGreaterThan, unix.PACKET_MULTICAST, drop))
	return slices.Concat(protocol, k.requireMLD(), k.requireMulticast(true), forUs, notFromLoopback, program{accept})
}

func (k kind) unicastFilter() program {
	return slices.Concat(k.requireMulticast(false), notFromLoopback,
		program{bpf.LoadConstant{Dst: bpf.RegX}}, k.requireMLD(), program{accept})
}

// stackFilter takes the host's own membership messages, or the PIM packets that are long enough to
// have come in fragments. The reader tells which of those really did.
func (k kind) stackFilter() program {
	if k.protocol == kernel.PIM {
		const shortestFragmented = 512
		return slices.Concat(k.requireMulticast(true), notFromLoopback,
			program{bpf.LoadExtension{Num: bpf.ExtLen}}, when(bpf.JumpLessThan, shortestFragmented, drop), program{accept})
	}
	return slices.Concat(k.requireMulticast(true),
		program{packetType}, when(bpf.JumpNotEqual, unix.PACKET_LOOPBACK, drop),
		program{bpf.LoadConstant{Dst: bpf.RegX}}, k.requireMLD(), program{accept})
}

// passFilter takes the multicast packets that came from a link, if the last part accepts that link.
func (k kind) passFilter(byLink program) program {
	return slices.Concat(k.requireMulticast(true), notFromLoopback,
		program{packetType}, when(bpf.JumpEqual, unix.PACKET_LOOPBACK, drop),
		program{bpf.LoadConstant{Dst: bpf.RegX}}, k.requireMLD(), byLink)
}

// attach sets a socket option whose value is a program.
func attach(fd, level, option int, code program) error {
	raw, err := bpf.Assemble(code)
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(raw))
	for i, instruction := range raw {
		filter[i] = unix.SockFilter{Code: instruction.Op, Jt: instruction.Jt, Jf: instruction.Jf, K: instruction.K}
	}
	return unix.SetsockoptSockFprog(fd, level, option, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}
