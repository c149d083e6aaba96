//go:build interop

package integration_test

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mcastd/integration/frr"
	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
)

// fabricRouter is mcastd beside FRR, set up by the files of examples/fabric.
type fabricRouter struct {
	*lab.Router
	frr *frr.Router
}

type fabricHost struct {
	*lab.Node
	rack, number int
}

func (h fabricHost) address(family kernel.Family) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf([...]string{"10.1.%d.10%d", "2001:db8:%d::10%d"}[family], h.rack, h.number))
}

// fabric is the network of docs/fabric.md. Host n hangs off leaf n, and leaves 1 and 2 serve one rack.
type fabric struct {
	*lab.Lab
	t      *testing.T
	spines [2]fabricRouter
	leaves [3]fabricRouter
	hosts  [3]fabricHost
	// cables holds a bridge for each link between a spine and a leaf, so that it can fail with its carrier up.
	cables *netlab.Namespace
	// groups counts those that have been used.
	groups uint8
}

func fabricFile(t *testing.T, name string) string {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("../examples/fabric", name))
	netlabtest.Must(t, err)
	return path
}

func newFabric(t *testing.T) *fabric {
	t.Helper()
	f := &fabric{Lab: lab.New(t), t: t, cables: netlabtest.Namespace(t)}
	netlabtest.Must(t, f.cables.Sysctl("net/ipv6/conf/default/disable_ipv6", "1"))
	for s := range f.spines {
		f.spines[s] = f.addRouter(fmt.Sprint("spine", s+1))
	}
	for l := range f.leaves {
		f.leaves[l] = f.addRouter(fmt.Sprint("leaf", l+1))
		for s, spine := range f.spines {
			cable := cableName(s, l)
			netlabtest.Must(t, f.cables.AddBridge(cable, netlab.Flood),
				netlab.Connect(spine.End(fmt.Sprint("swp", l+1)), f.cables.Port(cable, cable+"-spine")),
				netlab.Connect(f.leaves[l].End(fmt.Sprint("swp", s+1)), f.cables.Port(cable, cable+"-leaf")))
		}
		host := fabricHost{f.Host(fmt.Sprint("host", l+1)), 1 + l/2, l + 1}
		own := host.End("eth0", host.address(kernel.IPv4).String()+"/24", host.address(kernel.IPv6).String()+"/64", fmt.Sprintf("fe80::%d/64", l+1))
		netlabtest.Must(t, netlab.Connect(own, f.leaves[l].End("host1")),
			host.Route("0.0.0.0/0", fmt.Sprintf("10.1.%d.1", host.rack)), host.Route("::/0", fmt.Sprintf("2001:db8:%d::1", host.rack)))
		f.hosts[l] = host
	}
	netlabtest.Must(t, netlab.Connect(f.leaves[0].End("peer"), f.leaves[1].End("peer")))
	for s := range f.spines {
		f.start(&f.spines[s], fmt.Sprint(fabricFile(t, "spine.sh"), " ", s+1))
	}
	for l := range f.leaves {
		f.start(&f.leaves[l], fmt.Sprint(fabricFile(t, "leaf.sh"), " ", l+1, " ", f.hosts[l].rack))
	}
	return f
}

func cableName(spine, leaf int) string { return fmt.Sprintf("s%dl%d", spine+1, leaf+1) }

// addRouter undoes what the lab does for its routers, since the example's files must do all.
func (f *fabric) addRouter(name string) fabricRouter {
	r := f.StoppedRouter(name, "--config", fabricFile(f.t, name+".yaml"))
	netlabtest.Must(f.t, r.Sysctl("net/ipv6/conf/default/addr_gen_mode", "0"),
		r.RemoveAddress("lo", r.Loopback(kernel.IPv4).String()+"/32", r.Loopback(kernel.IPv6).String()+"/128"))
	return fabricRouter{Router: r}
}

