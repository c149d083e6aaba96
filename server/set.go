package server

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"strings"
	"syscall"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"mcastd/internal/brief"
	"mcastd/models/schema"
	"mcastd/server/auth"
	"mcastd/server/txn"
)

const (
	// maxOperations bounds a Set, in which each operation copies the lists on its way.
	maxOperations = 20_000
	// loggedOperations is how many of them the log names.
	loggedOperations = 10
)

// change is a Set whose paths, values and extensions have been checked.
type change struct {
	edits   []schema.Edit
	results []*gpb.UpdateResult
	extensions
}

func (s *service) Set(ctx context.Context, request *gpb.SetRequest) (*gpb.SetResponse, error) {
	if proto.Size(request) > largeBytes {
		select {
		case s.largeSet <- struct{}{}:
			defer func() { <-s.largeSet }()
		case <-ctx.Done(): // parse says so.
		}
	}
	var c change
	err := c.parse(ctx, request, s.quota.Tally())
	if err == nil {
		err = s.masters.arbitrate(c.master, func() error { return c.apply(ctx, s.config) })
	}
	err = setStatus(err)
	s.audit(ctx, &c, err)
	if err != nil {
		return nil, err
	}
	return &gpb.SetResponse{Prefix: request.GetPrefix(), Response: c.results, Timestamp: time.Now().UnixNano()}, nil
}

// parse keeps the order of §3.4: deletes, replaces, updates.
func (c *change) parse(ctx context.Context, request *gpb.SetRequest, tally *schema.Tally) error {
	operations := len(request.GetDelete()) + len(request.GetReplace()) + len(request.GetUpdate())
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case len(request.GetUnionReplace()) > 0:
		return status.Error(codes.Unimplemented, "union_replace is unsupported: there is one schema, so use replace")
	case operations > maxOperations:
		return status.Errorf(codes.ResourceExhausted, "the Set has %d operations, and the limit is %d: put the entries of a list into one value",
			operations, maxOperations)
	}
	if err := c.extensions.parse(request.GetExtension(), operations); err != nil {
		return err
	}
	add := func(operation gpb.UpdateResult_Operation, path *gpb.Path, edit schema.Edit) error {
		c.edits, c.results = append(c.edits, edit), append(c.results, &gpb.UpdateResult{Path: path, Op: operation})
		return ctx.Err()
	}
	for _, path := range request.GetDelete() {
		edit, err := schema.NewDelete(request.GetPrefix(), path)
		if err != nil {
			return err
		}
		if err := add(gpb.UpdateResult_DELETE, path, edit); err != nil {
			return err
		}
	}
	for _, kind := range []struct {
		operation gpb.UpdateResult_Operation
		updates   []*gpb.Update
	}{{gpb.UpdateResult_REPLACE, request.GetReplace()}, {gpb.UpdateResult_UPDATE, request.GetUpdate()}} {
		for _, update := range kind.updates {
			edit, err := tally.NewWrite(kind.operation, request.GetPrefix(), update)
			if err != nil {
				return err
			}
			if err := add(kind.operation, update.GetPath(), edit); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *change) apply(ctx context.Context, config *txn.Manager) error {
	switch id := c.commit.GetId(); {
	case c.commit.GetCommit() != nil:
		return config.Try(ctx, c.edits, id, c.rollbackAfter)
	case c.commit.GetConfirm() != nil:
		return config.Confirm(id)
	case c.commit.GetCancel() != nil:
		return config.Cancel(id)
	case c.commit.GetSetRollbackDuration() != nil:
		return config.Postpone(id, c.rollbackAfter)
	case c.master != nil && len(c.edits) == 0:
		return nil // A new master announces itself so, and must be able to while a commit is pending.
	}
	return config.Apply(ctx, c.edits)
}

// setStatus gives an error the code of §3.4.7, or of the commit-confirmed extension.
func setStatus(err error) error {
	if _, isStatus := status.FromError(err); isStatus {
		return err
	}
	code := codes.InvalidArgument
	refusal, isRefusal := errors.AsType[*schema.Error](err)
	switch {
	case isContextError(err):
		return status.FromContextError(err).Err()
	case isRefusal && refusal.Fault == schema.NoSuchNode:
		code = codes.NotFound
	case isRefusal && refusal.Fault == schema.NoSuchEncoding:
		code = codes.Unimplemented
	case errors.Is(err, txn.ErrPending), errors.Is(err, txn.ErrNotPending):
		code = codes.FailedPrecondition
	case errors.Is(err, txn.ErrClosed):
		code = codes.Unavailable
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		code = codes.ResourceExhausted
	case errors.Is(err, txn.ErrNotSaved):
		code = codes.Internal
	}
	return status.Error(code, err.Error())
}

// audit names the paths and leaves out the values, which may hold keys.
func (s *service) audit(ctx context.Context, c *change, err error) {
	var operations []string
	for _, edit := range c.edits[:min(len(c.edits), loggedOperations)] {
		operations = append(operations, brief.Message(edit.String()))
	}
	if more := len(c.edits) - loggedOperations; more > 0 {
		operations = append(operations, "and "+strconv.Itoa(more)+" more")
	}
	attributes := []slog.Attr{slog.String("user", auth.User(ctx))}
	if client, ok := peer.FromContext(ctx); ok {
		attributes = append(attributes, slog.String("client", client.Addr.String()))
	}
	attributes = append(attributes, slog.String("operations", strings.Join(operations, "; ")))
	if c.commit != nil {
		attributes = append(attributes, slog.String("commit", c.commitAction()+" "+c.commit.GetId()))
	}
	attributes = append(attributes, slog.String("result", status.Code(err).String()))
	if err != nil {
		attributes = append(attributes, slog.String("error", brief.Message(status.Convert(err).Message())))
	}
	s.log.LogAttrs(ctx, slog.LevelInfo, "set", attributes...)
}
