package server

import (
	"context"
	"errors"
	"log/slog"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/status"

	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/models/state"
	"mcastd/server/internal/read"
	"mcastd/server/subscribe"
	"mcastd/server/txn"
)

// gnmiVersion is that of the specification that the service implements.
const gnmiVersion = "0.10.0"

// service is the gNMI service.
type service struct {
	gpb.UnimplementedGNMIServer
	config        *txn.Manager
	store         *state.Store
	subscriptions *subscribe.Service
	log           *slog.Logger
	stopping      context.Context

	masters masters
	// largeGet is held by the one Get that may be building a large answer.
	largeGet chan struct{}
	// largeSet is held by the one large Set that may be decoded, which takes many times its size.
	largeSet chan struct{}
	unsent   *unsent
	quota    *schema.Quota
}

func (s *service) Capabilities(_ context.Context, request *gpb.CapabilityRequest) (*gpb.CapabilityResponse, error) {
	for _, extension := range request.GetExtension() {
		if extension.GetMasterArbitration() == nil {
			return nil, read.RefuseExtension(extension)
		}
	}
	return &gpb.CapabilityResponse{SupportedModels: models.Catalog(), SupportedEncodings: read.Encodings, GNMIVersion: gnmiVersion}, nil
}

func (s *service) Subscribe(stream gpb.GNMI_SubscribeServer) error {
	ctx, cancel := context.WithCancelCause(stream.Context())
	defer cancel(nil)
	defer context.AfterFunc(s.stopping, func() { cancel(errStopping) })()
	err := s.subscriptions.Serve(ctx, stream)
	if isContextError(err) {
		return status.FromContextError(err).Err()
	}
	return err
}

func isContextError(err error) bool {
	return errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
}
