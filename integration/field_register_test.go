//go:build field

package integration_test

import (
	"net/netip"
	"strings"
	"testing"

	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
)

// firstHopSite is source ─ first ─ rp ─ receiver.
type firstHopSite struct {
	*lab.Lab
	source, receiver *lab.Node
	first, rp        *lab.Router
	origin, core     *lab.Segment
}

func forEachFirstHopSite(t *testing.T, test func(*testing.T, firstHopSite, kernel.Family)) {
	t.Helper()
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) {
			t.Parallel()
			l := lab.New(t)
			x := firstHopSite{Lab: l, source: l.Host("source"), first: l.Router("first"), rp: l.Router("rp"), receiver: l.Host("receiver")}
			x.origin, x.core = l.Segment(x.source, x.first), l.Segment(x.first, x.rp)
			l.Segment(x.rp, x.receiver)
			l.Route()
			for _, r := range []*lab.Router{x.first, x.rp} {
				r.Enable(lab.Multicast{Families: []kernel.Family{family}, RP: x.rp})
			}
			x.first.AwaitNeighbors(family)
			x.rp.AwaitNeighbors(family)
			test(t, x, family)
		})
	}
}

func (x firstHopSite) cutRouteToGateway(t *testing.T, family kernel.Family) (gateway netip.Addr) {
	t.Helper()
	gateway = x.origin.Address(x.first, family)
	netlabtest.Run(t, x.rp.Namespace, "ip route add blackhole "+gateway.String())
	return gateway
}

func TestFieldRegistersComeFromTheSourcesSubnet(t *testing.T) {
	t.Parallel()
	forEachFirstHopSite(t, func(t *testing.T, x firstHopSite, family kernel.Family) {
		t.Helper()
		// Linux lists the newest IPv6 address first, so there the older subnet is the second.
		source, gateway := x.source.Address(family), x.origin.Address(x.first, family)
		if family == kernel.IPv4 {
			netlabtest.Must(t, x.first.RemoveAddress(x.origin.Name, gateway.String()+"/24"),
				x.first.AddAddress(x.origin.Name, "198.51.100.1/24", gateway.String()+"/24"))
		} else {
			netlabtest.Must(t, x.first.AddAddress(x.origin.Name, "2001:db8:dead::1/64"))
		}
		x.first.AwaitLeaves(lab.PIMInterface(x.origin.Name, family), "both subnets", func(leaves map[string]string) bool {
			var all strings.Builder
			for _, value := range leaves {
				all.WriteString(value + " ")
			}
			return strings.Contains(all.String(), gateway.String()) &&
				strings.Contains(all.String(), [...]string{"198.51.100.1", "2001:db8:dead::1"}[family])
		})
		group := lab.Group(family, 1)
		receiver := x.receiver.Receive(group)
		x.source.Send(traffic.Stream{Group: group})
		x.Expect(receiver, source, 10)
		x.first.Await(lab.SourceRoute(source, group)+"/register-state", "prune")
		x.first.Await(lab.SourceRoute(source, group)+"/register-source", gateway)
	})
}

func TestFieldRegisterSourceMendsRegistersThatNeverStop(t *testing.T) {
	t.Parallel()
	forEachFirstHopSite(t, func(t *testing.T, x firstHopSite, family kernel.Family) {
		t.Helper()
		source, group, gateway := x.source.Address(family), lab.Group(family, 1), x.cutRouteToGateway(t, family)
		receiver := x.receiver.Receive(group)
		x.source.Send(traffic.Stream{Group: group})
		x.Expect(receiver, source, 10)
		x.first.AwaitLog("the RP sends no Register-Stop")
		x.first.Await(lab.SourceRoute(source, group)+"/register-unanswered", true)
		answer := operate(t, x.first).run("why %v %v --interval 100ms", source, group).stdout
		for _, words := range []string{"[register-unanswered]", "from " + gateway.String(), "register-source"} {
			if !strings.Contains(answer, words) {
				t.Errorf("%q is missing from:\n%s", words, answer)
			}
		}

		x.first.Update(lab.PIMFamily(family)+"/sm/asm", `{"register-source": "%v"}`, x.first.Loopback(family))
		x.first.Await(lab.SourceRoute(source, group)+"/register-state", "prune")
		x.first.AwaitGone(lab.SourceRoute(source, group) + "/register-unanswered")
		x.Expect(receiver, source, 10)
	})
}
