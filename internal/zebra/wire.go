package zebra

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

const (
	// A header has the length of the whole message, the marker, the version, a VRF and a command.
	headerLen = 10
	marker    = 254
	version   = 6
)

// command is the type of a message.
type command uint16

// dialect holds the numbers that FRR has changed without changing ZAPI's version.
type dialect struct {
	hello, capabilities                  command
	status, register, deregister, replay command
	// pim is the route type of PIM. Zebra tells only some types of client about BFD.
	pim uint8
}

var (
	// frr8 lasts from FRR 8.2 to 9.1.
	frr8  = dialect{hello: 18, capabilities: 19, status: 25, register: 26, deregister: 27, replay: 29, pim: 10}
	frr10 = dialect{hello: 19, capabilities: 20, status: 26, register: 27, deregister: 28, replay: 30, pim: 11}
)

// bfdd knows a client by a process id. Both of these are above any that Linux gives out.
const (
	// sessionOwner holds our sessions. It is the same in every run, so that the next run takes them over.
	sessionOwner = 0x6d630001
	// connectionOwner holds nothing. When a connection closes, zebra has bfdd end the sessions of the first
	// id that it saw there, and bfdd takes each down even if BGP uses it too. So this one goes first.
	connectionOwner = 0x6d630002
)

// instance sets us apart from FRR's pimd, whose routes zebra would otherwise remove when we leave.
const instance = 0x6d63

// Session is a single-hop session. bfdd takes the timers only from the client that causes it to be made.
type Session struct {
	// VRF is the index of the VRF device that the link is in, or zero.
	VRF                         kernel.LinkIndex
	LinkName                    string
	Local, Peer                 netip.Addr
	Multiplier                  uint8
	DesiredMinTx, RequiredMinRx time.Duration
}

// State is what bfdd says of a session. It reports Init as Down.
type State uint32

// The states, as ZAPI numbers them.
const (
	Down      State = 2
	Up        State = 4
	AdminDown State = 8
)

// Status is the state of any client's session. bfdd sends it at each change, and for each registration.
type Status struct {
	// Link is zero for a multihop session, for one that names no link, and while bfdd does not know the link.
	Link kernel.LinkIndex
	// Local may be the unspecified address.
	Local, Peer netip.Addr
	State       State
}

var order = binary.BigEndian

func appendMessage(out []byte, vrf kernel.LinkIndex, c command, body []byte) []byte {
	out = append(order.AppendUint16(out, uint16(headerLen+len(body))), marker, version)
	return append(order.AppendUint16(order.AppendUint32(out, uint32(vrf)), uint16(c)), body...)
}

func readMessage(from io.Reader) (c command, body []byte, err error) {
	var header [headerLen]byte
	if _, err := io.ReadFull(from, header[:]); err != nil {
		return 0, nil, err
	}
	length := int(order.Uint16(header[:]))
	if header[2] != marker || header[3] != version || length < headerLen {
		return 0, nil, fmt.Errorf("it does not speak version %d of ZAPI", version)
	}
	body = make([]byte, length-headerLen)
	_, err = io.ReadFull(from, body)
	return command(order.Uint16(header[8:])), body, err
}

// appendHello ends with a session id and the options, all zero.
func (d *dialect) appendHello(out []byte) []byte {
	return appendMessage(out, 0, d.hello, append(order.AppendUint16([]byte{d.pim}, instance), 0, 0, 0, 0, 0, 0))
}

// greet finds zebra's dialect. Zebra answers its own Hello with its capabilities, and the other with an error.
func greet(to io.Writer, from io.Reader) (*dialect, error) {
	// These tell FRR 8.2 and later from the versions that number BFD's commands in yet other ways.
	const errorUntil90, capabilitiesLenUntil90 = 118, 10
	if _, err := to.Write(frr8.appendHello(frr10.appendHello(nil))); err != nil {
		return nil, err
	}
	for known := false; ; {
		switch c, body, err := readMessage(from); {
		case err != nil:
			return nil, err
		case c == frr10.capabilities:
			return &frr10, nil
		case c == frr8.capabilities && (known || len(body) > capabilitiesLenUntil90):
			return &frr8, nil
		case c == frr8.capabilities:
			return nil, errors.New("FRR is older than 8.2")
		case c == errorUntil90:
			known = true
		}
	}
}

// appendOpening names connectionOwner, in a request to end a session that cannot exist.
func (d *dialect) appendOpening(out []byte) []byte {
	return appendRequest(out, d.deregister, connectionOwner, Session{Local: netip.IPv4Unspecified(), Peer: netip.IPv4Unspecified()})
}

func appendRequest(out []byte, c command, owner uint32, s Session) []byte {
	const singleHop, hops, controlPlaneIndependent, profileLen = 0, 1, 0, 0
	body := appendAddress(order.AppendUint32(nil, owner), s.Peer)
	body = order.AppendUint32(order.AppendUint32(body, milliseconds(s.RequiredMinRx)), milliseconds(s.DesiredMinTx))
	body = appendAddress(append(body, s.Multiplier, singleHop), s.Local)
	body = append(append(body, hops, uint8(len(s.LinkName))), s.LinkName...)
	return appendMessage(out, s.VRF, c, append(body, controlPlaneIndependent, profileLen))
}

// milliseconds rounds up, as far as bfdd's 32 bits of microseconds allow.
func milliseconds(interval time.Duration) uint32 {
	const longest = 1<<32/1000 - 1
	return uint32(min((interval + time.Millisecond - 1).Milliseconds(), longest))
}

func appendAddress(out []byte, address netip.Addr) []byte {
	family := uint16(unix.AF_INET6)
	if address.Is4() {
		family = unix.AF_INET
	}
	return append(order.AppendUint16(out, family), address.AsSlice()...)
}

var errBadStatus = errors.New("it sent a BFD status that cannot be read")

// parseStatus leaves what follows the local address, which differs between versions.
func parseStatus(body []byte) (s Status, err error) {
	if len(body) < 4 {
		return Status{}, errBadStatus
	}
	s.Link = kernel.LinkIndex(order.Uint32(body))
	if s.Peer, body = cutPrefix(body[4:]); len(body) < 4 {
		return Status{}, errBadStatus
	}
	s.State = State(order.Uint32(body))
	if s.Local, _ = cutPrefix(body[4:]); !s.Local.IsValid() {
		return Status{}, errBadStatus
	}
	return s, nil
}

// cutPrefix reads a family, an address and a prefix length. It returns zero values if there are none.
func cutPrefix(data []byte) (address netip.Addr, rest []byte) {
	switch {
	case len(data) >= 6 && data[0] == unix.AF_INET:
		return netip.AddrFrom4([4]byte(data[1:])), data[6:]
	case len(data) >= 18 && data[0] == unix.AF_INET6:
		return netip.AddrFrom16([16]byte(data[1:])), data[18:]
	}
	return netip.Addr{}, nil
}
