// Package packet turns PIM messages into bytes and back, for IPv4 and IPv6: those of sparse mode
// (RFC 7761), the bootstrap router (RFC 5059), dense mode (RFC 3973) and BIDIR (RFC 5015).
package packet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"mcastd/kernel"
)

const (
	// IPProtocol is PIM's number in an IP header.
	IPProtocol = 103
	// HeaderLen is the length of the header that every message starts with.
	HeaderLen = 4
	// HoldForever in a holdtime field means that the state never times out.
	HoldForever = 0xffff

	version = 2
)

// AllRouters returns the group ALL-PIM-ROUTERS.
func AllRouters(family kernel.Family) netip.Addr {
	if family == kernel.IPv4 {
		return netip.AddrFrom4([4]byte{224, 0, 0, 13})
	}
	return netip.AddrFrom16([16]byte{0: 0xff, 1: 0x02, 15: 0x0d})
}

// Type is the kind of a message.
type Type uint8

// The message types.
const (
	TypeHello Type = iota
	TypeRegister
	TypeRegisterStop
	TypeJoinPrune
	TypeBootstrap
	TypeAssert
	TypeGraft
	TypeGraftAck
	TypeCandidateRP
	TypeStateRefresh
	TypeDFElection
)

// Two destinations go beyond RFC 7761 §4.9, for FRR's sake: it multicasts a Graft, which RFC 3973 §4.7
// allows, and unicasts a State Refresh to each neighbour.
var kinds = [...]struct {
	name               string
	multicast, unicast bool // the destinations that it may have
	decode             func(*reader) Message
}{
	TypeHello:        {"Hello", true, false, decodeHello},
	TypeRegister:     {"Register", false, true, decodeRegister},
	TypeRegisterStop: {"Register-Stop", false, true, decodeRegisterStop},
	TypeJoinPrune:    {"Join/Prune", true, false, func(r *reader) Message { return r.joinPrune() }},
	TypeBootstrap:    {"Bootstrap", true, true, decodeBootstrap},
	TypeAssert:       {"Assert", true, false, decodeAssert},
	TypeGraft:        {"Graft", true, true, func(r *reader) Message { return (*Graft)(r.joinPrune()) }},
	TypeGraftAck:     {"Graft-Ack", false, true, func(r *reader) Message { return (*GraftAck)(r.joinPrune()) }},
	TypeCandidateRP:  {"Candidate-RP-Advertisement", false, true, decodeCandidateRP},
	TypeStateRefresh: {"State Refresh", true, true, decodeStateRefresh},
	TypeDFElection:   {"DF Election", true, false, decodeDFElection},
}

func (t Type) String() string {
	if int(t) < len(kinds) {
		return kinds[t].name
	}
	return fmt.Sprintf("type %d", uint8(t))
}

// Message is a pointer to one of this package's message types.
type Message interface {
	Type() Type
	// appendTo appends the message with a zero checksum.
	appendTo([]byte) []byte
}

// Every error of Decode wraps one of these.
var (
	ErrVersion     = errors.New("not PIM version 2")
	ErrType        = errors.New("unknown message type")
	ErrChecksum    = errors.New("bad checksum")
	ErrDestination = errors.New("wrong destination for the message type")
	ErrMalformed   = errors.New("malformed")
)

// TypeOf returns the type that a payload claims to have, so that even one that Decode refuses can
// be counted under it.
func TypeOf(payload []byte) (_ Type, known bool) {
	if len(payload) == 0 || payload[0]>>4 != version {
		return 0, false
	}
	kind := Type(payload[0] & 0x0f)
	return kind, int(kind) < len(kinds)
}

// Decode parses the payload of an IP packet with the given addresses, and verifies its checksum
// and its destination (RFC 7761 §4.9). Every address in the result is of the packet's family,
// except in Hello.Addresses. Only Register.Data shares the payload's memory.
func Decode(payload []byte, source, destination netip.Addr) (Message, error) {
	kind, known := TypeOf(payload)
	switch {
	case len(payload) < HeaderLen:
		return nil, fmt.Errorf("%w: %d bytes are too few for a PIM header", ErrMalformed, len(payload))
	case payload[0]>>4 != version:
		return nil, fmt.Errorf("%w: version %d", ErrVersion, payload[0]>>4)
	case !known:
		return nil, fmt.Errorf("%w: %v", ErrType, kind)
	case !checksumHolds(kind, payload, source, destination):
		return nil, fmt.Errorf("%v: %w", kind, ErrChecksum)
	}
	r := reader{rest: payload[HeaderLen:], flags: payload[1], family: kernel.FamilyOf(destination)}
	multicast := kinds[kind].multicast && destination == AllRouters(r.family)
	unicast := kinds[kind].unicast && !destination.IsMulticast()
	if !multicast && !unicast {
		return nil, fmt.Errorf("%v to %v: %w", kind, destination, ErrDestination)
	}
	message := kinds[kind].decode(&r)
	if r.err != nil {
		return nil, fmt.Errorf("%v: %w", kind, r.err)
	}
	return message, nil
}

// Append appends the message, with the checksum for an IP packet with the given addresses. The
// caller keeps every list within the count that its field can hold.
func Append(buffer []byte, message Message, source, destination netip.Addr) []byte {
	start := len(buffer)
	buffer = message.appendTo(buffer)
	covered := buffer[start:]
	if message.Type() == TypeRegister {
		covered = covered[:RegisterHeaderLen]
	}
	binary.BigEndian.PutUint16(covered[2:], checksum(covered, source, destination))
	return buffer
}

func checksumHolds(kind Type, payload []byte, source, destination netip.Addr) bool {
	if kind == TypeRegister && len(payload) >= RegisterHeaderLen &&
		checksum(payload[:RegisterHeaderLen], source, destination) == 0 {
		return true
	}
	if checksum(payload, source, destination) == 0 {
		return true
	}
	// FRR sums a State Refresh for ALL-PIM-ROUTERS, and then unicasts it.
	return kind == TypeStateRefresh && checksum(payload, source, AllRouters(kernel.FamilyOf(destination))) == 0
}

func checksum(covered []byte, source, destination netip.Addr) uint16 {
	if destination.Is4() {
		return kernel.Checksum(covered)
	}
	return kernel.PseudoChecksum(source, destination, IPProtocol, covered)
}

func appendHeader(b []byte, kind Type, flags byte) []byte {
	return append(b, version<<4|byte(kind), flags, 0, 0)
}

// flag returns the mask if the condition holds, and otherwise zero.
func flag[T uint8 | uint16 | uint32](set bool, mask T) T {
	if set {
		return mask
	}
	return 0
}
