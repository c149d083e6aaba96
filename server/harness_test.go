package server_test

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"

	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/models/state"
	"mcastd/server"
	"mcastd/server/auth"
	"mcastd/server/statedir"
	"mcastd/server/txn"
)

const (
	protocols = "/routing/control-plane-protocols"
	instance  = protocols + "/control-plane-protocol[type=ietf-msdp:msdp][name=main]"
	msdp      = instance + "/msdp"
	peers     = msdp + "/peers/peer"
	peer1     = peers + "[address=192.0.2.1]"
	cache     = msdp + "/sa-cache"
	eth0      = "/interfaces/interface[name=eth0]"
	pimEth0   = protocols + "/pim/interfaces/interface[name=eth0]/address-family[address-family=ietf-routing:ipv4]"
	ethernet  = `{"type": "iana-if-type:ethernetCsmacd"}`
)

// target is a server with a gRPC client, on an in-memory network so that time can be virtual.
type target struct {
	testing.TB
	gnmi   gpb.GNMIClient
	conn   *grpc.ClientConn
	store  *state.Store
	log    logBuffer
	path   string
	stop   func()
	limit  int
	dial   []grpc.DialOption
	worker txn.Prepare
	quota  *schema.Quota
	// dialled is told of each of the client's connections.
	dialled func(net.Conn)
	// storage stands between the server and its state directory.
	storage func(txn.Storage) txn.Storage
}

// run runs a test in virtual time. The options change the target before it starts.
func run(t *testing.T, test func(*target), options ...func(*target)) {
	t.Helper()
	t.Parallel()
	synctest.Test(t, func(t *testing.T) { test(newTarget(t, options...)) })
}

func newTarget(t testing.TB, options ...func(*target)) *target {
	t.Helper()
	d := &target{TB: t, path: t.TempDir(), dialled: func(net.Conn) {}}
	d.worker = func(*models.Root) (func(), error) { return func() {}, nil }
	d.storage = func(dir txn.Storage) txn.Storage { return dir }
	for _, option := range options {
		option(d)
	}
	d.start()
	t.Cleanup(func() { d.stop() })
	return d
}

func (d *target) start() {
	log := slog.New(slog.NewTextHandler(&d.log, nil))
	dir, err := statedir.Open(d.path)
	d.must(err)
	d.store = state.NewStore()
	prepare := func(root *models.Root) (func(), error) { return d.worker(root) }
	config, err := txn.Open(txn.Options{Dir: d.storage(dir), Store: d.store, Prepare: prepare, Log: log})
	d.must(err)
	s, err := server.New(server.Options{
		Auth:   auth.Options{Listen: "127.0.0.1:9339", Insecure: true, StateDir: d.path},
		Config: config, Store: d.store, Subscriptions: d.limit, Quota: d.quota, Log: log,
	})
	d.must(err)
	listener := bufconn.Listen(64 << 10)
	served := make(chan error)
	go func() { served <- s.Serve(loopback{listener}) }()
	d.conn = d.connect(listener)
	d.gnmi = gpb.NewGNMIClient(d.conn)
	d.stop = sync.OnceFunc(func() {
		s.Stop()
		config.Close()
		d.must(<-served)
		d.must(dir.Close())
	})
}

func (d *target) connect(listener *bufconn.Listener) *grpc.ClientConn {
	conn, err := grpc.NewClient("passthrough:///target", append(d.dial,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithStaticStreamWindowSize(64<<10), // So little stalls a subscriber that does not read.
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			conn, err := listener.DialContext(ctx)
			d.dialled(conn)
			return conn, err
		}))...)
	d.must(err)
	d.Cleanup(func() { d.must(conn.Close()) })
	return conn
}

func (d *target) restart() {
	d.stop()
	d.start()
}

func (d *target) must(err error) {
	d.Helper()
	if err != nil {
		d.Fatal(err)
	}
}

// refused checks an error's code, and that its message has each of the phrases.
func (d *target) refused(err error, code codes.Code, phrases ...string) {
	d.Helper()
	if status.Code(err) != code {
		d.Errorf("got %v, want the code %v", err, code)
	}
	for _, phrase := range phrases {
		if !strings.Contains(status.Convert(err).Message(), phrase) {
			d.Errorf("%v lacks %q", err, phrase)
		}
	}
}

func path(text string) *gpb.Path {
	parsed, err := schema.ParsePath(text)
	if err != nil {
		panic(err)
	}
	return parsed
}

func jsonAt(at, text string) []*gpb.Update {
	return []*gpb.Update{{Path: path(at), Val: &gpb.TypedValue{Value: &gpb.TypedValue_JsonIetfVal{JsonIetfVal: []byte(text)}}}}
}

func (d *target) set(request *gpb.SetRequest) error {
	_, err := d.gnmi.Set(d.Context(), request)
	return err
}

func (d *target) update(at, text string) {
	d.Helper()
	d.must(d.set(&gpb.SetRequest{Update: jsonAt(at, text)}))
}

func (d *target) replace(at, text string) {
	d.Helper()
	d.must(d.set(&gpb.SetRequest{Replace: jsonAt(at, text)}))
}

func (d *target) remove(at string) {
	d.Helper()
	d.must(d.set(&gpb.SetRequest{Delete: []*gpb.Path{path(at)}}))
}

// json returns the RFC 7951 values at a path, one to a line, or "" if there is no data.
func (d *target) json(at string, kind gpb.GetRequest_DataType) string {
	d.Helper()
	response, err := d.gnmi.Get(d.Context(), &gpb.GetRequest{Path: []*gpb.Path{path(at)}, Type: kind, Encoding: gpb.Encoding_JSON_IETF})
	if status.Code(err) == codes.NotFound {
		return ""
	}
	d.must(err)
	var values []string
	for _, update := range response.GetNotification()[0].GetUpdate() {
		values = append(values, string(update.GetVal().GetJsonIetfVal()))
	}
	return strings.Join(values, "\n")
}

// holds checks all that is at a path.
func (d *target) holds(at, want string) {
	d.Helper()
	if got := d.json(at, gpb.GetRequest_ALL); got != want {
		d.Errorf("%s holds\n%s\nwant\n%s", at, got, want)
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBuffer) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// loopback gives in-memory connections the address that a client in the same process would have.
type loopback struct{ net.Listener }

type loopbackConn struct{ net.Conn }

func (l loopback) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return loopbackConn{conn}, err
}

func (loopbackConn) RemoteAddr() net.Addr {
	return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 49152}
}

// inMemory spares a test that never restarts the wait for the disk.
func inMemory(d *target) {
	d.storage = func(dir txn.Storage) txn.Storage { return &disk{Storage: dir} }
}

// disk saves nothing, and fails with err unless that is nil.
type disk struct {
	txn.Storage
	err error
}

func (d *disk) Save(_, _ []byte) error { return d.err }
