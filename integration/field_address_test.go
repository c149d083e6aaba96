//go:build field

package integration_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
)

// oddChain is source ─net1─ r1 ─net2─ r2 ─net3─ receiver, for tests that change its addresses and routes. The
// nodes are numbered in that order, so r1 has 10.0.2.2, fe80::2 and the loopback 10.255.0.2.
type oddChain struct {
	*lab.Lab
	t                *testing.T
	source, receiver *lab.Node
	r1, r2           *lab.Router
	groups           uint8
}

func newOddChain(t *testing.T) *oddChain {
	t.Helper()
	t.Parallel()
	c := &oddChain{Lab: lab.New(t), t: t}
	c.source, c.r1, c.r2, c.receiver = c.Host("source"), c.Router("r1"), c.Router("r2"), c.Host("receiver")
	c.Segment(c.source, c.r1)
	c.Segment(c.r1, c.r2)
	c.Segment(c.r2, c.receiver)
	c.Route()
	return c
}

// ip runs commands of ip(8).
func (c *oddChain) ip(node *lab.Node, commands ...string) {
	c.t.Helper()
	for _, command := range commands {
		netlabtest.Run(c.t, node.Namespace, "ip "+command)
	}
}

// unnumber takes IPv4 off the link between the routers, and routes over it as hop says for the far router's number.
func (c *oddChain) unnumber(hop func(far int) string) {
	c.t.Helper()
	c.ip(c.r1.Node, "address flush dev net2 to 0.0.0.0/0", "route replace 10.255.0.3 "+hop(3), "route replace 10.0.3.0/24 "+hop(3))
	c.ip(c.r2.Node, "address flush dev net2 to 0.0.0.0/0", "route replace 10.255.0.2 "+hop(2), "route replace 10.0.1.0/24 "+hop(2))
}

// enable runs all three modes. The RP is r2, and groups from 239.2.0.0 are dense and from 239.3.0.0 BIDIR, rooted at r1.
func (c *oddChain) enable() {
	c.t.Helper()
	for _, r := range []*lab.Router{c.r1, c.r2} {
		r.Enable(lab.Multicast{RP: c.r2, Interface: `"hello-interval": 1, "hello-holdtime": 30,
			"ietf-pim-sm:sm": {}, "ietf-pim-dm:dm": {}, "ietf-pim-bidir:bidir": {}`})
		acl := func(name, groups string) string {
			return fmt.Sprintf(`{"name": %q, "type": "ipv4-acl-type", "aces": {"ace": [{"name": "1", "matches":
				{"ipv4": {"destination-ipv4-network": %q}}, "actions": {"forwarding": "accept"}}]}}`, name, groups)
		}
		r.Update("/acls", `{"acl": [%s, %s]}`, acl("sparse", "239.1.0.0/16"), acl("bidir", "239.3.0.0/16"))
		r.Update(lab.PIMFamily(kernel.IPv4), `{"ietf-pim-dm:dm": {}, "ietf-pim-bidir:bidir": {}, "ietf-pim-rp:rp": {"static-rp": {"ipv4-rp": [
			{"rp-address": "10.255.0.3", "ietf-pim-sm:sm": {"policy-name": "sparse"}},
			{"rp-address": "10.255.0.2", "ietf-pim-bidir:bidir": {"policy-name": "bidir"}}]}}}`)
	}
}

func (c *oddChain) awaitNeighbors(link, r1 string) {
	c.t.Helper()
	c.r1.AwaitPresent(lab.PIMNeighbor(link, c.r2.Loopback(kernel.IPv4)))
	c.r2.AwaitPresent(lab.PIMNeighbor(link, netip.MustParseAddr(r1)))
}

// start begins a new stream, and then joins it, so that dense mode has to graft.
func (c *oddChain) start(format string, source netip.Addr) watchedFlow {
	c.t.Helper()
	c.groups++
	f := watchedFlow{source: source, group: netip.MustParseAddr(fmt.Sprintf(format, c.groups))}
	c.source.Send(traffic.Stream{Group: f.group, Source: source})
	switch {
	case strings.HasPrefix(format, "232"), strings.HasPrefix(format, "ff3e"):
		f.receiver = c.receiver.Receive(f.group, source)
		return f
	case strings.HasPrefix(format, "239.2"):
		c.r1.Await(f.route()+"/withheld-interface", "pruned")
	}
	f.receiver = c.receiver.Receive(f.group)
	return f
}