func (f *fabric) start(r *fabricRouter, script string) {
	netlabtest.Run(f.t, r.Namespace, "sh "+script)
	netlabtest.Run(f.t, r.Namespace, "nft -f "+fabricFile(f.t, "firewall.nft"))
	r.frr = frr.Start(f.t, r.Namespace, frr.BFD, frr.BGP)
	r.frr.Load(fabricFile(f.t, r.Name+".frr"))
	r.Start()
}

func (f *fabric) routers() []fabricRouter { return slices.Concat(f.spines[:], f.leaves[:]) }

func (f *fabric) cut(spine, leaf int) {
	netlabtest.Run(f.t, f.cables, fmt.Sprintf("ip link set %s-spine nomaster", cableName(spine, leaf)))
}

func (f *fabric) mend(spine, leaf int) {
	netlabtest.Run(f.t, f.cables, fmt.Sprintf("ip link set %[1]s-spine master %[1]s", cableName(spine, leaf)))
}

func countValue(leaves map[string]string, value string) int {
	return len(slices.DeleteFunc(slices.Collect(maps.Values(leaves)), func(other string) bool { return other != value }))
}

// awaitPaths waits until the kernel has so many equal paths to a prefix.
func (f *fabric) awaitPaths(r fabricRouter, paths int, prefixes ...string) {
	f.t.Helper()
	for _, prefix := range prefixes {
		netlabtest.Eventually(f.t, func() error {
			option := map[bool]string{false: "-4", true: "-6"}[strings.Contains(prefix, ":")]
			if route := netlabtest.Run(f.t, r.Namespace, "ip "+option+" route show "+prefix); strings.Count(route, "dev swp") != paths {
				time.Sleep(100 * time.Millisecond)
				return fmt.Errorf("%s: want %d paths to %s, got %q", r.Name, paths, prefix, route)
			}
			return nil
		})
	}
}

// awaitWhole waits until every link carries BGP, PIM and BFD, and the spines have their MSDP session.
func (f *fabric) awaitWhole() {
	f.t.Helper()
	for s, spine := range f.spines {
		f.awaitPaths(spine, 2, "10.1.1.0/24", "2001:db8:1::/64")
		f.awaitPaths(spine, 1, "10.1.2.0/24", "2001:db8:2::/64")
		f.awaitPaths(spine, 3, fmt.Sprint("10.255.0.", 2-s), fmt.Sprint("2001:db8:ffff::", 2-s))
		own, other := fmt.Sprint("10.255.0.", s+1), netip.MustParseAddr(fmt.Sprint("10.255.0.", 2-s))
		spine.Await(lab.MSDPPeer(other)+"/session-state", "established")
		spine.Await(lab.MSDPPeer(other)+"/local-address", own)
	}
	for l, leaf := range f.leaves {
		far := 3 - f.hosts[l].rack
		f.awaitPaths(leaf, 2, "10.255.0.100", "2001:db8:ffff::100", fmt.Sprintf("10.1.%d.0/24", far), fmt.Sprintf("2001:db8:%d::/64", far))
	}
	for i, r := range f.routers() {
		sessions := 2 * [...]int{3, 3, 3, 3, 2}[i]
		r.AwaitLeaves(bfdPath+"/session/local-state", fmt.Sprint(sessions, " sessions that are up"), func(leaves map[string]string) bool {
			return countValue(leaves, "up") == sessions
		})
		r.Await(bfdPath+"/provider", "frr")
	}
}

// expectUnicast has both hosts of rack 1 use their anycast gateway.
func (f *fabric) expectUnicast() {
	f.t.Helper()
	var listener net.Listener
	netlabtest.Must(f.t, f.hosts[2].Do(func() (err error) {
		listener, err = net.Listen("tcp", ":5001")
		return err
	}))
	for _, host := range f.hosts[:2] {
		for _, family := range kernel.Families {
			conn, err := host.Dial(netlabtest.Context(f.t), "tcp", netip.AddrPortFrom(f.hosts[2].address(family), 5001).String())
			netlabtest.Must(f.t, err)
			netlabtest.Must(f.t, conn.Close())
		}
	}
	netlabtest.Must(f.t, listener.Close())
}

