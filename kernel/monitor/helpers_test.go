package monitor

import (
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"mcastd/internal/need"
	"mcastd/kernel"
	"mcastd/kernel/netlab"
	lab "mcastd/kernel/netlab/netlabtest"
)

var ip = netip.MustParseAddr

// host is a namespace with the links eth1 (10.0.1.1, fd01::1) and eth2, and what its monitor has said.
type host struct {
	*netlab.Namespace
	t       testing.TB
	peer    *netlab.Namespace
	monitor *Monitor
	tracker kernel.Tracker

	mutex  sync.Mutex
	links  map[kernel.LinkIndex]*kernel.Link
	routes map[netip.Addr]kernel.Route
	calls  int
}

func newHost(t testing.TB) *host {
	t.Helper()
	h := newStoppedHost(t, eventRoom)
	lab.Background(t, h.monitor.Run)
	return h
}

func newStoppedHost(t testing.TB, room int) *host {
	t.Helper()
	h := &host{
		Namespace: lab.Namespace(t), t: t, peer: lab.Namespace(t),
		links: map[kernel.LinkIndex]*kernel.Link{}, routes: map[netip.Addr]kernel.Route{},
	}
	lab.Must(t,
		netlab.Connect(h.End("eth1", "10.0.1.1/24", "fd01::1/64"), h.peer.End("eth1")),
		netlab.Connect(h.End("eth2", "10.0.2.1/24", "fd02::1/64"), h.peer.End("eth2")),
		h.Do(func() (err error) {
			h.monitor, err = newMonitor(room)
			return err
		}))
	t.Cleanup(func() { lab.Must(t, h.monitor.Close()) })
	h.monitor.firstSweep = time.Hour
	h.monitor.WatchLinks(func(index kernel.LinkIndex, link *kernel.Link) {
		h.mutex.Lock()
		defer h.mutex.Unlock()
		h.links[index] = link
	})
	h.tracker = h.monitor.NewTracker(func(address netip.Addr, route kernel.Route) {
		h.mutex.Lock()
		defer h.mutex.Unlock()
		h.routes[address] = route
		h.calls++
	})
	return h
}

// ip runs commands of ip(8), which shares no code with us.
func (h *host) ip(commands ...string) {
	h.t.Helper()
	var output strings.Builder
	command := exec.Command(need.Tool(h.t, "ip"), "-batch", "-")
	command.Stdin, command.Stderr = strings.NewReader(strings.Join(commands, "\n")+"\n"), &output
	lab.Must(h.t, h.Start(command))
	if err := command.Wait(); err != nil {
		h.t.Fatalf("ip: %v: %s", err, &output)
	}
}

func (h *host) track(address string) {
	route := h.tracker.Track(ip(address))
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if _, changedSince := h.routes[ip(address)]; !changedSince {
		h.routes[ip(address)] = route
	}
}

func (h *host) describe(route kernel.Route) string {
	if !route.Reachable() {
		return "none"
	}
	text := fmt.Sprintf("%v [%d/%d]", route.Prefix, route.Preference, route.Metric)
	if route.Local {
		text += " local"
	}
	for _, hop := range route.NextHops {
		if link := h.links[hop.Link]; link != nil {
			text += " " + link.Name
		}
		if hop.Gateway.IsValid() {
			text += ">" + hop.Gateway.String()
		}
		if hop.Weight != 1 {
			text += fmt.Sprint("*", hop.Weight)
		}
	}
	return text
}

func (h *host) await(want string, describe func() string) {
	h.t.Helper()
	lab.Eventually(h.t, func() error {
		h.mutex.Lock()
		defer h.mutex.Unlock()
		if got := describe(); got != want {
			return fmt.Errorf("got %q, want %q", got, want)
		}
		return nil
	})
}

func (h *host) awaitRoute(address, want string) {
	h.t.Helper()
	h.await(want, func() string { return h.describe(h.routes[ip(address)]) })
}

// awaitLink leaves out the link-local address that the kernel chooses.
func (h *host) awaitLink(index kernel.LinkIndex, want string) {
	h.t.Helper()
	h.await(want, func() string {
		link := h.links[index]
		if link == nil {
			return "gone"
		}
		text := fmt.Sprintf("%s mtu %d up %t", link.Name, link.MTU, link.Up)
		for _, address := range link.Addresses {
			if !address.Local.IsLinkLocalUnicast() {
				text += fmt.Sprintf(" %v@%v", address.Local, address.Subnet)
			}
		}
		return text
	})
}
