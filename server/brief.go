package server

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"mcastd/internal/brief"
)

// briefErrors returns the options that cut long names and values short in the errors of every service.
func briefErrors() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			reply, err := handle(ctx, request)
			return reply, briefStatus(err)
		}),
		grpc.ChainStreamInterceptor(func(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return briefStatus(handle(service, stream))
		}),
	}
}

func briefStatus(err error) error {
	whole := status.Convert(err)
	if short := brief.Message(whole.Message()); short != whole.Message() {
		return status.Error(whole.Code(), short)
	}
	return err
}
