package monitor

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"mcastd/kernel"
	lab "mcastd/kernel/netlab/netlabtest"
)

// step is commands of ip(8), or of the form "peer down LINK" or "sysctl KEY VALUE", and the route after them.
type step struct{ commands, want string }

const (
	via1 = "10.9.0.0/16 [1/0] eth1>10.0.1.2"
	via2 = "10.9.0.0/16 [1/50] eth2>10.0.2.2"
	both = "route add 10.9.0.0/16 via 10.0.1.2; route add 10.9.0.0/16 via 10.0.2.2 metric 50"

	via6    = "fd09::/32 [1/1024] eth1>fd01::2"
	backup6 = "fd09::/32 [1/2000] eth2>fd02::2"
	both6   = "route add fd09::/32 via fd01::2; route add fd09::/32 via fd02::2 metric 2000"
	// neverCollect keeps the kernel from announcing an expired route.
	neverCollect = "sysctl net/ipv6/route/gc_interval 3600; "
)

var nextHopObjects = []step{
	{"nexthop add id 1 via 10.0.1.2 dev eth1; nexthop add id 2 via 10.0.2.2 dev eth2; nexthop add id 3 group 1/2,5; " +
		"route add 10.9.0.0/16 nhid 3", via1 + " eth2>10.0.2.2*5"},
	{"nexthop replace id 2 via fe80::2 dev eth2", via1 + " eth2>fe80::2*5"},
	{"peer down eth2", via1},
	{"nexthop replace id 1 blackhole", "none"},
	{"nexthop replace id 1 via 10.0.1.2 dev eth1", via1},
	{"nexthop del id 1", "none"},
}

var stories = map[string]struct {
	address string
	steps   []step
}{
	"longest prefix, then lowest metric": {"10.9.1.1", []step{
		{"route add default via 10.0.2.2 proto bgp metric 20", "0.0.0.0/0 [20/20] eth2>10.0.2.2"},
		{both, via1},
		{"route add 10.9.1.0/24 dev eth2 proto ospf", "10.9.1.0/24 [110/0] eth2"},
		{"route replace blackhole 10.9.1.0/24", "none"},
		{"route replace unreachable 10.9.1.0/24; route del 10.9.1.0/24; route del 10.9.0.0/16", via2},
	}},
	"connected and local IPv4": {"10.9.1.1", []step{
		{"address add 10.9.1.2/24 dev eth1", "10.9.1.0/24 [0/0] eth1"},
		{"address add 10.9.1.1/32 dev eth2", "10.9.1.1/32 [0/0] local eth2"},
		{"address del 10.9.1.1/32 dev eth2; peer down eth1", "none"},
	}},
	"connected and local IPv6": {"fd09::1", []step{
		{"address add fd09::2/64 dev eth1", "fd09::/64 [0/0] eth1"},
		{"address add fd09::1/128 dev eth2", "fd09::1/128 [0/0] local eth2"},
	}},
	"routes that go silently": {"10.9.1.1", []step{
		{both, via1},
		{"link set eth1 down", via2},
		{"link set eth1 up; route add 10.9.0.0/16 via 10.0.1.2", via1},
		{"address del 10.0.1.1/24 dev eth1", via2},
		{"link del eth2", "none"},
	}},
	"IPv6 routes that go silently": {"fd09::1", []step{
		{"sysctl net/ipv6/route/skip_notify_on_dev_down 1; " + neverCollect + both6, via6},
		{"sysctl net/ipv6/conf/eth1/disable_ipv6 1", backup6},
		{"route add fd09::/48 via fd02::3 expires 2", "fd09::/48 [1/1024] eth2>fd02::3"},
		{"link show", backup6},
	}},
	"expiry in the multicast table": {"fd09::1", []step{
		{neverCollect + both6, via6},
		{"route add fd09::/16 via fd02::3 expires 2 table 1000", "fd09::/16 [1/1024] eth2>fd02::3"},
		{"link show", via6},
	}},
	"next-hop objects as zebra installs them": {"10.9.1.1", []step{
		{"nexthop add id 1 via fe80::2 dev eth1 proto zebra; nexthop add id 2 via 169.254.0.1 dev eth2 onlink proto zebra; " +
			"nexthop add id 3 group 1/2 proto zebra; route add 10.9.0.0/16 nhid 3 proto bgp metric 20",
			"10.9.0.0/16 [20/20] eth1>fe80::2 eth2>169.254.0.1"},
		{"nexthop add id 4 dev eth2; nexthop replace id 3 group 4", "10.9.0.0/16 [20/20] eth2"},
	}},
	"no carrier": {"10.9.1.1", []step{
		{both, via1},
		{"peer down eth1", via2},
		{"sysctl net/ipv4/conf/all/ignore_routes_with_linkdown 0", "none"},
		{"peer up eth1", via1},
		{"peer down eth1", "none"},
		{"link set eth1 down", via2},
	}},
	"IPv4 multipath": {"10.9.1.1", []step{
		{"route add 10.9.0.0/16 nexthop via inet6 fe80::2 dev eth2 weight 3 nexthop via 10.0.1.2", via1 + " eth2>fe80::2*3"},
		{"peer down eth2", via1},
		{"peer up eth2; link set eth1 down", "10.9.0.0/16 [1/0] eth2>fe80::2*3"},
		{"link set eth1 up", via1 + " eth2>fe80::2*3"},
	}},
	"IPv6 multipath": {"fd09::1", []step{
		{"route add fd09::/32 via fe80::2 dev eth2", "fd09::/32 [1/1024] eth2>fe80::2"},
		{"route append fd09::/32 via fd01::2", "fd09::/32 [1/1024] eth1>fd01::2 eth2>fe80::2"},
		{"peer down eth2", "fd09::/32 [1/1024] eth1>fd01::2"},
		{"peer up eth2; route del fd09::/32 via fd01::2", "fd09::/32 [1/1024] eth2>fe80::2"},
		{"route replace prohibit fd09::/32", "none"},
	}},
	"next-hop objects": {"10.9.1.1", nextHopObjects},
	"next-hop objects that the kernel does not spell out": {"10.9.1.1", append([]step{
		{"sysctl net/ipv4/nexthop_compat_mode 0", "none"},
	}, nextHopObjects...)},
	"policy rules": {"10.9.1.1", []step{
		{"route add 10.9.0.0/16 via 10.0.2.2 metric 50 table 7; route add 10.9.0.0/16 via 10.0.1.2", via1},
		{"rule add to 10.9.0.0/16 lookup 7", via2},
		{"rule del to 10.9.0.0/16 lookup 7", via1},
	}},
	"multicast table": {"10.9.1.1", []step{
		{"route add 10.9.0.0/16 via 10.0.1.2", via1},
		{"route add 10.0.0.0/8 via 10.0.2.3 metric 9 table 1000", "10.0.0.0/8 [1/9] eth2>10.0.2.3"},
		{"route add 10.0.0.0/8 via 10.0.2.2 metric 5 table 1000", "10.0.0.0/8 [1/5] eth2>10.0.2.2"},
		{"peer down eth2", via1},
		{"peer up eth2; route add blackhole 10.9.1.0/24 table 1000", "none"},
		{"route replace throw 10.9.1.0/24 table 1000", via1},
		{"route del 10.9.1.0/24 table 1000; address add 10.9.1.1/32 dev lo", "10.9.1.1/32 [0/0] local lo"},
	}},
	"IPv6 multicast table": {"fd09::1", []step{
		{"route add fd09::/64 via fd01::2; route add ::/0 table 1000 nexthop via fd02::2 nexthop via fd02::3",
			"::/0 [1/1024] eth2>fd02::2 eth2>fd02::3"},
		{"link set eth2 down", "fd09::/64 [1/1024] eth1>fd01::2"},
	}},
}

