package forward_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/kernel/netlab/traffic"
)

// reaches sends a packet of the flow on a, and counts its copies by link.
func (r *rig) reaches() map[string]int {
	r.send(a, r.flow, "data")
	// A filter may stop the probes on a. Each CPU takes packets in order, so once one from c has left, so have these.
	r.inject(c, datagram.UDP(r.other(), 9, nil))
	copies := make(map[string]int)
	marked := false
	collect := func() {
		for _, e := range r.happened() {
			if marked = marked || e.what == "left" && e.flow == r.other(); e.what == "left" && e.flow == r.flow {
				copies[e.link]++
			}
		}
	}
	eventually(r, func() error {
		if collect(); !marked {
			return errors.New("the packet from c has not left")
		}
		return nil
	})
	collect() // The links are not read at one moment.
	return copies
}

// awaitForwarding waits until a packet from a gets to b, or does not, and the link's state names
// these filters.
func (r *rig) awaitForwarding(forwarded bool, named ...string) {
	r.Helper()
	eventually(r, func() error {
		state := r.state().LinkState(r.index(a))
		if !slices.EqualFunc(state.EarlierFilters, named, strings.HasPrefix) || state.Fault != "" {
			return fmt.Errorf("the state is %+v, want %q", state, named)
		}
		copies := r.reaches()[b]
		if copies > 1 {
			r.Fatalf("a packet left %d times", copies)
		}
		if (copies == 1) != forwarded {
			return fmt.Errorf("a packet left %d times", copies)
		}
		return nil
	})
}

// match is the part of a filter that matches all of the family's packets.
func (r *rig) match() string {
	return "protocol " + [...]string{kernel.IPv4: "ip", kernel.IPv6: "ipv6"}[r.family] + " u32 match u32 0 0"
}

// The packet of a filter that redirects is lost to the router, as if it were dropped.
const mirror, steal = " action mirred egress mirror dev narrow", " action mirred egress redirect dev lo"

// setUpFilters has the flow go from a to b. Mirrored frames come out of narrow.
func (r *rig) setUpFilters(h *linuxHost) {
	r.set(r.flow, r.entry(a, b))
	r.set(r.other(), r.entry(c, b))
	h.mirror = narrow
}

func TestMirrorAndForwardingBothWork(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.setUpFilters(h)
		for _, priority := range []string{"", "prio 100", "prio 7"} {
			h.tc("filter add dev a ingress " + priority + " " + r.match() + mirror)
			r.awaitForwarding(true)
			if copies := r.reaches(); copies[b] != 1 || copies[narrow] != 1 {
				r.Fatalf("with a mirror at %q the copies are %v", priority, copies)
			}
		}

		// The place outlives the process, and the next one keeps it.
		r.release()
		r.expectOne()
		r.open()
		r.expectOne()

		h.tc("filter del dev a ingress prio 7")
		h.tc("filter del dev a ingress prio 100")
		h.tc(fmt.Sprint("filter del dev a ingress prio ", 59999+int(r.family)))
		eventually(r, func() error {
			if listed := h.tc("filter show dev a ingress"); strings.Contains(listed, "early") {
				return fmt.Errorf("with no mirror the filters are %s", listed)
			}
			return nil
		})
		r.expectOne()
		if repairs := r.state().LinkState(r.index(a)).Repairs; repairs != 0 {
			r.Errorf("moving counts as %d repairs", repairs)
		}
	})
}

func (r *rig) expectOne() {
	r.Helper()
	if copies := r.reaches(); copies[b] != 1 {
		r.Fatalf("the copies are %v", copies)
	}
}

func TestFilterThatDropsStillStopsTheStream(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.setUpFilters(h)
		h.tc("filter add dev a ingress prio 100 " + r.match() + mirror)
		r.awaitForwarding(true)
		h.tc("filter add dev a ingress prio 50 " + r.match() + steal)
		r.awaitForwarding(false)
		h.tc("filter del dev a ingress prio 50")
		r.awaitForwarding(true)

		// One that comes after the mirror leaves no right place, unless it cannot match a stream.
		unicast := [...]string{kernel.IPv4: "protocol ip u32 match ip dst 10.0.0.0/8", kernel.IPv6: "protocol ipv6 u32 match ip6 dst 2001:db8::/32"}[r.family]
		h.tc("filter add dev a ingress prio 200 " + r.match() + steal)
		r.awaitForwarding(false, "ingress u32 filter with priority 100")
		h.tc("filter add dev a ingress prio 300 " + unicast + steal)
		h.tc("filter add dev a ingress prio 301 protocol arp u32 match u32 0 0" + steal)
		h.tc("filter del dev a ingress prio 200")
		r.awaitForwarding(true)
	})
}

func TestMirrorWithTheFirstPriorityNeedsTCX(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.setUpFilters(h)
		h.tc("filter add dev a ingress prio 1 " + r.match() + mirror)
		if h.hasTCX() {
			r.awaitForwarding(true)
		} else {
			r.awaitForwarding(false, "ingress u32 filter with priority 1")
		}
		h.tc("filter del dev a ingress prio 1")
		r.awaitForwarding(true)
		must(r, r.Close())
		r.expectBareLinks(h)
	})
}

