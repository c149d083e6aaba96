package bmp

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/packet/bmp"

	"mcastd/kernel/tcp"
)

const (
	// readLen is how much of one sender's stream a turn decodes: a few milliseconds' worth.
	readLen = 32 << 10
	// maxMessageLen leaves ample room around BGP's longest message, which has 64 KiB (RFC 8654).
	maxMessageLen = 256 << 10
)

// sender is a BGP speaker that may connect.
type sender struct {
	address netip.Addr
	conn    tcp.Conn
	// partial is the start of a message whose end has not come.
	partial []byte

	// neighbors are in the order of their addresses. The Loc-RIB stands first, with no address.
	neighbors []*neighbor
	// postPolicy says for each family that the sender reports routes after its policy, which makes
	// those from before it worthless.
	postPolicy [families]bool
	routes     int
	addPath    addPathReader

	lastError                      string
	messages, malformed, overLimit uint64
	skipped                        skipped
}

// skipped counts the sound messages that peer-RPF has no use for.
type skipped struct{ messageType, otherInstance, adjRIBOut, otherFamily, prePolicy, asLoop uint64 }

func (st *Station) read(s *sender) {
	if s.conn == nil {
		return
	}
	if st.input == nil {
		st.input = make([]byte, readLen)
	}
	settled := s.addPath.encoding
	count, err := s.conn.Read(st.input)
	switch {
	case errors.Is(err, tcp.ErrNotReady):
		return
	case errors.Is(err, io.EOF):
		err = errors.New("the sender closed the connection")
	case err == nil:
		err = st.consume(s, append(s.partial, st.input[:count]...))
	}
	if err != nil {
		if st.disconnect(s, err.Error()); errors.Is(err, errMisread) {
			s.addPath.encoding = withIdentifiers // The next connection brings the same messages.
		}
		return
	}
	st.sockets.Post(s, struct{}{})
	if s.addPath.encoding != settled {
		st.publish(s)
	} else {
		st.tables.senders.Count(s.address, s.row())
	}
}

// consume handles the whole messages of a stream and keeps the rest. An error ends the connection.
func (st *Station) consume(s *sender, stream []byte) error {
	rest := stream
	for len(rest) >= bmp.BMP_HEADER_SIZE {
		var header bmp.BMPHeader
		if err := header.DecodeFromBytes(rest); err != nil {
			s.malformed++
			return fmt.Errorf("a message has BMP version %d, not %d", rest[0], bmp.BMP_VERSION)
		}
		if header.Length < bmp.BMP_HEADER_SIZE || header.Length > maxMessageLen {
			s.malformed++
			return fmt.Errorf("a message cannot have length %d", header.Length)
		}
		if len(rest) < int(header.Length) {
			break
		}
		if s.messages++; header.Type == bmp.BMP_MSG_TERMINATION {
			return errors.New("the sender sent a Termination message")
		}
		// The capacity is cut too, so that the library cannot slice into the next message.
		if err := st.receive(s, header.Type, rest[:header.Length:header.Length]); errors.Is(err, errMisread) {
			return err
		} else if err != nil {
			s.malformed++
			st.env.Log.Debug("BMP message is malformed", "sender", s.address, "type", header.Type, "error", err)
		}
		rest = rest[header.Length:]
	}
	if s.partial = rest; len(rest) < len(stream) {
		s.partial = stream[:copy(stream, rest)]
	}
	return nil
}

// disconnect also forgets all that the sender reported: its next connection starts from nothing.
func (st *Station) disconnect(s *sender, why string) {
	if s.conn == nil {
		return
	}
	s.conn.Close()
	for _, n := range s.neighbors {
		st.neighborNews.Post(n.address, struct{}{})
	}
	if s.routes > 0 {
		st.prefixChanged(everything)
	}
	s.conn, s.partial, s.neighbors, s.postPolicy, s.routes, s.lastError = nil, nil, nil, [families]bool{}, 0, why
	s.addPath = addPathReader{}
	st.publish(s)
	st.env.Log.Warn("BMP sender disconnected", "sender", s.address, "reason", why)
}

func (s *sender) findNeighbor(address netip.Addr) (index int, ok bool) {
	return slices.BinarySearchFunc(s.neighbors, address, func(n *neighbor, a netip.Addr) int { return n.address.Compare(a) })
}
