package socket_test

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/netlab"
	lab "mcastd/kernel/netlab/netlabtest"
)

func addChain(t *testing.T, namespace *netlab.Namespace, hook, rule string) {
	t.Helper()
	lab.Run(t, namespace, fmt.Sprintf("nft table inet t { chain c { type filter hook %s priority 0 ; %s ; } ; }", hook, rule))
}

func (p plan) from(source netip.Addr) string {
	return map[kernel.Family]string{kernel.IPv4: "ip", kernel.IPv6: "ip6"}[p.family] + " saddr " + source.String()
}

// watchFirewall returns a function that waits until so many drops have been reported, and no more.
func (e *endpoint) watchFirewall(source netip.Addr) (await func(want uint64)) {
	var mutex sync.Mutex
	var total uint64
	e.Socket.(kernel.FilteredSocket).WatchFirewall(func(blocked kernel.Blocked) {
		mutex.Lock()
		defer mutex.Unlock()
		if blocked.Link == e.link && blocked.Source == source {
			total += blocked.Packets
		}
	})
	return func(want uint64) {
		lab.Eventually(e.t, func() error {
			mutex.Lock()
			defer mutex.Unlock()
			if total != want {
				return fmt.Errorf("%d drops were reported, want %d", total, want)
			}
			return nil
		})
	}
}

func TestInputRuleIsObeyedAndItsDropsAreCounted(t *testing.T) {
	t.Parallel()
	for _, p := range plans {
		routers := map[kernel.Family][]netip.Addr{
			kernel.IPv4: {ip("224.0.0.2"), ip("224.0.0.22")}, kernel.IPv6: {ip("ff02::2"), ip("ff02::16")},
		}[p.family]
		for protocol, destinations := range map[kernel.Protocol][]netip.Addr{kernel.PIM: {p.allPIM}, kernel.Membership: append(routers, p.all)} {
			t.Run(fmt.Sprint(p.family, destinations), func(t *testing.T) {
				t.Parallel()
				a, b := pair(t)
				addChain(t, b, "input", p.from(p.lost)+" drop")
				from, to := open(t, a, p.family, protocol, "eth0"), open(t, b, p.family, protocol, "eth0")
				await := to.watchFirewall(p.lost)
				for _, destination := range destinations {
					packet := p.membership(p.report, destination, p.group)
					from.send(packet)
					from.send(packet)
					packet.Source = p.a
					from.send(packet)
					if got := to.next(reportFor(p)); got.Source != p.a {
						t.Fatalf("got %+v", got)
					}
				}
				await(2 * uint64(len(destinations)))

				lab.Run(t, b, "nft flush ruleset")
				packet := p.membership(p.report, destinations[0], p.group.Next())
				to.expect(from.send(packet)) // Nothing that was dropped came before it.
			})
		}
	}
}

// A burst is moved to another lane on its way, and every other packet of it is dropped.
func TestBurstThroughAFirewallKeepsItsOrder(t *testing.T) {
	t.Parallel()
	const count = 15_000
	p := plans[0]
	a, b := pair(t)
	addChain(t, b, "input", p.from(p.lost)+" drop")
	received := make(chan kernel.Packet, 2*count)
	from := open(t, a, p.family, kernel.PIM, "eth0")
	to := openWith(t, b, p.family, kernel.PIM, func(packet kernel.Packet) { received <- packet }, "eth0")
	to.received = received
	await := to.watchFirewall(p.lost)
	for i := range count {
		for _, source := range []netip.Addr{p.lost, p.a} {
			from.send(kernel.Packet{Source: source, Destination: p.allPIM, HopLimit: 1, Payload: fmt.Append(nil, i)})
		}
	}
	for i := range count {
		if got := to.next(func(kernel.Packet) bool { return true }); got.Source != p.a || string(got.Payload) != fmt.Sprint(i) {
			t.Fatalf("packet %d is %s from %v", i, got.Payload, got.Source)
		}
	}
	await(count)
}

func TestSourcesThatTheStackRefusesAreHeard(t *testing.T) {
	t.Parallel()
	p := plans[0]
	for _, filter := range []string{"0", "1", "2"} {
		t.Run("rp_filter="+filter, func(t *testing.T) {
			t.Parallel()
			a, b := pair(t)
			lab.Must(t, b.Sysctl("net/ipv4/conf/all/rp_filter", filter))
			from, to := open(t, a, p.family, kernel.PIM, "eth0"), open(t, b, p.family, kernel.PIM, "eth0")
			for i, source := range []netip.Addr{p.lost, p.b, p.a, p.lost} {
				to.expect(from.send(kernel.Packet{Source: source, Destination: p.allPIM, HopLimit: 1, Payload: message(10, byte(i))}))
			}
		})
	}
}

func TestReportFromNoAddressIsHeardUnlessARuleDropsIt(t *testing.T) {
	t.Parallel()
	p, host, router := plans[0], lab.Namespace(t), lab.Namespace(t)
	lab.Must(t, netlab.Connect(host.End("eth0"), router.End("eth0", "10.0.0.2/24")), router.Sysctl("net/ipv4/conf/all/rp_filter", "1"))
	from, to := open(t, host, p.family, kernel.Membership, "eth0"), open(t, router, p.family, kernel.Membership, "eth0")
	p.lost = netip.IPv4Unspecified()
	report := p.membership(p.report, ip("224.0.0.22"), p.group)
	from.send(report)
	if got := to.next(reportFor(p)); got.Source != p.lost {
		t.Errorf("got %+v", got)
	}
	addChain(t, router, "input", "@th,0,8 0x16 drop")
	await := to.watchFirewall(p.lost)
	from.send(report)
	await(1)
}

func TestOutputRuleFailsTheSend(t *testing.T) {
	t.Parallel()
	for _, p := range plans {
		t.Run(p.family.String(), func(t *testing.T) {
			t.Parallel()
			a, _ := pair(t)
			addChain(t, a, "output", "meta l4proto 103 drop")
			e := open(t, a, p.family, kernel.PIM, "eth0")
			for _, destination := range []netip.Addr{p.allPIM, p.b} {
				if err := e.Send(kernel.Packet{Link: e.link, Source: p.a, Destination: destination, Payload: message(10)}); !errors.Is(err, unix.EPERM) {
					t.Errorf("sending to %v: %v", destination, err)
				}
			}
		})
	}
}
