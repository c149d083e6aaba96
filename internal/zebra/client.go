package zebra

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"
)

const (
	// retryInterval is the pause between looks for bfdd, and between attempts to connect.
	retryInterval, slowestLook = 500 * time.Millisecond, 2 * time.Second
	// patience is how long zebra may take to answer the Hello or to read a request.
	patience = 10 * time.Second
	// lastWords bounds how long Close waits for zebra to read the last requests.
	lastWords = time.Second
	// maxEvents is how many may wait. Beyond that zebra's socket is not read.
	maxEvents = 1024
	// maxUnsent holds several requests for each of the most sessions. Beyond that the connection starts again.
	maxUnsent = 4 << 20
)

// Kind is what an Event says.
type Kind uint8

const (
	// Chosen comes once, first: FRR is to run the sessions, for Event.Reason.
	Chosen Kind = iota
	// Replay asks for every session to be registered: zebra has been reached, or bfdd has connected to it.
	Replay
	// Unreachable says that zebra cannot be reached, for Event.Reason. It is repeated at each attempt.
	Unreachable
	// Reported carries Event.Status.
	Reported
)

// Event is news of FRR.
type Event struct {
	Kind   Kind
	Reason string
	Status Status
}

// Client keeps a connection to zebra, from the moment that FRR is chosen. It is safe for concurrent use.
type Client struct {
	locator *Locator
	events  chan Event
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu sync.Mutex
	// connection is nil while there is none.
	connection *connection
}

// connection is guarded by its client's lock.
type connection struct {
	net.Conn
	dialect *dialect
	unsent  []byte
	// pending wakes the writer.
	pending chan struct{}
}

// NewClient returns a client that does nothing until Start. It takes over the locator.
func NewClient(locator *Locator) *Client {
	return &Client{locator: locator, events: make(chan Event, maxEvents), cancel: func() {}}
}

// Start calls wake whenever an event has been queued. If FRR is chosen already, that is before Start returns.
func (c *Client) Start(wake func()) {
	ctx, cancel := context.WithCancel(context.Background())
	c.cancel = cancel
	tell := func(event Event) {
		select {
		case c.events <- event:
			wake()
		case <-ctx.Done():
		}
	}
	choose := func() bool {
		reason := c.locator.Reason()
		if reason != "" {
			tell(Event{Kind: Chosen, Reason: reason})
		}
		return reason != ""
	}
	chosen := choose()
	c.running.Go(func() {
		for ctx.Err() == nil {
			start, pause := time.Now(), retryInterval
			if chosen = chosen || choose(); chosen {
				tell(Event{Kind: Unreachable, Reason: c.converse(ctx, tell).Error()})
			} else { // A look takes longer on a host with very many sockets.
				pause = min(max(pause, 100*time.Since(start)), slowestLook)
			}
			select {
			case <-ctx.Done():
			case <-time.After(pause):
			}
		}
	})
}

// Next returns the oldest waiting event.
func (c *Client) Next() (event Event, ok bool) {
	select {
	case event = <-c.events:
		return event, true
	default:
		return Event{}, false
	}
}

// Register asks for a session, or for its status if we hold it already. Without a connection it does nothing.
func (c *Client) Register(s Session) { c.send(s, func(d *dialect) command { return d.register }) }

// Deregister gives a session up. bfdd tells the peer Down, even if another client still holds it.
func (c *Client) Deregister(s Session) { c.send(s, func(d *dialect) command { return d.deregister }) }

func (c *Client) send(s Session, pick func(*dialect) command) {
	c.mu.Lock()
	defer c.mu.Unlock()
	conn := c.connection
	if conn == nil {
		return
	}
	if len(conn.unsent) > maxUnsent {
		_ = conn.Close() // The reader reports it.
		return
	}
	conn.unsent = appendRequest(conn.unsent, pick(conn.dialect), sessionOwner, s)
	select {
	case conn.pending <- struct{}{}:
	default:
	}
}

// Close sends the requests that are waiting, and leaves the registered sessions with bfdd.
func (c *Client) Close() error {
	c.cancel()
	c.running.Wait()
	return c.locator.Close()
}

// converse returns why there is no connection any more.
func (c *Client) converse(ctx context.Context, tell func(Event)) error {
	socket, err := c.locator.dial()
	if err != nil {
		return err
	}
	defer func() { _ = socket.Close() }() // Nothing is left to send.
	defer context.AfterFunc(ctx, func() { time.AfterFunc(lastWords, func() { _ = socket.Close() }) })()
	reader := bufio.NewReader(socket)
	conn := &connection{Conn: socket, pending: make(chan struct{}, 1)}
	if err = socket.SetDeadline(time.Now().Add(patience)); err == nil {
		conn.dialect, err = greet(socket, reader)
	}
	if err == nil {
		_, err = socket.Write(conn.dialect.appendOpening(nil))
	}
	if err = errors.Join(err, socket.SetDeadline(time.Time{})); err != nil {
		return fmt.Errorf("cannot use zebra at %v: %w", socket.RemoteAddr(), err)
	}

	c.setConnection(conn)
	defer c.setConnection(nil)
	writing, stopWriting := context.WithCancel(ctx)
	var writer sync.WaitGroup
	writer.Go(func() { c.write(writing, conn) })
	tell(Event{Kind: Replay})
	err = conn.dialect.read(ctx, reader, tell)
	stopWriting()
	_ = socket.Close() // This ends a write that is blocked.
	writer.Wait()
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("zebra closed the connection")
	case errors.Is(err, net.ErrClosed):
		return errors.New("zebra does not read its socket")
	}
	return fmt.Errorf("lost zebra: %w", err)
}

func (c *Client) setConnection(conn *connection) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.connection = conn
}

// write closes the connection on an error. When the context ends it leaves that to the reader, since zebra
// discards the requests that it has yet to handle when it sees the end of the stream.
func (c *Client) write(ctx context.Context, conn *connection) {
	for last := false; !last; {
		select {
		case <-ctx.Done():
			last = true
		case <-conn.pending:
		}
		c.mu.Lock()
		batch := conn.unsent
		conn.unsent = nil
		c.mu.Unlock()
		if last {
			batch = conn.dialect.appendHello(batch) // Its answer shows that zebra has handled the rest.
		}
		err := conn.SetWriteDeadline(time.Now().Add(patience))
		if err == nil {
			_, err = conn.Write(batch)
		}
		if err != nil {
			_ = conn.Close() // The reader reports it.
			return
		}
	}
}

// read ends with an error, or with the answer to the last Hello.
func (d *dialect) read(ctx context.Context, from io.Reader, tell func(Event)) error {
	for {
		c, body, err := readMessage(from)
		if err != nil {
			return err
		}
		switch c {
		case d.capabilities:
			if ctx.Err() != nil {
				return ctx.Err()
			}
		case d.replay:
			tell(Event{Kind: Replay})
		case d.status:
			status, err := parseStatus(body)
			if err != nil {
				return err
			}
			tell(Event{Kind: Reported, Status: status})
		}
	}
}