func TestProgramIsNamedAndASettingGoesBeforeIt(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.setUpFilters(h)
		changes := make(chan kernel.LinkIndex, 100)
		r.state().WatchLinks(func(index kernel.LinkIndex) { changes <- index })
		h.addProgramFilter(a, netlink.HANDLE_MIN_INGRESS, 1, actOK)
		r.awaitForwarding(false, `ingress bpf filter "theirs" with priority 1`)
		h.expectLog("interface=a", "theirs", "before-filters")
		if len(changes) == 0 || <-changes != r.index(a) {
			r.Error("the change was not announced")
		}

		r.state().SetFirst(r.index(a), true)
		r.expectOne()
		h.addProgramFilter(a, netlink.HANDLE_MIN_INGRESS, 1, actShot)
		h.attachTCX(r.index(a), ebpf.AttachTCXIngress, verdictProgram(r, actOK), link.Head())
		r.awaitForwarding(true)
		r.release()
		r.open()
		r.attach(a)
		r.expectOne()

		h.tc("filter del dev a ingress prio 1")
		r.state().SetFirst(r.index(a), false)
		if h.hasTCX() {
			r.awaitForwarding(false, `ingress TCX program "theirs"`)
		} else {
			r.awaitForwarding(true)
		}
	})
}

func TestTCXProgramThatComesLaterIsNamed(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		if !h.hasTCX() {
			r.Skip("Linux has TCX from 6.6")
		}
		r.setUpFilters(h)
		detach := h.attachTCX(r.index(a), ebpf.AttachTCXIngress, verdictProgram(r, actOK), link.Tail())
		r.awaitForwarding(false, `ingress TCX program "theirs"`)
		detach()
		r.awaitForwarding(true)
	})
}

func TestEgressFiltersDoNotHideTheRoutersOwnPackets(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.set(r.ownFlow(), r.entry(a, b))
		h.addProgramFilter(a, netlink.HANDLE_MIN_EGRESS, 1, actOK)
		h.attachTCX(r.index(a), ebpf.AttachTCXEgress, verdictProgram(r, actOK), link.Head())
		eventually(r, func() error {
			r.sendFrom(h.router, traffic.Stream{Group: r.flow.Group, Source: r.ownFlow().Source, Link: a}, 1)
			if counters, _ := r.Counters(r.ownFlow()); counters.Packets == 0 {
				return fmt.Errorf("%v has no packets", r.ownFlow())
			}
			return nil
		})
		r.expectOwnRoutedOnce(h)
	})
}

func TestWhatAnotherProgramRemovesIsPutBack(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.setUpFilters(h)
		for i, step := range []struct{ command, missing string }{
			{"tc qdisc del dev a clsact", "the clsact qdisc"},
			{"tc filter del dev a ingress", "the ingress filter"},
			{"ip link set dev a allmulticast off", "the allmulticast flag"},
		} {
			h.run(step.command)
			h.expectLog("level=WARN", "interface=a", step.missing)
			r.expectOne()
			if state := r.state().LinkState(r.index(a)); state.Repairs != uint64(i+1) || !strings.Contains(h.run("ip link show dev a"), "ALLMULTI") {
				r.Errorf("after %q the state is %+v", step.command, state)
			}
		}
		must(r, r.Close())
		r.expectBareLinks(h)
	})
}

func TestIngressQdiscOfAnotherProgramIsUsed(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.setUpFilters(h)
		r.release()
		h.tc("qdisc del dev a clsact")
		h.tc("qdisc add dev a ingress")
		h.tc("filter add dev a parent ffff: " + r.match() + mirror)
		r.open()
		r.expectOne()
		if fault := r.state().LinkState(r.index(a)).Fault; h.hasTCX() != (fault == "") {
			r.Errorf("the fault is %q", fault)
		}
		must(r, r.Close())
		if listed := h.tc("filter show dev a parent ffff:"); strings.Contains(listed, "mcastd") || !strings.Contains(listed, "mirred") {
			r.Errorf("the filters are %s", listed)
		}
	})
}

func TestPriorityThatAnotherProgramTookIsAvoided(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.setUpFilters(h)
		r.release()
		priority := fmt.Sprint(" dev a ingress prio ", 60000+int(r.family))
		h.tc("filter del" + priority)
		h.tc("filter add" + priority + " " + r.match() + mirror)
		r.open()
		r.expectOne()
		h.tc("filter del" + priority)
		r.expectOne()
		must(r, r.Close())
		if listed := h.tc("filter show dev a ingress"); listed != "" {
			r.Errorf("the filters are %s", listed)
		}
	})
}

func TestLinkThatCannotBeRepairedHasAFault(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.setUpFilters(h)
		r.release()
		h.tc("qdisc del dev a clsact")
		h.tc("qdisc add dev a ingress_block 7 clsact")
		r.open()
		if fault := r.state().LinkState(r.index(a)).Fault; !strings.Contains(fault, "shared") {
			r.Errorf("the fault is %q", fault)
		}
		h.expectLog("level=ERROR", "interface=a", "shared")
		h.tc("qdisc del dev a clsact")
		r.awaitForwarding(true)
	})
}

// A macvlan, like a network card, passes only the groups that it is told of. The kernel plane holds
// a count of its own on the link, which the flag does not touch.
func TestStreamOutlastsTheAllmulticastFlag(t *testing.T) {
	onLinux(t, func(r *rig, h *linuxHost) {
		r.Detach(r.index(a))
		h.run("ip link add card up link a type macvlan")
		r.attachNew("card")
		r.set(r.flow, forward.Entry{In: r.index("card"), Out: r.indexes(b)})
		for _, setting := range []string{"off", "on", "off"} {
			h.run("ip link set card allmulticast " + setting)
			eventually(r, func() error {
				r.send(a, r.flow, "data")
				time.Sleep(20 * time.Millisecond) // A macvlan passes multicast on from a queue.
				if got := r.happened(); len(got) == 0 {
					return fmt.Errorf("with the flag %s nothing is forwarded", setting)
				}
				return nil
			})
		}
	})
}
