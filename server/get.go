package server

import (
	"context"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/status"

	"mcastd/models/schema"
	"mcastd/models/state"
	"mcastd/server/internal/read"
)

// A Get is built whole in memory, so it is bounded, and large ones take turns.
const (
	maxGetRows  = 200_000
	maxGetBytes = 64 << 20
	largeRows   = 2000
	largeBytes  = 1 << 20
)

var errTooLarge = status.Errorf(codes.ResourceExhausted,
	"the answer is over the limit of Get, %d list entries or %d MiB: use Subscribe in ONCE mode, or a narrower path", maxGetRows, maxGetBytes>>20)

// getter answers one Get.
type getter struct {
	*service
	ctx      context.Context
	request  *read.Request
	dataType gpb.GetRequest_DataType

	rows, bytes int
	isLarge     bool
}

func (s *service) Get(ctx context.Context, message *gpb.GetRequest) (response *gpb.GetResponse, err error) {
	defer read.Contain(s.log, &err)
	request, err := read.NewRequest(message, message.GetExtension())
	if err != nil {
		return nil, err
	}
	g := &getter{service: s, ctx: ctx, request: request, dataType: message.GetType()}
	defer g.release()
	switch g.dataType {
	case gpb.GetRequest_ALL, gpb.GetRequest_CONFIG:
	case gpb.GetRequest_STATE, gpb.GetRequest_OPERATIONAL:
		request.Filter.StateOnly = true
	default:
		return nil, status.Errorf(codes.InvalidArgument, "there is no data type %v: use ALL, CONFIG, STATE or OPERATIONAL", g.dataType)
	}
	paths := message.GetPath()
	if len(paths) == 0 {
		paths = []*gpb.Path{nil} // The prefix is the whole path.
	}
	// A mistake in any path comes before the absence of data at another.
	selections := make([][]read.Selection, min(len(paths), read.MaxPaths+1))
	for i := range selections {
		if selections[i], err = request.Resolve(paths[i]); err != nil {
			return nil, err
		}
	}
	response = &gpb.GetResponse{}
	for _, parts := range selections {
		notification, err := g.answer(parts)
		if err != nil {
			return nil, err
		}
		response.Notification = append(response.Notification, notification)
	}
	if g.bytes > largeBytes {
		// gRPC does not tell when it is done with a compressed copy, so that could not be counted.
		if err := grpc.SetSendCompressor(ctx, encoding.Identity); err != nil {
			return nil, err
		}
	}
	if err := s.unsent.hold(ctx, response, g.isLarge); err != nil {
		return nil, err
	}
	return response, nil
}

// answer returns the notification for one path of the request.
func (g *getter) answer(selections []read.Selection) (*gpb.Notification, error) {
	answer, at, found := g.request.NewAnswer(), time.Now(), false
	for _, selection := range selections {
		snapshot := g.snapshot(selection)
		g.rows += snapshot.Count()
		if err := g.admit(answer); err != nil {
			return nil, err
		}
		found = answer.Add(selection, snapshot) || found || g.existsBeyondDepth(selection)
	}
	if !found {
		return nil, g.notFound(selections[0].Path)
	}
	if err := g.admit(answer); err != nil {
		return nil, err
	}
	g.bytes += answer.Size()
	return answer.Notification(at), nil
}

func (g *getter) snapshot(selection read.Selection) state.Snapshot {
	scope := selection.Scope()
	if g.dataType == gpb.GetRequest_CONFIG {
		scope.Keep = state.Traits.IsConfig
	}
	return g.store.Snapshot(scope)
}

// existsBeyondDepth tells a node that has no leaves within the depth from one that is not there.
func (g *getter) existsBeyondDepth(selection read.Selection) bool {
	if g.request.Filter.Depth == 0 {
		return false
	}
	selection = selection.AtAnyDepth()
	snapshot := g.snapshot(selection)
	for row := range snapshot.Rows() {
		if selection.Of(row.Tree(snapshot.At)) != nil {
			return true
		}
	}
	return false
}

// admit refuses an answer that has grown too large, and makes a large one wait for its turn.
func (g *getter) admit(answer *read.Answer) error {
	bytes := g.bytes + answer.Size()
	if g.rows > maxGetRows || bytes > maxGetBytes {
		return errTooLarge
	}
	if !g.isLarge && (g.rows > largeRows || bytes > largeBytes) {
		select {
		case g.largeGet <- struct{}{}:
			g.isLarge = true
			if err := g.unsent.admit(true); err != nil {
				return err
			}
		case <-g.ctx.Done():
		}
	}
	return status.FromContextError(g.ctx.Err()).Err()
}

func (g *getter) release() {
	if g.isLarge {
		<-g.largeGet
	}
}

func (g *getter) notFound(path schema.Path) error {
	reason := "there is no data here"
	switch {
	case path.Node().Event:
		reason = "this is a notification, which only a STREAM subscription gets"
	case g.dataType == gpb.GetRequest_CONFIG:
		reason = "there is no configuration here"
	case g.request.Filter.StateOnly:
		reason = "there is no state here"
	}
	return status.Errorf(codes.NotFound, "%s: %s", path, reason)
}