func (h *host) run(commands string) {
	h.t.Helper()
	for command := range strings.SplitSeq(commands, "; ") {
		switch words := strings.Fields(command); {
		case words[0] == "sysctl":
			lab.Must(h.t, h.Sysctl(words[1], words[2]))
		case words[0] == "peer" && words[1] == "up":
			lab.Must(h.t, h.peer.SetUp(words[2]), h.AwaitUp(words[2]))
		case words[0] == "peer":
			lab.Must(h.t, h.peer.SetDown(words[2]))
		default:
			h.ip(command)
		}
	}
}

func TestTrackedRouteFollowsTheKernel(t *testing.T) {
	t.Parallel()
	for name, story := range stories {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := newHost(t)
			if strings.Contains(name, "multicast table") {
				h.monitor.SetMulticastTable(kernel.FamilyOf(ip(story.address)), 1000)
			}
			h.track(story.address)
			h.awaitRoute(story.address, "none")
			for _, step := range story.steps {
				t.Log(step.commands)
				h.run(step.commands)
				h.awaitRoute(story.address, step.want)
			}
		})
	}
}

func TestChangeWithNoEventAtAllIsFoundByASweep(t *testing.T) {
	t.Parallel()
	h := newStoppedHost(t, eventRoom)
	h.run("sysctl net/ipv6/route/skip_notify_on_dev_down 1; " + both6)
	h.track("fd09::1")
	h.awaitRoute("fd09::1", via6)
	h.run("sysctl net/ipv6/conf/eth1/disable_ipv6 1")
	h.monitor.firstSweep = 0
	lab.Background(t, h.monitor.review) // It reads no events.
	h.awaitRoute("fd09::1", backup6)
}

func TestNamingTheMulticastTableMovesRoutes(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	h.ip("route add 10.9.0.0/16 via 10.0.1.2", "route add 10.9.0.0/16 via 10.0.2.2 metric 50 table 7")
	h.track("10.9.1.1")
	h.monitor.SetMulticastTable(kernel.IPv4, 7)
	h.awaitRoute("10.9.1.1", via2)
	h.monitor.SetMulticastTable(kernel.IPv4, 0)
	h.awaitRoute("10.9.1.1", via1)
}

func TestOnlyTrackersOfAChangedRouteHearOfIt(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	other := h.monitor.NewTracker(func(address netip.Addr, _ kernel.Route) { t.Errorf("a closed tracker heard of %v", address) })
	for _, address := range []string{"10.9.1.1", "10.9.1.1", "10.9.1.2", "10.8.1.1"} {
		h.track(address)
		other.Track(ip(address))
	}
	other.Close()
	h.tracker.Untrack(ip("10.9.1.1"))
	h.ip("route add 10.7.0.0/16 via 10.0.1.2", "route add 10.9.0.0/16 via 10.0.1.2")
	h.awaitRoute("10.9.1.2", via1)
	h.await("1", func() string { return fmt.Sprint(h.calls) })
	h.tracker.Close()
	h.monitor.routes.mutex.Lock()
	defer h.monitor.routes.mutex.Unlock()
	if left := h.monitor.tracked.Size(); left != 0 {
		t.Errorf("%d addresses are still tracked", left)
	}
}

func TestRouteWithMorePathsThanAPageStillResolves(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	var commands []string
	for i := range 400 {
		commands = append(commands, fmt.Sprintf("route append fd09::/32 via fd01::1:%x", i))
	}
	h.ip(commands...)
	if route := h.tracker.Track(ip("fd09::1")); !route.Reachable() {
		t.Error("there is no route")
	}
}
