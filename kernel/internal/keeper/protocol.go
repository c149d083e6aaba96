package keeper

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// Version is a version of the protocol. A keeper may outlive an upgrade or a downgrade, so three things
// hold in every version:
//
//   - A message's first byte is its version.
//   - A keeper's first message to a new daemon carries its socket with the lowest key.
//   - A lone zero byte from the daemon ends the keeper.
type Version uint8

const (
	// Original has only the lone zero byte, and one socket. Any message ends a keeper of this version.
	Original Version = iota
	// Current is the version, the kind, a key of 32 bits in network order, and the payload.
	Current
)

// Kind says what a message of the current version asks for.
type Kind uint8

const (
	// Hold gives the receiver a socket and its payload, in place of any with the same key.
	Hold Kind = iota + 1
	// Drop has the receiver close the socket with the key.
	Drop
	// ListEnd follows the last Hold with which a keeper greets a new daemon.
	ListEnd
)

const (
	headerLen, longestMessage = 6, 512
	// NoSocket is the Socket of a received message that carries none.
	NoSocket = -1
)

// Message is one message. Of another version, only Version and Socket are read.
type Message struct {
	// Version is filled in by Receive. What is sent is always Current.
	Version Version
	Kind    Kind
	Key     uint32
	Payload []byte
	// Socket is sent with Hold. The receiver owns its copy.
	Socket int
}

// Conn connects a daemon and a keeper.
type Conn struct{ *net.UnixConn }

// openConn takes over the descriptor.
func openConn(fd int) (*Conn, error) {
	file := os.NewFile(uintptr(fd), "connection")
	defer func() { _ = file.Close() }() // FileConn makes a copy.
	opened, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	conn, ok := opened.(*net.UnixConn)
	if !ok {
		return nil, errors.Join(unix.ENOTSOCK, opened.Close())
	}
	return &Conn{conn}, nil
}

func (m Message) marshal() (data, rights []byte, err error) {
	if headerLen+len(m.Payload) > longestMessage {
		return nil, nil, unix.EMSGSIZE
	}
	if m.Kind == Hold {
		rights = unix.UnixRights(m.Socket)
	}
	return append(binary.BigEndian.AppendUint32([]byte{byte(Current), byte(m.Kind)}, m.Key), m.Payload...), rights, nil
}

// Send waits for room.
func (c *Conn) Send(m Message) error {
	data, rights, err := m.marshal()
	if err == nil {
		_, _, err = c.WriteMsgUnix(data, rights, nil)
	}
	return err
}

// TrySend fails if the other end is too far behind.
func (c *Conn) TrySend(m Message) error {
	data, rights, err := m.marshal()
	if err != nil {
		return err
	}
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	failure := raw.Control(func(fd uintptr) { err = unix.Sendmsg(int(fd), data, rights, nil, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL) })
	return errors.Join(failure, os.NewSyscallError("sendmsg", err))
}

// SendExit asks a keeper of any version to close its sockets and end.
func (c *Conn) SendExit() error {
	_, err := c.Write([]byte{byte(Original)})
	return err
}

// Receive returns the next message, or io.EOF once the other end has gone.
func (c *Conn) Receive() (Message, error) {
	data, control := make([]byte, longestMessage), make([]byte, unix.CmsgSpace(4))
	length, controlLen, _, _, err := c.ReadMsgUnix(data, control)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, unix.ECONNRESET), err == nil && length == 0:
		return Message{}, io.EOF
	case err != nil:
		return Message{}, err
	}
	m := Message{Version: Version(data[0]), Socket: firstSocket(control[:controlLen])}
	if m.Version != Current {
		return m, nil
	}
	m.Kind, m.Key, m.Payload = Kind(data[1]), binary.BigEndian.Uint32(data[2:]), data[headerLen:max(headerLen, length)]
	switch {
	case m.Kind == Hold && m.Socket == NoSocket:
		return Message{}, fmt.Errorf("a socket was lost on its way: %w", unix.EMFILE)
	case length < headerLen, m.Kind < Hold, m.Kind > ListEnd:
		m.Discard()
		return Message{}, fmt.Errorf("a message of kind %d and %d bytes is not of version %d", m.Kind, length, Current)
	}
	return m, nil
}

// firstSocket closes any further ones.
func firstSocket(control []byte) int {
	messages, err := unix.ParseSocketControlMessage(control)
	if err != nil || len(messages) == 0 {
		return NoSocket
	}
	sockets, err := unix.ParseUnixRights(&messages[0])
	if err != nil || len(sockets) == 0 {
		return NoSocket
	}
	for _, socket := range sockets[1:] {
		_ = unix.Close(socket) // It was never used.
	}
	return sockets[0]
}

// Discard closes the socket of a received message.
func (m Message) Discard() {
	if m.Socket != NoSocket {
		_ = unix.Close(m.Socket) // These sockets have nothing to flush.
	}
}

// Held has the latest Hold of each key, and owns their sockets.
type Held map[uint32]Message

// Apply carries out a Hold or a Drop.
func (h Held) Apply(m Message) {
	if former, found := h[m.Key]; found {
		former.Discard()
		delete(h, m.Key)
	}
	if m.Kind == Hold {
		h[m.Key] = m
	}
}

// Close closes the sockets.
func (h Held) Close() {
	for _, m := range h {
		m.Discard()
	}
	clear(h)
}