// requireEveryMode sends a stream in each mode that enable has set up for the family.
func (c *oddChain) requireEveryMode(family kernel.Family) {
	c.t.Helper()
	var flows []watchedFlow
	for _, format := range [...][]string{{"232.1.1.%d", "239.1.1.%d", "239.2.1.%d", "239.3.1.%d"}, {"ff3e::8000:%d", "ff0e::1:%d"}}[family] {
		flows = append(flows, c.start(format, c.source.Address(family)))
	}
	for _, f := range flows {
		if tally := c.Expect(f.receiver, f.source, 10); tally.Duplicated != 0 {
			c.t.Errorf("%v: %+v", f.group, tally)
		}
	}
}

func TestFieldUnnumberedCore(t *testing.T) {
	t.Parallel()
	for name, hop := range map[string]func(far int) string{
		"IPv6 gateway":       func(far int) string { return fmt.Sprintf("via inet6 fe80::%d dev net2", far) },
		"zebra's gateway":    func(int) string { return "via 169.254.0.1 dev net2 onlink" },
		"loopback's address": func(far int) string { return fmt.Sprintf("via 10.255.0.%d dev net2 onlink", far) },
		"no gateway":         func(int) string { return "dev net2" },
		"next-hop object":    func(int) string { return "nhid 2" },
	} {
		t.Run(name, func(t *testing.T) {
			c := newOddChain(t)
			for far, r := range map[int]*lab.Router{3: c.r1, 2: c.r2} {
				c.ip(r.Node, fmt.Sprintf("link set net2 address 02:00:00:00:00:0%d", 5-far), "neighbor flush dev net2",
					fmt.Sprintf("nexthop add id 1 via fe80::%d dev net2 proto zebra", far), "nexthop add id 2 group 1 proto zebra")
				netlabtest.Must(t, r.Sysctl("net/ipv4/conf/all/rp_filter", "1"))
			}
			c.unnumber(hop)
			c.ip(c.r1.Node, "neighbor add 169.254.0.1 lladdr 02:00:00:00:00:03 dev net2")
			c.ip(c.r2.Node, "neighbor add 169.254.0.1 lladdr 02:00:00:00:00:02 dev net2")
			c.enable()
			c.awaitNeighbors("net2", "10.255.0.2")
			c.r1.Await(lab.PIMInterface("net2", kernel.IPv4)+"/borrowed-address", "10.255.0.2")
			c.requireEveryMode(kernel.IPv4)
		})
	}
}

func TestFieldRouterIDIsTheAddressToBorrow(t *testing.T) {
	c := newOddChain(t)
	c.unnumber(func(far int) string { return fmt.Sprintf("via inet6 fe80::%d dev net2", far) })
	c.enable()
	c.ip(c.r1.Node, "address add 10.254.0.2/32 dev lo")
	c.awaitNeighbors("net2", "10.255.0.2")
	c.r1.Update("/routing/router-id", `"10.254.0.2"`)
	c.awaitNeighbors("net2", "10.254.0.2")
	c.r2.AwaitGone(lab.PIMNeighbor("net2", netip.MustParseAddr("10.255.0.2")))
}

func TestFieldIPv6RouteWithNoGateway(t *testing.T) {
	c := newOddChain(t)
	c.ip(c.r2.Node, "route del 2001:db8:1::/64", "route add 2001:db8:1::/64 dev net2")
	c.enable()
	c.r2.AwaitNeighbors()
	c.requireEveryMode(kernel.IPv6)
}

func TestFieldNextHopIsAVRRPAddressOnAMacvlan(t *testing.T) {
	c := newOddChain(t)
	c.enable()
	c.ip(c.r2.Node, "route replace 10.0.1.0/24 via 10.0.2.254", "route replace 10.255.0.2 via 10.0.2.254",
		"route replace 2001:db8:1::/64 via fe80::254 dev net2")
	c.r2.AwaitNeighbors()
	f := c.start("232.1.1.%d", c.source.Address(kernel.IPv4))
	operate(t, c.r2).blames(f.source, f.group, "no-neighbor", "net2")

	c.ip(c.r1.Node, "link add vrrp link net2 address 00:00:5e:00:01:01 type macvlan mode bridge", "link set vrrp up",
		"address add 10.0.2.254/32 dev vrrp", "address add fe80::254/64 dev vrrp nodad")
	c.Expect(f.receiver, f.source, 5)
	c.requireEveryMode(kernel.IPv4)
	c.requireEveryMode(kernel.IPv6)

	c.ip(c.r1.Node, "link set vrrp down")
	c.r2.Await(f.route()+"/upstream", "no-neighbor")
}

