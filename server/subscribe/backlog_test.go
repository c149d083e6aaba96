package subscribe

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"testing/synctest"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"mcastd/models/state"
)

// gatedStream is a client that reads once its gate is open.
type gatedStream struct {
	gpb.GNMI_SubscribeServer
	gate chan struct{}
}

func (s gatedStream) Send(*gpb.SubscribeResponse) error { <-s.gate; return nil }

func TestUnsentUpdatesAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		service := New(state.NewStore(), 1, slog.New(slog.DiscardHandler))
		open, shut := make(chan struct{}), make(chan struct{})
		close(open)
		subscriber := func(gate chan struct{}) *outbox {
			ctx, fail := context.WithCancelCause(t.Context())
			return &outbox{ctx: ctx, fail: fail, stream: gatedStream{gate: gate}, turns: service.turns, backlog: &service.backlog}
		}
		send := func(o *outbox, bytes int) error {
			o.ready, o.bytes = []*gpb.SubscribeResponse{{}}, bytes
			return o.sync()
		}
		const large = 1 << 20
		established := subscriber(open)
		if err := send(established, large); err != nil {
			t.Fatal(err)
		}
		for range maxUnsent/large + 10 {
			go func() { _ = send(subscriber(shut), large) }() // The last few are refused.
			synctest.Wait()
		}
		if waiting := service.backlog.bytes.Load(); waiting > maxUnsent || waiting < maxUnsent-2*large {
			t.Errorf("%d bytes wait for stalled subscribers", waiting)
		}
		if err := send(subscriber(open), 2*large); !errors.Is(err, errUnsent) {
			t.Errorf("a large new subscription got %v", err)
		}
		if err := errors.Join(send(subscriber(open), 100), send(established, 2*large)); err != nil {
			t.Errorf("a small or an established subscription got %v", err)
		}
		close(shut)
		synctest.Wait()
		if err := send(subscriber(open), 2*large); err != nil || service.backlog.bytes.Load() != 0 {
			t.Errorf("once all have read, a subscription got %v, and %d bytes wait", err, service.backlog.bytes.Load())
		}
	})
}
