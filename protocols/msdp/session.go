package msdp

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"mcastd/kernel/tcp"
	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

const (
	// readLen is how much one session reads before the next has its turn.
	readLen = 64 << 10
	// maxMessageLen is what the length field can claim.
	maxMessageLen = 1<<16 - 1
	// readsPerTurn bounds the input of a turn to some 20,000 entries.
	readsPerTurn = 4
)

// session is one connection in the established state. Nothing of it reaches the next connection.
type session struct {
	w               *Worker
	peer            *peer
	conn            tcp.Conn
	hold, keepAlive loop.Timer

	// partial is the start of a message whose end has not come.
	partial []byte
	// notification describes the last message, if that was a Notification.
	notification string

	// unsent is what the socket has not taken. Its first begun bytes end a message that it took part of.
	unsent []byte
	begun  int
	// blocked means that the socket took less than it was given, and has not been ready since.
	blocked bool
	// failure is why a write failed.
	failure error
	// reading and writing say that the session is among the worker's readers and writers.
	reading, writing bool

	// cursor is the first place in the flood order that has not been dealt with.
	cursor int
	policy outPolicy
	// What stands before sentUntil was sent already if sentUnder permits it.
	sentUntil int
	sentUnder outPolicy

	// requests are the groups that wait for an SA-Response, and responding is the next record of the
	// response that is under way.
	requests   []packet.Addr
	responding recordID
}

func (s *session) closed() bool { return s.peer.session != s }

func (s *session) ready() {
	if s.closed() {
		return
	}
	s.wantRead()
	if s.blocked {
		s.blocked = false
		s.wantWrite()
	}
}

func (s *session) wantRead() {
	if !s.reading {
		s.reading = true
		s.w.sessions.readers = append(s.w.sessions.readers, s)
	}
}

func (s *session) read() (count int) {
	if s.w.sessions.input == nil {
		s.w.sessions.input = make([]byte, maxMessageLen+readLen)
	}
	count, err := s.conn.Read(s.w.sessions.input[maxMessageLen:])
	if err != nil && s.failure != nil {
		err = s.failure
	}
	if errors.Is(err, tcp.ErrNotReady) {
		return 0
	} else if err != nil {
		s.connectionLost(err)
		return 0
	}
	start := maxMessageLen - len(s.partial)
	copy(s.w.sessions.input[start:], s.partial)
	stream := s.w.sessions.input[start : maxMessageLen+count]
	p, whole := s.peer, len(stream)
	var message packet.Message
	for {
		length, err := message.Decode(stream)
		if err != nil {
			p.counters.malformed++
			p.reset(malformedMessage, err.Error())
			return count
		} else if length == 0 {
			break
		}
		s.receive(&message)
		stream = stream[length:]
	}
	if len(stream) < whole {
		s.hold.Start(p.config.Hold)
		p.confirm()
		p.touch()
	}
	s.partial = slices.Clone(stream)
	if len(stream) == 0 {
		s.partial = nil
	}
	return count
}

// receive handles the events of RFC 3618 §11.3.
func (s *session) receive(message *packet.Message) {
	p := s.peer
	p.counters.received.add(message.Type)
	s.notification = ""
	switch message.Type {
	case packet.SourceActive, packet.SourceResponse:
		s.w.admission.receiveSA(p, message)
	case packet.SourceRequest:
		s.receiveRequest(message.Group)
	case packet.Notification:
		s.notification = fmt.Sprintf("error code %d, subcode %d", message.Code, message.Subcode)
	case packet.KeepAlive:
	default:
		p.counters.unknown++
	}
}

func (s *session) connectionLost(err error) {
	switch {
	case s.notification != "":
		s.peer.reset(notified, s.notification)
	case errors.Is(err, io.EOF):
		s.peer.reset(closedByPeer, "")
	default:
		s.peer.reset(connectionError, err.Error())
	}
}

// holdExpired is event E8. It reads first, since the silence may be only our own backlog.
func (s *session) holdExpired() {
	if s.read() > 0 {
		s.wantRead()
	}
	if !s.closed() && !s.hold.Running() {
		s.peer.reset(holdTimerExpired, "nothing came for "+s.peer.config.Hold.String())
	}
}

func (s *session) close(reason downReason, detail string) {
	p := s.peer
	s.conn.Close()
	s.hold.Stop()
	s.keepAlive.Stop()
	s.endResponse()
	s.w.sessions.list = slices.DeleteFunc(s.w.sessions.list, func(other *session) bool { return other == s })
	p.session, p.signed = nil, false
	p.resets++
	p.lastDown = lastDown{reason: reason, detail: detail, time: s.w.loop.Now()}
	p.enter(inactive)
	s.w.rpf.invalidate()
	s.w.env.Log.Warn("MSDP session down", "peer", p.address, "reason", reason, "detail", detail)
}
