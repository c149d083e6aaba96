package auth

import (
	"container/list"
	"context"
	"crypto/x509"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/credentials"
)

const (
	// handshakeTimeout covers TLS and the HTTP/2 preface.
	handshakeTimeout = 10 * time.Second
	// strangerTimeout is how long a connection may last with no RPC admitted on it.
	strangerTimeout = 30 * time.Second
	maxStrangers    = 1024
	// maxConnections leaves descriptors for the protocols.
	maxConnections = 4096
)

// transport counts each connection before its handshake, and attaches it to its RPCs.
type transport struct {
	credentials.TransportCredentials
	guard *Guard
}

func (t *transport) Clone() credentials.TransportCredentials {
	return &transport{TransportCredentials: t.TransportCredentials.Clone(), guard: t.guard}
}

func (t *transport) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	remote, _ := netip.ParseAddrPort(raw.RemoteAddr().String()) // Left invalid if it is not TCP.
	// Options.Check goes by the name localhost, which the hosts file could give any address.
	if t.guard.options.Insecure && !remote.Addr().IsLoopback() {
		return nil, nil, errors.New("--insecure serves only loopback")
	}
	conn, err := t.guard.connections.add(raw, remote)
	if err != nil {
		return nil, nil, err
	}
	secured, info, err := t.TransportCredentials.ServerHandshake(conn)
	if err != nil {
		if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
			t.guard.logRefusal("TLS handshake failed", slog.Any("client", remote), slog.Any("error", err))
		}
		_ = conn.Close() // It may be closed already.
		return nil, nil, err
	}
	if handshake, ok := info.(credentials.TLSInfo); ok {
		conn.chains = handshake.State.VerifiedChains
	}
	return secured, connectionInfo{AuthInfo: info, conn: conn}, nil
}

type connectionInfo struct {
	credentials.AuthInfo
	conn *connection
}

// Lifetime returns a context that ends when the connection closes.
func (i connectionInfo) Lifetime() context.Context { return i.conn.lifetime }

// connection is a stranger's until an RPC is admitted on it.
type connection struct {
	net.Conn
	remote netip.AddrPort
	// chains are those of the client's certificate, if it showed one.
	chains [][]*x509.Certificate
	// login is the account whose password was last right here, unless a wrong one has come since.
	login atomic.Pointer[account]

	lifetime context.Context
	end      context.CancelFunc

	table *connections
	// The rest is under the table's lock.
	stranger *list.Element
	timeout  *time.Timer
	closed   bool
}

// connections bounds what strangers can hold. When they are too many the oldest makes way, so that
// connections that say nothing cannot keep an operator out.
type connections struct {
	warn func(message string, attributes ...slog.Attr)

	mu        sync.Mutex
	open      int
	strangers list.List
	stopped   bool
}

func newConnections(warn func(string, ...slog.Attr)) *connections { return &connections{warn: warn} }

func (t *connections) add(raw net.Conn, remote netip.AddrPort) (*connection, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stopped {
		return nil, net.ErrClosed
	}
	if t.strangers.Len() >= maxStrangers || t.open >= maxConnections {
		t.warn("too many connections", slog.Int("open", t.open), slog.Int("not_admitted", t.strangers.Len()))
		if !t.dropOldest() {
			return nil, errors.New("too many connections")
		}
	}
	conn := &connection{Conn: raw, remote: remote, table: t}
	conn.lifetime, conn.end = context.WithCancel(context.Background())
	conn.stranger = t.strangers.PushBack(conn)
	conn.timeout = time.AfterFunc(strangerTimeout, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if conn.stranger != nil {
			_ = conn.closeLocked() // There is nobody to tell.
		}
	})
	t.open++
	return conn, nil
}

func (t *connections) dropOldest() bool {
	oldest := t.strangers.Front()
	if oldest != nil {
		_ = oldest.Value.(*connection).closeLocked() // There is nobody to tell.
	}
	return oldest != nil
}

func (t *connections) closeStrangers() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopped = true
	for t.strangers.Len() > 0 {
		t.dropOldest()
	}
}

// admitted records that somebody got in on the connection.
func (c *connection) admitted() {
	c.table.mu.Lock()
	defer c.table.mu.Unlock()
	c.leaveStrangers()
}

func (c *connection) leaveStrangers() {
	if c.stranger != nil {
		c.table.strangers.Remove(c.stranger)
		c.timeout.Stop()
		c.stranger = nil
	}
}

func (c *connection) Close() error {
	c.table.mu.Lock()
	defer c.table.mu.Unlock()
	return c.closeLocked()
}

func (c *connection) closeLocked() error {
	if c.closed {
		return nil
	}
	c.closed = true
	c.end()
	c.table.open--
	c.leaveStrangers()
	return c.Conn.Close()
}
