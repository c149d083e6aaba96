package subscribe

import (
	"context"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"mcastd/server/internal/read"
)

// A turn ends after so many rows, or with so many bytes ready: a fraction of a millisecond.
const (
	turnRows  = 64
	turnBytes = 64 << 10
)

// outbox sends a subscription's messages, and shares the processor with the other subscriptions. One
// renders only while it has a turn, and never holds a turn while it waits for its client.
type outbox struct {
	ctx     context.Context
	fail    context.CancelCauseFunc
	stream  gpb.GNMI_SubscribeServer
	turns   *turns
	backlog *backlog
	// muted drops the notifications, for a client that wants updates only.
	muted bool

	hasTurn     bool
	turnStarted time.Time
	// busy is the length of all turns so far.
	busy        time.Duration
	rows, bytes int
	ready       []*gpb.SubscribeResponse
	// dumped counts the bytes of a subscription until its first sync.
	dumped int
	synced bool
}

// proceed is called before each row is rendered. It reports false once the RPC is over.
func (o *outbox) proceed() bool {
	if o.rows++; o.rows > turnRows {
		o.flush()
	}
	if o.hasTurn {
		return true
	}
	o.hasTurn = o.turns.take(o.ctx)
	o.turnStarted = time.Now()
	if o.ctx.Err() != nil {
		o.release()
	}
	return o.hasTurn
}

func (o *outbox) release() {
	if o.hasTurn {
		o.turns.release()
		o.hasTurn, o.busy = false, o.busy+time.Since(o.turnStarted)
	}
}

func (o *outbox) add(notification []byte) {
	if o.muted || o.ctx.Err() != nil {
		return
	}
	o.ready = append(o.ready, read.Response(notification))
	if o.bytes += len(notification); o.bytes > turnBytes {
		o.flush()
		o.proceed()
	}
}

// sync says that all has been sent once, and ends the muting.
func (o *outbox) sync() error {
	o.ready = append(o.ready, &gpb.SubscribeResponse{Response: &gpb.SubscribeResponse_SyncResponse{SyncResponse: true}})
	o.muted = false
	o.flush()
	o.synced = true
	return o.err()
}

// flush ends the turn, and sends what is ready. Over the bound on unsent bytes, it ends a subscription whose
// first answer is large, and spares the small ones and those that are established.
func (o *outbox) flush() {
	o.release()
	if !o.synced {
		o.dumped += o.bytes
	}
	waiting := o.bytes + heldByGRPC
	defer o.backlog.remove(waiting)
	if !o.backlog.add(waiting) && !o.synced && o.dumped > turnBytes && o.ctx.Err() == nil {
		o.fail(o.backlog.refuse())
	}
	for _, response := range o.ready {
		if o.ctx.Err() != nil {
			break
		}
		if err := o.stream.Send(response); err != nil {
			o.fail(err)
		}
	}
	clear(o.ready)
	o.ready, o.rows, o.bytes = o.ready[:0], 0, 0
}

// err is nil until the RPC is over.
func (o *outbox) err() error { return context.Cause(o.ctx) }
