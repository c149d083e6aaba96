package main

import (
	"bytes"
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mcastd/internal/launch"
	"mcastd/kernel/netlab/netlabtest"
)

// panicVariable makes the test binary a daemon that panics in whichever goroutine logs its value.
const panicVariable = "MCASTD_TEST_PANIC_AT"

type tripwire []byte

func (w tripwire) Write(line []byte) (int, error) {
	if bytes.Contains(line, w) {
		panic("planted fault")
	}
	return os.Stderr.Write(line)
}

func TestMain(m *testing.M) {
	words := os.Getenv(panicVariable)
	if words == "" {
		os.Exit(m.Run())
	}
	s, err := parseFlags(os.Args[1:])
	if err == nil {
		d := &daemon{settings: s, log: slog.New(slog.NewTextHandler(tripwire(words), nil))}
		err = d.run(context.Background())
	}
	slog.Error("the daemon returned", "error", err)
}

// A worker takes turns on its own goroutine, and on that of an RPC which commits a configuration.
func TestPanicInAWorkerEndsTheProcess(t *testing.T) {
	const bmp = "/routing/control-plane-protocols/control-plane-protocol[type=ietf-msdp:msdp][name=main]/msdp/bmp"
	for name, c := range map[string]struct{ words, address, frame string }{
		"on an event": {"BMP sender connected", "127.0.0.1", "loop.(*Loop).Run"},
		"in a Set":    {"BMP cannot listen", "192.0.2.1", "loop.(*Loop).Call"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			namespace, folder, ctx := netlabtest.Namespace(t), t.TempDir(), netlabtest.Context(t)
			program, err := os.Executable()
			netlabtest.Must(t, err)
			log := filepath.Join(folder, "log")
			daemon, err := launch.Start(launch.Spec{
				Namespace: namespace, Program: program, Arguments: []string{"--insecure", "--state-dir", filepath.Join(folder, "state")},
				Environment: []string{panicVariable + "=" + c.words}, Log: log,
			})
			netlabtest.Must(t, err)
			defer daemon.Kill()
			client, err := daemon.Connect(ctx)
			netlabtest.Must(t, err)
			defer func() { netlabtest.Must(t, client.Close()) }()

			if client.Update(ctx, bmp, []byte(`{"address": "`+c.address+`", "sender": [{"address": "127.0.0.1"}]}`)) == nil {
				netlabtest.Must(t, daemon.AwaitPort(ctx, "127.0.0.1:11019"))
			}
			select {
			case <-daemon.Done():
			case <-ctx.Done():
				t.Fatalf("the daemon lives on:\n%s", launch.Tail(log, 100))
			}
			output := launch.Tail(log, 1000)
			if daemon.Wait() == nil || !strings.Contains(output, "panic: planted fault") || !strings.Contains(output, c.frame) {
				t.Errorf("it ended with %v, and wrote:\n%s", daemon.Wait(), output)
			}
		})
	}
}
