package igmpmld_test

import (
	"fmt"
	"net/netip"
	"testing"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
	"mcastd/protocols/igmpmld/packet"
)

// failAQuery has eth0 lose its carrier for a moment, too short for the worker to hear of it.
func (r *router) failAQuery() {
	r.hear("h1", "TO_EX K")
	link := r.host.Link(eth0)
	link.Up = false
	r.hear("h1", "TO_IN K")
	link.Up = true
}

func TestFirewallDropsAreCountedAndLoggedOnce(t *testing.T) {
	inBoth(t, func(r *router) {
		r.start()
		r.host.Firewall = func(_ kernel.Protocol, p kernel.Packet, _ bool) bool { return p.Link != eth0 }
		r.hear("h1", "TO_EX G", "TO_EX H")
		r.wait(125)
		r.expectStreams("G", "")
		r.expect(onEth0+"packet-drop[input-firewall]/", "packets=2 recent=true last-address=h1 last-error=")
		r.expect(onEth0+"packet-drop[output-firewall]/", "packets=1 recent=true")
		r.expect(statistics, "dropped/input-firewall=2 dropped/send-failed=1")
		r.expectLogged("firewall drops messages that arrive", 1)
		r.expectLogged("firewall drops messages that we send", 1)

		r.host.Firewall = nil
		r.wait(300)
		r.expect(onEth0+"packet-drop[input-firewall]/", "packets=2 recent=false")
		r.failAQuery()
		r.expect(onEth0+"packet-drop[send-error]/", "packets=1 recent=true last-address=K")
		r.host.RemoveLink(eth0)
		r.wait(0)
		r.expect(onEth0+"packet-drop[send-error]/", "packets=1 recent=false")
		r.call(r.worker.Stop)
		clear(r.told)
		r.expectNothingLeft()
	})
}

// The queries for 500 leaves take far longer than the Last Member Query Time of 2 s.
func TestMemberKeepsItsStreamWhileItsQueryWaitsForASlowLink(t *testing.T) {
	const groups = 500
	for _, c := range []struct{ join, leave, answer string }{{"TO_EX %v", "TO_IN %v", "IS_EX %v"}, {"ALLOW %v a", "BLOCK %v a", "IS_IN %v a"}} {
		inBoth(t, func(r *router) {
			r.start()
			var all []netip.Addr
			for group := r.address("K"); len(all) < groups; group = group.Next() {
				all = append(all, group)
				r.hear("h1", fmt.Sprintf(c.join, group))
			}
			shaper := &kerneltest.Shaper{BitsPerSecond: 16_000, Limit: 50_000, Clock: r.clock.Now}
			r.host.Shape(eth0, shaper)
			for _, group := range all {
				r.hear("h1", fmt.Sprintf(c.leave, group))
			}
			kept, asked := all[groups-1], 0
			for range 120 {
				r.wait(0.5)
				if !r.forwards(r.address("a"), kept) {
					r.Fatalf("the stream stopped after %d queries", asked)
				}
				for _, query := range r.takeQueries() {
					if asked++; query.Group == kept {
						r.hear("h2", fmt.Sprintf(c.answer, kept))
					}
				}
			}
			r.expect(onEth0, "groups-count=1")
			r.expect(statistics, "dropped/send-failed=0")
			r.same("the queries and the shaper's drops", fmt.Sprint(asked, shaper.Dropped), fmt.Sprint(2*groups, 0))
		})
	}
}

func TestGeneralQueryOvertakesABacklog(t *testing.T) {
	inBoth(t, func(r *router) {
		r.start()
		r.wait(122) // The next general query is due in 2.25 s.
		r.host.Shape(eth0, &kerneltest.Shaper{BitsPerSecond: 16_000, Limit: 50_000, Clock: r.clock.Now})
		for group, i := r.address("K"), 0; i < 500; group, i = group.Next(), i+1 {
			r.hear("h1", "TO_EX "+group.String(), "TO_IN "+group.String())
		}
		r.wait(2.2)
		r.host.TakeSent()
		r.wait(0.1)
		general := 0
		for _, query := range r.takeQueries() {
			if !query.Group.IsValid() && query.Version == packet.IGMPv3 {
				general++
			}
		}
		r.same("the general queries", fmt.Sprint(general), "1")
	})
}