func TestFieldParallelLinksToOneNeighborShareTheFlows(t *testing.T) {
	c := newOddChain(t)
	c.Segment(c.r1, c.r2)
	both := func(far int) string {
		return fmt.Sprintf("nexthop via 10.255.0.%[1]d dev net2 onlink nexthop via 10.255.0.%[1]d dev net4 onlink", far)
	}
	c.ip(c.r1.Node, "address flush dev net4 to 0.0.0.0/0") // A path that is there when the last address goes stays dead.
	c.ip(c.r2.Node, "address flush dev net4 to 0.0.0.0/0")
	c.unnumber(both)
	c.enable()
	c.awaitNeighbors("net2", "10.255.0.2")
	c.awaitNeighbors("net4", "10.255.0.2")
	carried := map[string]int{}
	for range 12 {
		f := c.start("232.1.1.%d", c.source.Address(kernel.IPv4))
		c.Expect(f.receiver, f.source, 1)
		carried[c.r2.Value(f.route()+"/incoming-interface")]++
	}
	if carried["net2"] == 0 || carried["net4"] == 0 {
		t.Errorf("the links carry %v", carried)
	}
}

func TestFieldProviderPushesFromBeyondItsGateway(t *testing.T) {
	c := newOddChain(t)
	remote := [...]netip.Addr{netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("2001:db8:99::2")}
	c.ip(c.source, "address add 192.0.2.2/32 dev lo", "address add 2001:db8:99::2/128 dev lo")
	c.ip(c.r1.Node, "route add 192.0.2.0/24 via 10.0.1.1", "route add 2001:db8:99::/64 via 2001:db8:1::1")
	c.ip(c.r2.Node, "route add 192.0.2.0/24 via 10.0.2.2", "route add 2001:db8:99::/64 via 2001:db8:2::2")
	c.enable()
	c.r2.AwaitNeighbors()
	for _, family := range kernel.Families {
		f := c.start([...]string{"239.1.1.%d", "ff0e::1:%d"}[family], remote[family])
		netlabtest.Eventually(t, func() error {
			if said := operate(t, c.r1).run("why %v %v --interval 100ms", f.source, f.group).stdout; !strings.Contains(said, "accept-remote-sources") {
				return fmt.Errorf("why says %s", said)
			}
			return nil
		})
		c.r1.Update(lab.PIMInterface("net1", family)+"/sm/accept-remote-sources", "true")
		c.Expect(f.receiver, f.source, 10)
		c.r1.Await(f.route()+"/register-state", "prune")
	}
}

func TestFieldRouterSendsFromItsLoopback(t *testing.T) {
	c := newOddChain(t)
	c.enable()
	c.r2.AwaitNeighbors()
	send := func(group string, sources ...netip.Addr) watchedFlow {
		f := watchedFlow{group: netip.MustParseAddr(group)}
		f.source, f.receiver = c.r1.Loopback(kernel.FamilyOf(f.group)), c.receiver.Receive(f.group, sources...)
		c.r2.AwaitPresent(lab.MemberGroup("net3", f.group))
		c.r1.Send(traffic.Stream{Group: f.group, Source: f.source, Link: "net1"})
		if tally := c.Expect(f.receiver, f.source, 20); tally.Duplicated != 0 {
			t.Errorf("%v: %+v", group, tally)
		}
		return f
	}
	for _, group := range []string{"239.1.1.1", "ff0e::1:1"} {
		f := send(group)
		c.r1.Await(f.route()+"/register-state", "prune")
		operate(t, c.r1).blames(f.source, f.group, "", "arrive on lo")
	}
	send("232.1.1.1", c.r1.Loopback(kernel.IPv4))
	send("ff3e::8000:1", c.r1.Loopback(kernel.IPv6))
	send("239.2.1.1")

	c.r1.Update(lab.PIMInterface("lo", kernel.IPv4), `{"ietf-pim-sm:sm": {}, "ietf-pim-bidir:bidir": {}}`)
	send("239.1.1.2")
	send("239.3.1.1")
}

