// Package server is the daemon's gRPC endpoint: gNMI, health and reflection, behind package auth.
package server

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	_ "google.golang.org/grpc/encoding/gzip" // Clients may ask for it.
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"mcastd/models/schema"
	"mcastd/models/state"
	"mcastd/server/auth"
	"mcastd/server/internal/read"
	"mcastd/server/subscribe"
	"mcastd/server/txn"
)

// DefaultSubscriptions is how many Subscribe RPCs may be open at once, unless a flag raises it.
const DefaultSubscriptions = 1000

const (
	maxRequest = 32 << 20
	// spareStreams is the room that a connection has for other RPCs when it holds every subscription.
	spareStreams = 100
	// pingEvery finds a collector that has vanished, and frees its subscriptions.
	pingEvery = time.Minute
	// clientPings is the shortest pause between a client's pings. gRPC's clients keep to 10 s or more.
	clientPings = 5 * time.Second
	// stopTimeout is how long Stop waits for clients to take their last messages.
	stopTimeout = 2 * time.Second
)

var errStopping = status.Error(codes.Unavailable, "the daemon is stopping")

// Options are what a Server works with.
type Options struct {
	// Auth says who gets in. Its Log defaults to the server's.
	Auth auth.Options
	// Guard takes the place of Auth, for a caller that has read the credentials earlier. Stop closes it.
	Guard  *auth.Guard
	Config *txn.Manager
	Store  *state.Store
	// Subscriptions caps the open Subscribe RPCs. Zero means DefaultSubscriptions.
	Subscriptions int
	// Quota refuses an oversize Set before it is decoded. It may be nil.
	Quota *schema.Quota
	Log   *slog.Logger
}

// Server is a gRPC server. It is a grpc.ServiceRegistrar, for further services under the same guard.
type Server struct {
	grpc   *grpc.Server
	guard  *auth.Guard
	health *health.Server
	stop   context.CancelFunc
}

// New reads or generates the credentials, and returns a server that is ready for Serve.
func New(options Options) (*Server, error) {
	guard := options.Guard
	if guard == nil {
		options.Auth.Log = cmp.Or(options.Auth.Log, options.Log)
		var err error
		if guard, err = auth.New(options.Auth); err != nil {
			return nil, err
		}
	}
	subscriptions := cmp.Or(options.Subscriptions, DefaultSubscriptions)
	stopping, stop := context.WithCancel(context.Background())
	s := &Server{guard: guard, health: health.NewServer(), stop: stop}
	unsent := newUnsent(options.Log)
	s.grpc = grpc.NewServer(append(slices.Concat(guard.ServerOptions(), briefErrors()),
		grpc.ForceServerCodecV2(chargingCodec{read.Codec(), unsent}),
		grpc.MaxRecvMsgSize(maxRequest),
		grpc.MaxConcurrentStreams(uint32(min(subscriptions, 1<<30)+spareStreams)),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingEvery, Timeout: pingEvery}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: clientPings, PermitWithoutStream: true}),
		grpc.WaitForHandlers(true),
	)...)
	gpb.RegisterGNMIServer(s, &service{
		config: options.Config, store: options.Store, log: options.Log, stopping: stopping,
		subscriptions: subscribe.New(options.Store, subscriptions, options.Log),
		largeGet:      make(chan struct{}, 1), largeSet: make(chan struct{}, 1), unsent: unsent, quota: options.Quota,
	})
	healthpb.RegisterHealthServer(s, s.health)
	reflection.Register(s.grpc)
	return s, nil
}

// RegisterService adds a service. It must be called before Serve.
func (s *Server) RegisterService(service *grpc.ServiceDesc, implementation any) {
	auth.AdmitFirst(s.grpc).RegisterService(service, implementation)
	s.health.SetServingStatus(service.ServiceName, healthpb.HealthCheckResponse_SERVING)
}

// Serve takes connections until Stop, and then returns nil. It closes the listener.
func (s *Server) Serve(listener net.Listener) error {
	if err := s.grpc.Serve(listener); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

// Reload reads the certificates and the users again. After an error everything stays as it was.
func (s *Server) Reload() error { return s.guard.Reload() }

// Stop ends the subscriptions, and returns when no RPC is running. A Set that has begun is finished.
func (s *Server) Stop() {
	s.health.Shutdown()
	s.stop()
	s.guard.Close()
	forceStop := time.AfterFunc(stopTimeout, s.grpc.Stop)
	defer forceStop.Stop()
	s.grpc.GracefulStop()
}