// fabricStream is one host's stream to a group that the other two have joined.
type fabricStream struct {
	from      fabricHost
	source    netip.Addr
	group     netip.Addr
	receivers map[string]*traffic.Receiver
}

const (
	fabricRate = 20
	// fabricPatience is well above BFD's 2 s, and well below the periods of Hellos and Joins.
	fabricPatience = 10 * time.Second
)

// startStreams has each host send any-source and source-specific groups of both families, once the trees stand.
func (f *fabric) startStreams(spines ...fabricRouter) (streams []fabricStream) {
	f.t.Helper()
	for _, from := range f.hosts {
		for _, family := range kernel.Families {
			for _, group := range []func(kernel.Family, uint8) netip.Addr{lab.Group, lab.Group, lab.SSMGroup} {
				f.groups++
				streams = append(streams, f.join(from, group(family, f.groups)))
			}
		}
	}
	for _, s := range streams {
		f.awaitTrees(s, spines)
	}
	for _, s := range streams {
		netlabtest.Send(f.t, s.from.Namespace, traffic.Stream{Group: s.group, Link: "eth0", Source: s.source, Rate: fabricRate})
	}
	return streams
}

func isSSM(group netip.Addr) bool {
	return netip.MustParsePrefix("232.0.0.0/8").Contains(group) || netip.MustParsePrefix("ff3e::/32").Contains(group)
}

func (f *fabric) join(from fabricHost, group netip.Addr) fabricStream {
	s := fabricStream{from, from.address(kernel.FamilyOf(group)), group, map[string]*traffic.Receiver{}}
	membership := traffic.Membership{Group: group, Link: "eth0"}
	if isSSM(group) {
		membership.Include = []netip.Addr{s.source}
	}
	for _, host := range f.hosts {
		if host != from {
			s.receivers[host.Name] = netlabtest.Join(f.t, host.Namespace, membership)
		}
	}
	return s
}

// awaitTrees waits until each rack's Join has reached its root: an RP, or the source's leaf.
func (f *fabric) awaitTrees(s fabricStream, spines []fabricRouter) {
	f.t.Helper()
	standing := false
	defer func() {
		if !standing {
			f.explain(s)
		}
	}()
	roots, want := spines, 3-s.from.rack
	if isSSM(s.group) {
		roots, want = [][]fabricRouter{f.leaves[:2], f.leaves[2:]}[s.from.rack-1], 1
	}
	netlabtest.Eventually(f.t, func() error {
		joins := 0
		for _, r := range roots {
			joins += countValue(r.Leaves(lab.Routes(s.group)+"/outgoing-interface/jp-state"), "join")
		}
		if joins < want {
			return fmt.Errorf("%d Joins for %v have reached their root, want %d", joins, s.group, want)
		}
		return nil
	})
	standing = true
}

func (f *fabric) eachTally(streams []fabricStream, packets uint64, visit func(name string, tally traffic.Tally)) {
	f.t.Helper()
	before := map[*traffic.Receiver]uint64{}
	for _, s := range streams {
		for _, receiver := range s.receivers {
			before[receiver] = receiver.Tallies()[s.source].Received
		}
	}
	for _, s := range streams {
		for host, receiver := range s.receivers {
			name := fmt.Sprintf("(%v, %v) at %s", s.source, s.group, host)
			tally, err := receiver.Await(netlabtest.Context(f.t), s.source, before[receiver]+packets)
			if err != nil {
				defer f.explain(s)
				f.t.Fatalf("%s: %v", name, err)
			}
			visit(name, tally)
		}
	}
}

// explain logs what each router says of a stream.
func (f *fabric) explain(s fabricStream) {
	for _, r := range f.routers() {
		if r.Process != nil {
			f.t.Logf("%s: %s", r.Name, operate(f.t, r.Router).run("why %v %v --interval 300ms", s.source, s.group).stdout)
		}
	}
}

