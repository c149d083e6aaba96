//go:build field

package integration_test

import (
	"strings"
	"testing"
	"time"

	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
	igmp "mcastd/protocols/igmpmld/packet"
)

func TestFieldEveryJoinAndPruneCrossesAShapedLink(t *testing.T) {
	t.Parallel()
	const routes = 20_000
	for rate, family := range map[string]kernel.Family{"10mbit": kernel.IPv6, "1mbit": kernel.IPv4} {
		t.Run(rate, func(t *testing.T) {
			t.Parallel()
			l := lab.New(t)
			r1, r2, receiver := l.Router("r1"), l.Router("r2"), l.Host("receiver")
			core, edge := l.Segment(r1, r2), l.Segment(r2, receiver)
			l.Route()
			for _, r := range []*lab.Router{r1, r2} {
				// With no periodic Joins, one that is lost stays lost.
				r.Enable(lab.Multicast{Families: []kernel.Family{family}, RP: r1,
					Interface: `"hello-interval": 1, "hello-holdtime": 30, "jp-interval": "infinity", "jp-holdtime": 600, "ietf-pim-sm:sm": {}`})
			}
			r2.AwaitNeighbors(family)
			r2.Await(lab.MemberInterface(edge.Name, family)+"/oper-status", "up")
			count := lab.PIMFamily(family) + "/status/routes"
			netlabtest.Must(t, openControlPort(t, receiver, edge, family, kernel.Membership).report(igmp.ToExclude, 0, routes))
			r1.Await(count, routes)

			netlabtest.Run(t, r2.Namespace, "tc qdisc add dev "+core.Name+" root tbf rate "+rate+" burst 16k limit 50k")
			r1.Kill()
			r1.Start()
			start := time.Now()
			r1.Await(count, routes)
			t.Logf("the Joins took %v", time.Since(start))
			r2.Await(lab.PIMFamily(family)+"/statistics/dropped/send-errors", 0)

			if family == kernel.IPv6 {
				r2.Stop()
			} else { // The interface goes while its Prunes wait.
				r2.Delete(lab.IGMP + "/interfaces")
				r2.Await(count, 0)
				r2.Delete(lab.PIMInterface(core.Name, family))
			}
			r1.Await(count, 0)
			r1.AwaitGone(lab.PIMNeighbor(core.Name, core.Primary(r2, family)))
			if statistics := netlabtest.Run(t, r2.Namespace, "tc -s qdisc show root dev "+core.Name); !strings.Contains(statistics, "dropped 0,") {
				t.Error(statistics)
			}
		})
	}
}

// The RP is kept from joining the source, so the stream stays in Registers.
func TestFieldDataThatAQueueDropsIsCountedAndNamed(t *testing.T) {
	t.Parallel()
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) {
			t.Parallel()
			l := lab.New(t)
			source, r1, rp, receiver := l.Host("source"), l.Router("r1"), l.Router("rp"), l.Host("receiver")
			l.Segment(source, r1)
			core, edge := l.Segment(r1, rp), l.Segment(rp, receiver)
			l.Route()
			for _, r := range []*lab.Router{r1, rp} {
				r.Enable(lab.Multicast{Families: []kernel.Family{family}, RP: rp})
			}
			r1.AwaitNeighbors(family)
			netlabtest.Run(t, rp.Namespace, "nft table inet t { chain c { type filter hook output priority 0 ; meta l4proto 103 @th,0,8 0x23 drop ; } ; }")
			netlabtest.Run(t, r1.Namespace, "tc qdisc add dev "+core.Name+" root tbf rate 100kbit burst 2k limit 2k")
			netlabtest.Run(t, rp.Namespace, "tc qdisc add dev "+edge.Name+" root tbf rate 20kbit burst 2k limit 2k")
			group := lab.Group(family, 1)
			receiver.Receive(group)
			rp.AwaitPresent(lab.MemberGroup(edge.Name, group))
			source.Send(traffic.Stream{Group: group, Rate: 500})
			awaitWhy(t, r1, source.Address(family), group, "[congestion]", "by unicast", "the last to "+rp.Loopback(family).String())
			awaitWhy(t, rp, source.Address(family), group, "[congestion]", "sends on "+edge.Name, "the last to "+group.String())
		})
	}
}
