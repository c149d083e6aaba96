package monitor

import (
	"fmt"
	"testing"

	lab "mcastd/kernel/netlab/netlabtest"
)

func TestIPv6RoutesThatShareANextHopObjectAreToldApart(t *testing.T) {
	for _, compatible := range []string{"0", "1"} {
		h := newHost(t)
		lab.Must(t, h.Sysctl("net/ipv4/nexthop_compat_mode", compatible))
		h.ip("nexthop add id 1 via fd01::2 dev eth1", "nexthop add id 2 via fd02::2 dev eth2", "nexthop add id 3 group 1/2",
			"route add fd07::/32 nhid 3 metric 7", "route add fd08::/32 nhid 1 metric 8", "route add fd09::/32 nhid 2 metric 9")
		for n := 1; n <= 16; n++ {
			for prefix, want := range map[string]string{
				"fd07": "fd07::/32 [1/7] eth1>fd01::2 eth2>fd02::2", "fd08": "fd08::/32 [1/8] eth1>fd01::2", "fd09": "fd09::/32 [1/9] eth2>fd02::2",
			} {
				address := fmt.Sprint(prefix, "::", n)
				h.track(address)
				h.awaitRoute(address, want)
			}
		}
		h.ip("route add fd09::/64 nhid 3 metric 6")
		h.awaitRoute("fd09::1", "fd09::/64 [1/6] eth1>fd01::2 eth2>fd02::2")
	}
}
