package integration_test

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1alpha"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"mcastd/integration/lab"
	"mcastd/internal/client"
	"mcastd/internal/launch"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/proto/actions"
	"mcastd/server/auth"
)

var (
	readOnlyLogin  = auth.Login{User: "rita", Password: "only looks"}
	readWriteLogin = auth.Login{User: "walt", Password: "may change"}
)

// The hashes are of the least cost, to spare the tests' time.
const (
	readOnlyLine  = "rita:read-only:$2b$04$abcdefghijklmnopqrstuuwylBDLL6NhHc6HFTNZwU13wfXfxsjJq\n"
	readWriteLine = "walt:read-write:$2b$04$bcdefghijklmnopqrstuvuHS.Ps87NNge7ixqXsnMH4RkmOUDSvbS\n"
)

// guardedRouter is a daemon that was started without --insecure.
type guardedRouter struct {
	*lab.Router
	t     *testing.T
	users string
}

// startGuarded gives the daemon a users file unless there are no users.
func startGuarded(t *testing.T, users string) guardedRouter {
	t.Helper()
	r := guardedRouter{Router: lab.New(t).StoppedRouter("r"), t: t, users: filepath.Join(t.TempDir(), "users")}
	r.Flags = nil
	if users != "" {
		netlabtest.Must(t, os.WriteFile(r.users, []byte(users), 0o600))
		r.Flags = []string{"--users", r.users}
	}
	r.Launch()
	netlabtest.Must(t, r.Process.AwaitPort(netlabtest.Context(t), launch.Address))
	return r
}

func (r guardedRouter) connect(config *tls.Config, login credentials.PerRPCCredentials) *client.Client {
	r.t.Helper()
	c, err := client.New(client.Options{Address: launch.Address, TLS: config, Login: login, Dial: r.Dial})
	netlabtest.Must(r.t, err)
	r.t.Cleanup(func() { netlabtest.Must(r.t, c.Close()) })
	return c
}

func (r guardedRouter) admin() *client.Client {
	r.t.Helper()
	config, err := auth.AdminTLS(r.StateDir)
	netlabtest.Must(r.t, err)
	return r.connect(config, nil)
}

// login shows no certificate, and for nil no password either.
func (r guardedRouter) login(login credentials.PerRPCCredentials) *client.Client {
	r.t.Helper()
	config, err := auth.ClientTLS(filepath.Join(r.StateDir, "tls", "ca.pem"), "", "")
	netlabtest.Must(r.t, err)
	return r.connect(config, login)
}

func (r guardedRouter) expectSet(c *client.Client, want codes.Code) {
	r.t.Helper()
	if err := c.Update(netlabtest.Context(r.t), notedLink, noteJSON("x")); status.Code(err) != want {
		r.t.Errorf("the Set returned %v, want %v", err, want)
	}
}

// reload sends SIGHUP, and waits for the log to say how it went.
func (r guardedRouter) reload(outcome string) {
	r.t.Helper()
	before := strings.Count(r.Log(), outcome)
	netlabtest.Must(r.t, r.Process.Signal(syscall.SIGHUP))
	netlabtest.Eventually(r.t, func() error {
		if strings.Count(r.Log(), outcome) == before {
			return fmt.Errorf("the log does not say %q", outcome)
		}
		return nil
	})
}

