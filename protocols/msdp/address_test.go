package msdp_test

import (
	"fmt"
	"strings"
	"testing"

	"mcastd/kernel/kerneltest"
	"mcastd/models/state/statetest"
	"mcastd/protocols/limits"
	"mcastd/protocols/msdp"
	"mcastd/protocols/msdp/packet"
)

// The loopback's addresses are above a's and below high's.
const rpAddress, ownAddress = "10.0.0.110", "10.0.0.120"

// configureRP makes rpAddress the static RP.
func (r *router) configureRP(members string) {
	r.t.Helper()
	text := strings.Replace(document(members), `"control-plane-protocol":`, fmt.Sprintf(`"ietf-pim-base:pim": {"address-family": [
		{"address-family": "ietf-routing:ipv4", "ietf-pim-rp:rp": {"static-rp": {"ipv4-rp": [{"rp-address": %q, "ietf-pim-sm:sm": {}}]}}}]},
		"control-plane-protocol":`, rpAddress), 1)
	config, err := msdp.ParseConfig(statetest.Config(r.t, text), limits.Default())
	if err != nil {
		r.t.Fatal(err)
	}
	r.do(func() { r.worker.Apply(config) })
}

func (p *remote) expectOrigin(rp string) {
	p.t.Helper()
	sas := p.take(packet.SourceActive)
	if len(sas) == 0 || sas[len(sas)-1].rp != addr(rp) {
		p.t.Errorf("got the SAs %+v, want the last from the RP %s", sas, rp)
	}
}

func TestLoopbackWithAnRPAddressGivesTheOneThatThePeerExpects(t *testing.T) {
	const source, origin = `"tcp-connection-source": "lo"`, `, "originating-rp": {"interface": "lo"}`
	for _, test := range []struct{ global, peer, expected, rp string }{
		{source + origin, a, ownAddress, ownAddress},
		{source + origin, high, ownAddress, ownAddress},
		{source + origin, a, rpAddress, rpAddress}, // The RP is not anycast.
		{source + origin, high, rpAddress, rpAddress},
		{source, a, ownAddress, rpAddress},
		{source, high, ownAddress, rpAddress},
		{source, a, rpAddress, rpAddress},
	} {
		t.Run(fmt.Sprint(test), func(t *testing.T) {
			r := newRouter(t)
			r.setLoopback(rpAddress+"/32", ownAddress+"/32")
			r.announce(rpAddress, nil, flow(1))
			r.configureRP(`"global": {` + test.global + `},` + peers(test.peer))
			p := r.remote(test.peer)
			if r.Advance(45 * second); test.peer == a {
				p.dial(test.expected, packet.Port, "")
			} else {
				p.expects = test.expected
				p.listen(test.expected, "")
				r.Advance(15 * second)
			}
			p.originate(flow(2))
			r.expectCache(flow(1), flow(2))
			p.expectOrigin(test.rp)
			r.setLoopback(rpAddress+"/32", ownAddress+"/32", "10.0.0.130/32")
			r.expectState(test.peer, "established")
			expect(t, "local-address", r.peer(test.peer).GetLocalAddress(), test.expected)
			expect(t, "sockets", r.stack.Sockets(), map[string]int{a: 2, high: 1}[test.peer])
		})
	}
}

func TestSourceAddressIsWaitedForAndAPeersSettingComesFirst(t *testing.T) {
	r := newRouter(t)
	r.configure(`"global": {"source-address": "` + ownAddress + `", "originating-rp": {"address": "` + rpAddress + `"}},` +
		peers(a, b+` "tcp-connection-source": "eth0"`, c+` "source-address": "`+self+`"`))
	expectText(t, r.peer(a).GetConnectError(), "no interface has the source-address "+ownAddress)
	r.setLoopback(rpAddress+"/32", ownAddress+"/32")
	for peer, want := range map[string]string{a: ownAddress, b: self, c: self} {
		expect(t, "local-address of "+peer, r.peer(peer).GetLocalAddress(), want)
	}
	r.announce(ownRP, nil, flow(1))
	r.connect(b).expectOrigin(rpAddress)
}

func TestPeerBehindTheUnnumberedNextHopIsTheRPFPeer(t *testing.T) {
	for _, gateway := range []string{"fe80::2", "169.254.0.1"} {
		r := newRouter(t)
		r.host.SetLink(kerneltest.Ethernet(3, "swp1"))
		r.host.SetRoute(kerneltest.Via(farRP+"/32", 3, gateway))
		r.configure(`"global": {"source-address": "` + self + `"},` + peers(a, b))
		near, other := r.connect(a), r.connect(b)
		near.relay(farRP, flow(1))
		other.relay(farRP, flow(2))
		r.expectCache()
		r.host.SetRoute(kerneltest.Via(a+"/32", 3, gateway))
		r.Settle()
		r.expectCache(flow(1))
	}
}
