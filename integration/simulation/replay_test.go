package simulation_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"strings"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/protocols/pim/packet"
)

var (
	replaySeed = flag.Uint64("seed", 0, "run only this seed, and print its network, its history and the routes at a failure")
	tracePIM   = flag.Bool("pim", false, "with -seed, print each PIM message too")
	traceData  = flag.Bool("data", false, "with -seed, print each copy of a data packet too")
)

func replaying() bool { return *replaySeed != 0 }

func (n *network) describe() {
	n.note("%v, groups %v, MSDP %s, IPv4 BSR %v, IPv6 candidates %v, embedded RP %v, BIDIR RP %v",
		n.families, n.groups, n.peering, n.bootstrap, n.candidates, n.embeddedRP, n.rpAddress(n.families[0]))
	for _, d := range n.domains {
		n.note("domain %d: %v, cores %v", d.number, d.routers, d.cores)
	}
	for _, r := range n.routers {
		n.note("%v: graceful %v, on the shared tree %v", r, r.graceful, r.staysOnSharedTree)
	}
	for _, l := range n.links {
		var ends []string
		for _, p := range l.ports {
			ends = append(ends, fmt.Sprintf("%v=.%d", p.router, p.number))
		}
		n.note("%v: %v, cost %d, hosts %v, BFD %v, addressing %d", l, ends, l.metric(), l.hosts, l.bfd, l.addressing)
	}
}

func (r *router) notePacket(p kernel.Packet, message packet.Message) {
	if *tracePIM {
		r.network.note("%v net%d > %v: %v %+v", r, p.Link, p.Destination, message.Type(), message)
	}
}

func (n *network) describeRoutes() {
	for _, r := range n.routers {
		if r.process == nil {
			continue
		}
		for row := range r.process.store.All(n.clock.Now()) {
			if strings.Contains(row.Path, "-route[") {
				tree, _ := ygot.ConstructInternalJSON(row.Node) // The seed has failed already.
				text, _ := json.Marshal(tree)
				n.note("%v %v %s", r, row.Keys, strings.ReplaceAll(string(text), `"`, ""))
			}
		}
	}
}
