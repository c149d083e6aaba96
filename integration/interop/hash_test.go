//go:build interop && guest

package interop_test

import (
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"mcastd/integration/frr"
	"mcastd/integration/lab"
	"mcastd/kernel/netlab/netlabtest"
)

// FRR gives a whole range to one of two candidate RPs of equal priority, where RFC 7761 §4.7.2 shares
// out the groups. `why` must name each group that this leaves dark, and both of its remedies must work.
//
//	source ─ bsr ─ middle ─ FRR ─ receiver
func TestInteropFRRHashesTheRangeOfTwoRPs(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	bsr, middle, last := newOurs(l, "bsr"), newOurs(l, "middle"), newFRR(t, l)
	source, receiver := l.Host("source"), l.Host("receiver")
	l.Segment(source, bsr)
	l.Segment(bsr, middle)
	uplink, edge := l.Segment(middle, last), l.Segment(last, receiver)
	l.Route()
	last.enable(nil, uplink, edge)
	for _, r := range []ours{bsr, middle} {
		r.enable(nil)
		r.Update(rpPath+"/bsr", `{"rp-candidate": {"interface": [{"name": "lo"}]}, "timers": {"minimum-interval": 1, "bootstrap-period": 5}}`)
	}
	awaitAdjacency(uplink, middle, last)
	setMaskLength := func(bits int) {
		bsr.Update(rpPath+"/bsr/bsr-candidate", `{"interface": "lo", "hash-mask-length": %d}`, bits)
		middle.Await(rpPath+"/bsr/bsr/hash-mask-length", bits)
	}
	setMaskLength(30)
	for _, rp := range []ours{bsr, middle} {
		address := rp.Loopback(ipv4).String()
		middle.AwaitPresent(rpPath + "/rp-mappings/ipv4-rp[group-range=224.0.0.0/4][rp-address=" + address + "]")
		last.frr.Await(frr.PIM, "show ip pim bsrp-info json", address, "224.0.0.0/4", address, "Rp Address")
	}

	// Each round has new groups, four apart so that each has its own hash.
	join := func(round int) (flows []flow) {
		for i := range 8 {
			group := lab.Group(ipv4, uint8(32*round+4*i+1))
			flows = append(flows, flow{source.Address(ipv4), group, receiver.Receive(group)})
		}
		return flows
	}
	carry := func(flows []flow) {
		for _, f := range flows {
			source.Send(stream(f.group))
		}
		for _, f := range flows {
			l.Expect(f.receiver, f.source, 3)
			netlabtest.Must(t, f.receiver.Close())
		}
	}

	var agreed, clashing []flow
	for _, f := range join(0) {
		if strings.Contains(why(t, middle, f.source, f.group), "[rp-hash-clash]") {
			clashing = append(clashing, f)
			source.Send(stream(f.group))
		} else {
			agreed = append(agreed, f)
		}
	}
	carry(agreed)
	if len(agreed) == 0 || len(clashing) == 0 {
		t.Fatalf("why names %d of 8 groups", len(clashing))
	}
	for _, f := range clashing {
		if tally := f.receiver.Tallies()[f.source]; tally.Received > 0 {
			t.Errorf("why names %v, but it flows: %+v", f.group, tally)
		}
	}
	t.Logf("%d of 8 groups get nothing", len(clashing))

	setMaskLength(0)
	carry(clashing)

	setMaskLength(30)
	middle.Update(rpPath+"/bsr/rp-candidate", `{"interface": [{"name": "lo", "priority": 10}]}`)
	bsr.Await(fmt.Sprintf("%s/rp-mappings/ipv4-rp[group-range=224.0.0.0/4][rp-address=%v]/priority", rpPath, middle.Loopback(ipv4)), 10)
	carry(join(1))
}

func why(t *testing.T, r ours, source, group netip.Addr) string {
	t.Helper()
	var output strings.Builder
	command := exec.Command(lab.Binary(t, "mcastctl"), "why", source.String(), group.String(), "--insecure", "--interval", "1ms")
	command.Stdout, command.Stderr = &output, &output
	netlabtest.Must(t, r.Namespace.Start(command))
	if err := command.Wait(); err != nil && command.ProcessState.ExitCode() != 2 {
		t.Fatalf("why: %v: %s", err, &output)
	}
	return output.String()
}