func TestDaemonWithNoFlagsAdmitsOnlyItsOwner(t *testing.T) {
	t.Parallel()
	r := startGuarded(t, "")
	owner := r.admin()
	r.expectSet(owner, codes.OK)
	r.expectSet(r.login(nil), codes.Unauthenticated)
	r.expectSet(r.login(auth.Login{User: "admin", Password: "admin"}), codes.Unauthenticated)
	r.expectSet(r.connect(nil, nil), codes.Unavailable)
	netlabtest.Must(t, filepath.Walk(r.StateDir, func(path string, info os.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))

	config, err := auth.AdminTLS(r.StateDir)
	netlabtest.Must(t, err)
	r.Stop()
	r.Launch()
	netlabtest.Must(t, r.Process.AwaitPort(netlabtest.Context(t), launch.Address))
	r.expectSet(r.connect(config, nil), codes.OK)
}

func TestInsecureDaemonRefusesToListenBeyondLoopback(t *testing.T) {
	t.Parallel()
	r := lab.New(t).StoppedRouter("r", "--listen", ":9339")
	r.Launch()
	expectWords(t, r.Failure(), "allowed only on a loopback address")
}

func TestDaemonChecksTheRoleOnEveryRPC(t *testing.T) {
	t.Parallel()
	r := startGuarded(t, readOnlyLine+readWriteLine)
	stranger, readOnly, readWrite := r.login(nil), r.login(readOnlyLogin), r.login(readWriteLogin)
	call := func(c *client.Client, method string) codes.Code {
		stream, err := c.Conn().NewStream(netlabtest.Context(t), &grpc.StreamDesc{ServerStreams: true}, method)
		netlabtest.Must(t, err)
		_ = stream.SendMsg(&emptypb.Empty{}) // RecvMsg tells why, if it failed.
		return status.Code(stream.RecvMsg(&emptypb.Empty{}))
	}
	for _, service := range []*grpc.ServiceDesc{
		&gnmi.GNMI_ServiceDesc, &actions.Actions_ServiceDesc, &grpc_health_v1.Health_ServiceDesc,
		&grpc_reflection_v1.ServerReflection_ServiceDesc, &grpc_reflection_v1alpha.ServerReflection_ServiceDesc,
	} {
		var names []string
		for _, method := range service.Methods {
			names = append(names, method.MethodName)
		}
		for _, stream := range service.Streams {
			names = append(names, stream.StreamName)
		}
		for _, name := range names {
			method := "/" + service.ServiceName + "/" + name
			// The request is empty, so even a user who may make it is often told that it is invalid.
			allowed := call(readWrite, method)
			want := allowed
			if name == "Set" || service == &actions.Actions_ServiceDesc {
				want = codes.PermissionDenied
			}
			if allowed == codes.Unauthenticated || allowed == codes.PermissionDenied {
				t.Errorf("%s by a read-write user: %v", method, allowed)
			}
			if got := call(readOnly, method); got != want {
				t.Errorf("%s by a read-only user: %v, want %v", method, got, want)
			}
			if got := call(stranger, method); got != codes.Unauthenticated {
				t.Errorf("%s by a stranger: %v", method, got)
			}
		}
	}
}

func TestHangupReloadsUsersAndCertificates(t *testing.T) {
	t.Parallel()
	r := startGuarded(t, readOnlyLine)
	leaving, coming, owner := r.login(readOnlyLogin), r.login(readWriteLogin), r.admin()
	r.expectSet(coming, codes.Unauthenticated)
	var ended error
	for change, err := range leaving.Watch(netlabtest.Context(t), "/interfaces") {
		if ended = err; change.Kind == client.Synced {
			netlabtest.Must(t, os.WriteFile(r.users, []byte(readWriteLine), 0o600))
			r.reload(reloaded)
		}
	}
	if status.Code(ended) != codes.Unauthenticated {
		t.Errorf("the subscription of the removed user ended with %v", ended)
	}
	r.expectSet(coming, codes.OK)

	netlabtest.Must(t, os.WriteFile(r.users, []byte("half a li"), 0o600))
	r.reload("line 1: expected name:role:hash")
	r.expectSet(coming, codes.OK)
	r.expectSet(owner, codes.OK)

	netlabtest.Must(t, os.WriteFile(r.users, nil, 0o600), os.RemoveAll(filepath.Join(r.StateDir, "tls")))
	r.reload(reloaded)
	r.expectSet(owner, codes.Unauthenticated)
	r.expectSet(r.admin(), codes.OK)
}

const reloaded = "reloaded"

func TestLogNamesTheUserOfEachSetAndAction(t *testing.T) {
	t.Parallel()
	r := startGuarded(t, readOnlyLine+readWriteLine)
	ctx, user := netlabtest.Context(t), r.login(readWriteLogin)
	r.expectSet(user, codes.OK)
	r.expectSet(r.login(readOnlyLogin), codes.PermissionDenied)
	r.expectSet(r.login(auth.Login{User: "walt", Password: "mistyped"}), codes.Unauthenticated)
	netlabtest.Must(t, r.admin().Delete(ctx, notedLink))
	if user.Update(ctx, "/interfaces/interface[name=a\nlevel=INFO msg=forged]", []byte(`{}`)) == nil {
		t.Error("an interface with no type was accepted")
	}
	_, err := user.Actions.ClearPeer(ctx, &actions.ClearPeerRequest{Address: "192.0.2.2"})

	log := r.AwaitLog("action=ClearPeer")
	for _, line := range []string{
		`msg=set user=walt client=127\.0\.0\.1:\d+ operations="update /interfaces/interface\[name=eth1\]" result=OK`,
		`msg="write refused" user=rita client=127\.0\.0\.1:\d+ method=/gnmi.gNMI/Set`,
		`msg="login failed" user=walt client=127\.0\.0\.1:`,
		`msg=set user=admin .*delete /interfaces.* result=OK`,
		`msg=set user=walt .* result=InvalidArgument`,
		`msg=action user=walt client=127\.0\.0\.1:\d+ action=ClearPeer .*192\.0\.2\.2.* result=` + status.Code(err).String(),
	} {
		if !regexp.MustCompile(line).MatchString(log) {
			t.Errorf("no line matches %s", line)
		}
	}
	if strings.Contains(log, "\nlevel=INFO msg=forged") || strings.Contains(log, "mistyped") || strings.Contains(log, readWriteLogin.Password) {
		t.Error("the log holds a forged line or a password")
	}
}
