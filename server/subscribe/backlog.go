package subscribe

import (
	"log/slog"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// maxUnsent is twice what the default number of subscriptions hold when all stall on ordinary rows.
	maxUnsent = 256 << 20
	// heldByGRPC is what gRPC takes of a stream's messages before Send waits.
	heldByGRPC = 64 << 10
)

var errUnsent = status.Errorf(codes.ResourceExhausted,
	"over %d MiB of updates are waiting for slow subscribers: subscribe again later, or to a narrower path", maxUnsent>>20)

// backlog counts the rendered bytes that wait for their subscribers.
type backlog struct {
	log            *slog.Logger
	bytes, refused atomic.Int64
	// full keeps a burst of refusals to one line of the log.
	full atomic.Bool
}

// add counts bytes until they are removed, and reports whether they are within the bound.
func (b *backlog) add(bytes int) bool { return b.bytes.Add(int64(bytes)) <= maxUnsent }

func (b *backlog) remove(bytes int) {
	if b.bytes.Add(-int64(bytes)) < maxUnsent/2 && b.full.Load() {
		b.full.Store(false)
	}
}

func (b *backlog) refuse() error {
	if refused := b.refused.Add(1); !b.full.Swap(true) {
		b.log.Warn("ending large subscriptions while slow ones have not read their updates", slog.Int64("refused", refused))
	}
	return errUnsent
}
