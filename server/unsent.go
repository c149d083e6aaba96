package server

import (
	"context"
	"log/slog"
	"sync"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
)

const (
	// With maxUnsent bytes waiting, a large Get is refused. Small ones have spareUnsent more, so that slow
	// collectors do not lock the operator out.
	maxUnsent   = 128 << 20
	spareUnsent = 32 << 20
)

var errUnsent = status.Errorf(codes.ResourceExhausted,
	"over %d MiB of answers to Get are waiting for slow clients: try again later, or use Subscribe in ONCE mode", maxUnsent>>20)

// unsent bounds the answers to Get that gRPC holds. A handler returns long before a slow client has its
// answer, so an answer counts until gRPC frees its last byte or the connection closes.
type unsent struct {
	log *slog.Logger

	mu      sync.Mutex
	bytes   int
	refused uint64
	// full keeps a burst of refusals to one line of the log.
	full bool
	// unmarshalled holds the answers between the handler and the codec.
	unmarshalled map[*gpb.GetResponse]*charge
}

func newUnsent(log *slog.Logger) *unsent {
	return &unsent{log: log, unmarshalled: map[*gpb.GetResponse]*charge{}}
}

// admit returns an error if there is no room for another answer.
func (u *unsent) admit(large bool) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.admitLocked(large)
}

func (u *unsent) admitLocked(large bool) error {
	if u.bytes < maxUnsent || !large && u.bytes < maxUnsent+spareUnsent {
		return nil
	}
	if u.refused++; !u.full {
		u.full = true
		u.log.Warn("refusing Gets while slow clients have not read their answers", slog.Int("bytes", u.bytes), slog.Uint64("refused", u.refused))
	}
	return errUnsent
}

// hold counts an answer that the handler is about to return.
func (u *unsent) hold(ctx context.Context, response *gpb.GetResponse, large bool) error {
	size := 0
	for _, notification := range response.GetNotification() {
		size += cap(notification.ProtoReflect().GetUnknown())
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if err := u.admitLocked(large); err != nil {
		return err
	}
	c := &charge{release: sync.OnceFunc(func() { u.release(response, size) })}
	// gRPC does not free what a closed connection had left to send.
	c.stopWatching = context.AfterFunc(connectionLifetime(ctx), c.release)
	u.bytes, u.unmarshalled[response] = u.bytes+size, c
	return nil
}

func (u *unsent) release(response *gpb.GetResponse, size int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.unmarshalled, response)
	u.bytes -= size
	u.full = u.full && u.bytes > maxUnsent/2
}

// take returns nil for an answer that no longer counts, or that is another service's.
func (u *unsent) take(response *gpb.GetResponse) *charge {
	u.mu.Lock()
	defer u.mu.Unlock()
	c := u.unmarshalled[response]
	delete(u.unmarshalled, response)
	return c
}

// connectionLifetime returns a context that ends with an RPC's connection. Package auth provides it.
func connectionLifetime(ctx context.Context) context.Context {
	if client, ok := peer.FromContext(ctx); ok {
		if connection, ok := client.AuthInfo.(interface{ Lifetime() context.Context }); ok {
			return connection.Lifetime()
		}
	}
	return ctx
}

// charge is one answer's share. It is the mem.BufferPool of the answer's last byte, which is how gRPC tells
// that it is done with the answer.
type charge struct {
	release      func()
	stopWatching func() bool
}

func (*charge) Get(length int) *[]byte {
	capacity := max(length, 1)
	for mem.IsBelowBufferPoolingThreshold(capacity) { // gRPC would never give it back.
		capacity *= 2
	}
	return new(make([]byte, length, capacity))
}

func (c *charge) Put(*[]byte) {
	c.stopWatching()
	c.release()
}

// chargingCodec ties each answer to its charge.
type chargingCodec struct {
	encoding.CodecV2
	unsent *unsent
}

func (c chargingCodec) Marshal(message any) (mem.BufferSlice, error) {
	parts, err := c.CodecV2.Marshal(message)
	response, isGet := message.(*gpb.GetResponse)
	if !isGet {
		return parts, err
	}
	charge := c.unsent.take(response)
	if charge == nil {
		return parts, err
	}
	if parts.Len() == 0 {
		charge.Put(nil)
		return parts, err
	}
	last := &parts[len(parts)-1]
	var end mem.Buffer
	*last, end = mem.SplitUnsafe(*last, (*last).Len()-1)
	defer end.Free()
	marker := charge.Get(1)
	copy(*marker, end.ReadOnlyData())
	return append(parts, mem.NewBuffer(marker, charge)), nil
}
