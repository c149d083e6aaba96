// Package subscribe serves the Subscribe RPC (gNMI §3.5).
//
// One goroutine serves each RPC. It renders rows, compares them and sends the result, so a slow client
// holds up only itself: the changes that it has not read wait in the store's log, merged by row.
//
// A row that no other table can report is compared with its own last version, and the subscription
// remembers nothing of it. The configuration and the rows that lie on top of it are few, and are compared
// as a union: see overlay.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. Use package server.
package subscribe

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"sync/atomic"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"mcastd/models/state"
	"mcastd/server/internal/read"
)

// Service holds what subscriptions share. It is safe for concurrent use.
type Service struct {
	store   *state.Store
	log     *slog.Logger
	limit   int64
	turns   *turns
	backlog backlog

	active, refused atomic.Int64
	// full keeps a burst of refusals to one line of the log.
	full atomic.Bool
}

// New returns a service that takes at most so many RPCs at once.
func New(store *state.Store, limit int, log *slog.Logger) *Service {
	return &Service{store: store, log: log, limit: int64(limit), turns: newTurns(store), backlog: backlog{log: log}}
}

// Serve runs one RPC. If the context ends first, it returns the cause.
func (s *Service) Serve(ctx context.Context, stream gpb.GNMI_SubscribeServer) (err error) {
	defer read.Contain(s.log, &err)
	defer s.active.Add(-1)
	if s.active.Add(1) > s.limit {
		return s.refuse()
	}
	s.full.Store(false)

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	requests := make(chan *gpb.SubscribeRequest)
	go receive(ctx, cancel, stream, requests)
	var first *gpb.SubscribeRequest
	select {
	case first = <-requests:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	session, err := newSession(s.store, first, &outbox{ctx: ctx, fail: cancel, stream: stream, turns: s.turns, backlog: &s.backlog})
	if err != nil {
		return err
	}
	defer session.out.release()
	switch first.GetSubscribe().GetMode() {
	case gpb.SubscriptionList_ONCE:
		return session.once()
	case gpb.SubscriptionList_POLL:
		return session.poll(requests)
	default:
		return session.stream()
	}
}

func (s *Service) refuse() error {
	if refused := s.refused.Add(1); !s.full.Swap(true) {
		s.log.Warn("refusing subscriptions at the limit", slog.Int64("limit", s.limit), slog.Int64("refused", refused))
	}
	return status.Errorf(codes.ResourceExhausted, "the daemon is at its limit of %d subscriptions, which --max-subscriptions raises", s.limit)
}

// receive passes on the first request and any polls. A client that closes its side has not cancelled.
func receive(ctx context.Context, fail context.CancelCauseFunc, stream gpb.GNMI_SubscribeServer, requests chan<- *gpb.SubscribeRequest) {
	var list *gpb.SubscriptionList
	for {
		request, err := stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			close(requests)
			return
		case err != nil:
		case list == nil:
			list = request.GetSubscribe()
		case request.GetPoll() == nil:
			err = status.Error(codes.InvalidArgument, "a subscription cannot be changed: start another Subscribe")
		case list.GetMode() != gpb.SubscriptionList_POLL:
			err = status.Errorf(codes.InvalidArgument, "a %v subscription cannot be polled", list.GetMode())
		}
		if err != nil {
			fail(err)
			return
		}
		select {
		case requests <- request:
		case <-ctx.Done():
			return
		}
	}
}