func (f *fabric) expectEveryPacket(streams []fabricStream) {
	f.t.Helper()
	f.eachTally(streams, 2*fabricRate, func(name string, tally traffic.Tally) {
		// A packet that came in an SA can come again from the rack's other leaf, which held it until it was joined.
		const mostDoubled = 2
		if tally.First != 0 || tally.Lost != 0 || tally.Duplicated > mostDoubled {
			f.t.Errorf("%s: want every packet, from the first, got %+v", name, tally)
		}
	})
}

// expectRecovery makes a change, and waits until the streams are steady again. It returns the longest gap.
func (f *fabric) expectRecovery(streams []fabricStream, what string, change func()) (gap time.Duration) {
	f.t.Helper()
	before, last := map[string]traffic.Tally{}, map[string]traffic.Tally{}
	f.eachTally(streams, 0, func(name string, tally traffic.Tally) { before[name], last[name] = tally, tally })
	change()
	netlabtest.Eventually(f.t, func() (err error) {
		f.eachTally(streams, fabricRate, func(name string, tally traffic.Tally) {
			if tally.Lost != last[name].Lost || tally.Duplicated != last[name].Duplicated {
				err = fmt.Errorf("after %s, %s went from %+v to %+v", what, name, last[name], tally)
			}
			last[name], gap = tally, max(gap, time.Duration(tally.Lost-before[name].Lost)*time.Second/fabricRate)
		})
		return err
	})
	f.t.Logf("%s: the longest gap is %v", what, gap)
	if gap > fabricPatience {
		f.t.Errorf("%s: a stream was gone for %v", what, gap)
	}
	return gap
}

func TestInteropFabric(t *testing.T) {
	f := newFabric(t)
	f.awaitWhole()
	f.expectUnicast()
	streams := f.startStreams(f.spines[:]...)
	f.expectEveryPacket(streams)
	for _, family := range kernel.Families {
		uplinks := f.leaves[2].Leaves(fmt.Sprintf("%s/topology-tree-info/%v-route/incoming-interface", lab.PIMFamily(family), family))
		if countValue(uplinks, "swp1") == 0 || countValue(uplinks, "swp2") == 0 {
			t.Errorf("the flows of %v do not share leaf3's uplinks: %v", family, uplinks)
		}
	}
	for s, spine := range f.spines {
		origins := spine.Leaves(lab.MSDP + "/sa-cache/entry/origin-rp/is-local-rp")
		for path := range origins {
			if strings.Contains(path, "10.255.0.100") {
				t.Errorf("spine%d has an SA from the anycast address: %s", s+1, path)
			}
		}
		if len(origins) < 2*len(f.hosts) {
			t.Errorf("spine%d lacks some SAs: %v", s+1, origins)
		}
	}

	gap := f.expectRecovery(streams, "a failed link", func() {
		f.cut(0, 2)
		f.awaitPaths(f.leaves[2], 1, "10.1.1.0/24", "2001:db8:1::/64")
	})
	if gap == 0 {
		t.Error("no stream used the link that was cut")
	}
	f.expectRecovery(streams, "the link's return", func() {
		f.mend(0, 2)
		f.awaitPaths(f.leaves[2], 2, "10.1.1.0/24", "2001:db8:1::/64")
		routed := time.Now()
		if f.awaitWhole(); time.Since(routed) > fabricPatience {
			t.Errorf("PIM came back %v after BGP", time.Since(routed))
		}
	})
	f.expectRecovery(streams, "a failed spine", func() {
		for l := range f.leaves {
			f.cut(1, l)
		}
		f.spines[1].Kill()
		for _, leaf := range f.leaves {
			f.awaitPaths(leaf, 1, "10.255.0.100", "2001:db8:ffff::100")
		}
	})
	f.expectEveryPacket(f.startStreams(f.spines[0]))
}