func TestFieldInterfaceIsNamedByAnAlternativeName(t *testing.T) {
	c := newOddChain(t)
	c.enable()
	netlabtest.Must(t, c.r2.Rename("net3", "e2"), c.r2.AddAddress("e2", "fe80::3/64"))
	c.r2.Await(lab.PIMInterface("net3", kernel.IPv4)+"/down-reason", "no-link")
	c.ip(c.r2.Node, "link property add dev e2 altname net3")
	c.r2.Await("/interfaces/interface[name=net3]/oper-status", "up")
	c.r2.AwaitNeighbors()
	for _, family := range kernel.Families {
		c.r2.Await(lab.MemberInterface("net3", family)+"/oper-status", "up")
		c.requireEveryMode(family)
	}
	f := c.start("232.1.1.%d", c.source.Address(kernel.IPv4))
	operate(t, c.r2).blames(f.source, f.group, "", "net3")
}

func TestFieldRPFFollowsSilentRouteChanges(t *testing.T) {
	c := newOddChain(t)
	c.Segment(c.r1, c.r2)
	c.enable()
	c.r2.AwaitNeighbors()
	netlabtest.Must(t, c.r2.Sysctl("net/ipv6/route/skip_notify_on_dev_down", "1"))
	c.ip(c.r2.Node, "route add 2001:db8:1::/64 via fe80::2 dev net4 metric 2000")
	f := c.start("ff3e::8000:%d", c.source.Address(kernel.IPv6))
	flowsBy := func(link string) {
		c.r2.Await(f.route()+"/incoming-interface", link)
		c.Expect(f.receiver, f.source, 5)
	}
	flowsBy("net2")
	c.ip(c.r2.Node, "route add 2001:db8:1::/80 via fe80::2 dev net4 expires 3")
	flowsBy("net4")
	flowsBy("net2")
	netlabtest.Must(t, c.r2.Sysctl("net/ipv6/conf/net2/disable_ipv6", "1"))
	flowsBy("net4")
}

func TestGuestNothingCrossesBetweenVRFs(t *testing.T) {
	c := newOddChain(t)
	enslave := func(link string) {
		netlabtest.Must(t, c.r1.Sysctl("net/ipv6/conf/"+link+"/keep_addr_on_down", "1"))
		c.ip(c.r1.Node, "link set "+link+" master red", "address replace fe80::2/64 dev "+link+" nodad")
	}
	c.ip(c.r1.Node, "link add red up type vrf table 10")
	enslave("net1")
	c.r1.Enable(lab.Multicast{RP: c.r2})
	c.r2.Enable(lab.Multicast{RP: c.r2})
	var flows []watchedFlow
	for _, family := range kernel.Families {
		c.r1.Update(lab.PIMFamily(family)+"/multicast-table", "10")
		f := c.start([...]string{"232.1.1.%d", "ff3e::8000:%d"}[family], c.source.Address(family))
		c.r1.Await(lab.PIMInterface("net1", family)+"/down-reason", "other-vrf")
		c.r1.Await(f.route()+"/upstream", "interface-without-pim")
		flows = append(flows, f)
	}
	operate(t, c.r1).blames(flows[0].source, flows[0].group, "rpf-interface-without-pim", "VRF")
	for _, f := range flows {
		if leaked := f.receiver.Tallies(); len(leaked) > 0 {
			t.Errorf("%v left its VRF: %+v", f.group, leaked)
		}
	}

	enslave("net2")
	c.ip(c.r1.Node, "route add 10.255.0.3 via 10.0.2.3 vrf red", "route add 2001:db8:ffff::3 via 2001:db8:2::3 vrf red")
	for _, f := range flows {
		c.Expect(f.receiver, f.source, 10)
		registered := c.start([...]string{"239.1.1.%d", "ff0e::1:%d"}[kernel.FamilyOf(f.group)], f.source)
		c.Expect(registered.receiver, f.source, 10)
		c.r1.Await(registered.route()+"/register-state", "prune")
	}
}

func TestGuestKernelPlaneOnAnUnnumberedCore(t *testing.T) {
	c := newOddChain(t)
	c.r1.AwaitLog("dataplane=kernel")
	c.unnumber(func(far int) string { return fmt.Sprintf("via inet6 fe80::%d dev net2", far) })
	c.enable()
	c.awaitNeighbors("net2", "10.255.0.2")
	c.requireEveryMode(kernel.IPv4)

	own, group := c.r1.Loopback(kernel.IPv4), lab.Group(kernel.IPv4, 99)
	c.r1.Send(traffic.Stream{Group: group, Source: own, Link: "net1"})
	c.Expect(c.receiver.Receive(group), own, 10)
}
