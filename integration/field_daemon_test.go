//go:build field

package integration_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcastd/integration/lab"
	"mcastd/internal/client"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/server/auth"
)

// startWithUnreadLog starts the daemon with a full pipe as its standard error, and returns the reading end.
func startWithUnreadLog(t *testing.T, r *lab.Router) *os.File {
	t.Helper()
	path := filepath.Join(filepath.Dir(r.StateDir), "log")
	netlabtest.Must(t, unix.Mkfifo(path, 0o600))
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	netlabtest.Must(t, err)
	for err == nil {
		_, err = unix.Write(fd, make([]byte, 4096))
	}
	pipe := os.NewFile(uintptr(fd), path)
	t.Cleanup(func() { _ = pipe.Close() })
	defer func() { netlabtest.Must(t, os.Remove(path)) }() // A failed test would wait to read it.
	r.Start()
	return pipe
}

func TestFieldUnreadLogStopsNeitherHellosNorTheStop(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	r, neighbor := l.StoppedRouter("r"), l.Router("neighbor")
	link := l.Segment(r, neighbor)
	startWithUnreadLog(t, r)
	r.Enable(lab.Multicast{})
	for range 3 {
		neighbor.Enable(lab.Multicast{})
		neighbor.AwaitNeighbors()
		r.AwaitNeighbors()
		neighbor.Delete("/routing")
		r.AwaitGone(lab.PIMNeighbor(link.Name, link.Primary(neighbor, kernel.IPv4)))
	}
	r.Stop()
}

func TestFieldUnreadLogDoesNotHoldACrashUp(t *testing.T) {
	t.Parallel()
	r := lab.New(t).StoppedRouter("r")
	startWithUnreadLog(t, r)
	netlabtest.Eventually(t, func() error {
		if target, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/2", r.Process.PID())); target != os.DevNull {
			return errors.New("the daemon has not noticed that its log is stuck")
		}
		return nil
	})
	netlabtest.Must(t, r.Process.Signal(syscall.SIGQUIT))
	select {
	case <-r.Process.Done():
	case <-netlabtest.Context(t).Done():
		t.Error("the daemon waits to print its stacks")
	}
	r.Kill()
}

func TestFieldLostLogLinesAreAMetric(t *testing.T) {
	t.Parallel()
	r := lab.New(t).StoppedRouter("r", "--debug-listen", debugAddress)
	netlabtest.Must(t, startWithUnreadLog(t, r).Close())
	netlabtest.Eventually(t, func() error {
		if figure(t, debugPage(t, r, "/metrics"), "mcastd_log_lines_dropped_total") == 0 {
			return errors.New("no line counts as dropped")
		}
		return nil
	})
}

func TestFieldUnreadNotificationSocketHoldsNothingUp(t *testing.T) {
	t.Parallel()
	r := lab.New(t).StoppedRouter("r")
	netlabtest.Must(t, r.Sysctl("net/unix/max_dgram_qlen", "0"))
	address := &net.UnixAddr{Net: "unixgram", Name: filepath.Join(t.TempDir(), "n")}
	var systemd, other *net.UnixConn
	netlabtest.Must(t, r.Do(func() (err error) {
		if systemd, err = net.ListenUnixgram(address.Net, address); err == nil {
			other, err = net.DialUnix(address.Net, nil, address)
		}
		return err
	}))
	defer func() { netlabtest.Must(t, systemd.Close(), other.Close()) }()
	netlabtest.Must(t, other.SetDeadline(time.Now().Add(netlabtest.Patience)))
	_, err := other.Write([]byte("fills the queue"))
	netlabtest.Must(t, err)
	r.Environment = []string{"NOTIFY_SOCKET=" + address.Name}
	r.Start()
	r.AwaitLog("systemd is not reading")
	r.Stop()
}

func TestFieldListenersMayNameAddressesThatTheConfigurationAdds(t *testing.T) {
	t.Parallel()
	for _, listen := range []string{"192.0.2.1:9339", ":9339"} {
		t.Run(listen, func(t *testing.T) {
			t.Parallel()
			expectServiceAtConfiguredAddresses(t, listen)
		})
	}
}

func expectServiceAtConfiguredAddresses(t *testing.T, listen string) {
	t.Helper()
	const gnmi, debug = "192.0.2.1:9339", "[2001:db8:99::1]:9340"
	l := lab.New(t)
	r := l.StoppedRouter("r")
	l.Segment(r, l.Host("other"))
	file := filepath.Join(t.TempDir(), "router.json")
	netlabtest.Must(t, os.WriteFile(file, []byte(`{"ietf-interfaces:interfaces": {"interface": [
		{"name": "net1", "type": "iana-if-type:ethernetCsmacd", "ietf-ip:ipv4": {"address": [{"ip": "192.0.2.1", "prefix-length": 24}]}}]}}`), 0o600))
	r.Flags = []string{"--config", file, "--listen", listen, "--debug-listen", debug}
	r.Launch()
	if log := r.AwaitLog("msg=ready"); strings.Contains(log, "address of --listen") || !strings.Contains(log, "address of --debug-listen") {
		t.Errorf("only the address that nothing has added should be warned of:\n%s", log)
	}
	ctx := netlabtest.Context(t)
	credentials, err := auth.AdminTLS(r.StateDir)
	netlabtest.Must(t, err)
	r.Client, err = client.New(client.Options{Address: gnmi, Dial: r.Dial, TLS: credentials})
	netlabtest.Must(t, err)
	r.Update("/interfaces/interface[name=net1]/ipv6", `{"address": [{"ip": "2001:db8:99::1", "prefix-length": 64}]}`)
	netlabtest.Must(t, r.Process.AwaitPort(ctx, debug))
}
