//go:build field

package integration_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcastd/integration/lab"
	"mcastd/internal/need"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
)

// sharedHost is source - r - receiver on the eBPF plane, with a stream of each family.
type sharedHost struct {
	*lab.Lab
	t         *testing.T
	source    *lab.Node
	r         *lab.Router
	in        string
	receivers [len(kernel.Families)]*traffic.Receiver
}

func newSharedHost(t *testing.T, program string) *sharedHost {
	t.Helper()
	l := lab.New(t)
	h := &sharedHost{Lab: l, t: t, source: l.Host("source"), r: l.StoppedRouter("r", "--dataplane", "ebpf")}
	receiver := l.Host("receiver")
	h.in = l.Segment(h.source, h.r).Name
	l.Segment(h.r, receiver)
	l.Route()
	h.r.Program = program
	h.r.Start()
	h.r.Enable(lab.Multicast{})
	for _, family := range kernel.Families {
		source, group := h.stream(family)
		h.receivers[family] = receiver.Receive(group, source)
		h.source.Send(traffic.Stream{Group: group})
	}
	h.expectFlowing()
	return h
}

func (h *sharedHost) stream(family kernel.Family) (source, group netip.Addr) {
	return h.source.Address(family), lab.SSMGroup(family, 1)
}

// expectFlowing waits for more packets, of which none has ever come twice.
func (h *sharedHost) expectFlowing() {
	h.t.Helper()
	for family, receiver := range h.receivers {
		source, _ := h.stream(kernel.Family(family))
		tally, err := receiver.Await(netlabtest.Context(h.t), source, receiver.Tallies()[source].Received+10)
		if err != nil || tally.Duplicated > 0 {
			h.t.Fatalf("from %v came %+v: %v", source, tally, err)
		}
	}
}

func forwardingOf(family kernel.Family) string {
	return fmt.Sprintf("/routing/multicast/forwarding/address-family[address-family=ietf-routing:%v]", family)
}

func TestFieldMirrorAndDeletedQdiscDoNotStopForwarding(t *testing.T) {
	t.Parallel()
	h := newSharedHost(t, "")
	netlabtest.Run(t, h.r.Namespace, "tc filter add dev "+h.in+" ingress prio 100 protocol all u32 match u32 0 0 action mirred egress mirror dev lo")
	h.expectFlowing()
	if mirror := netlabtest.Run(t, h.r.Namespace, "tc -s filter show dev "+h.in+" ingress prio 100"); strings.Contains(mirror, "Sent 0 bytes") {
		t.Errorf("the mirror gets nothing: %s", mirror)
	}

	netlabtest.Run(t, h.r.Namespace, "tc qdisc del dev "+h.in+" clsact")
	h.r.AwaitLog("the clsact qdisc")
	h.expectFlowing()
	for _, family := range kernel.Families {
		h.r.Await(forwardingOf(family)+"/interface[name="+h.in+"]/repairs", 1)
	}
}

func TestFieldProgramThatHidesAStreamIsNamedAndOvertaken(t *testing.T) {
	t.Parallel()
	h := newSharedHost(t, "")
	accept, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()}})
	netlabtest.Must(t, err)
	netlabtest.Must(t, h.r.Netlink().FilterAdd(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: int(netlabtest.Index(t, h.r.Namespace, h.in)), Parent: netlink.HANDLE_MIN_INGRESS, Priority: 1, Protocol: unix.ETH_P_ALL,
		},
		Fd: accept.FD(), Name: "cni", DirectAction: true,
	}), accept.Close())
	h.r.AwaitLog("before-filters")
	operator := operate(t, h.r)
	for _, family := range kernel.Families {
		h.r.AwaitPresent(lab.PIMInterface(h.in, family) + "/forwarding/earlier-filter")
		source, group := h.stream(family)
		operator.eventually(func() error {
			if answer := operator.run("why %v %v --interval 100ms", source, group); !strings.Contains(answer.stdout, `bpf filter "cni" with priority 1`) {
				return fmt.Errorf("why says %+v", answer)
			}
			return nil
		})
	}

	h.r.Update("/routing/multicast/forwarding", `{"interface": [{"name": %q, "before-filters": true}]}`, h.in)
	h.expectFlowing()
	for _, family := range kernel.Families {
		h.r.AwaitGone(lab.PIMInterface(h.in, family) + "/forwarding/earlier-filter")
		h.r.AwaitGone(forwardingOf(family) + "/interface[name=" + h.in + "]")
	}
	h.r.Delete("/routing/multicast/forwarding")
	h.r.AwaitPresent(forwardingOf(kernel.IPv6) + "/interface[name=" + h.in + "]/earlier-filter")
}

func TestFieldInterfaceThatThePlaneRefusesSaysWhy(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	source, r := l.Host("source"), l.Router("r", "--dataplane", "ebpf")
	in := l.Segment(source, r).Name
	netlabtest.Run(t, r.Namespace, "tc qdisc add dev "+in+" ingress_block 7 clsact")
	r.Enable(lab.Multicast{RP: r})
	fault := forwardingOf(kernel.IPv4) + "/interface[name=" + in + "]/error"
	r.AwaitPresent(fault)
	if answer := operate(t, r).run("why %v %v", source.Address(kernel.IPv4), lab.Group(kernel.IPv4, 1)); !strings.Contains(answer.stdout, "block is shared") {
		t.Errorf("why says %+v", answer)
	}
	netlabtest.Run(t, r.Namespace, "tc qdisc del dev "+in+" clsact")
	r.Await(lab.PIMInterface(in, kernel.IPv4)+"/oper-status", "up")
	r.AwaitGone(fault)
}

func TestFieldKilledDaemonWithoutSysAdminStartsAfresh(t *testing.T) {
	t.Parallel()
	limited := filepath.Join(t.TempDir(), "mcastd")
	script := fmt.Sprintf("#!/bin/sh\nexec %s --bounding-set=-all,+net_admin,+net_raw,+bpf,+perfmon,+dac_override --inh-caps=-all %s \"$@\"\n",
		need.Tool(t, "setpriv"), lab.Binary(t, "mcastd"))
	netlabtest.Must(t, os.WriteFile(limited, []byte(script), 0o700))
	h := newSharedHost(t, limited)
	h.r.Update(lab.PIM+"/graceful-restart", `{"enabled": true}`)
	h.r.Kill()
	h.r.Start()
	h.r.AwaitLog("cannot adopt")
	for _, family := range kernel.Families {
		h.r.Await(forwardingOf(family)+"/adoption/outcome", "discarded")
		if reason := h.r.Value(forwardingOf(family) + "/adoption/reason"); !strings.Contains(reason, "CAP_SYS_ADMIN") {
			t.Errorf("the reason is %q", reason)
		}
	}
	h.expectFlowing()

	h.r.Kill()
	h.r.Program = ""
	h.r.Start()
	h.r.Await(forwardingOf(kernel.IPv4)+"/adoption/outcome", "adopted")
}
