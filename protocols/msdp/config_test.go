package msdp_test

import (
	"errors"
	"os"
	"strings"
	"testing"

	"mcastd/internal/need"
	"mcastd/kernel/kerneltest"
	"mcastd/models/schema"
	"mcastd/models/state/statetest"
	"mcastd/protocols/limits"
	"mcastd/protocols/msdp"
	"mcastd/protocols/msdp/packet"
)

func TestRefusalsNameThePathAndTheCause(t *testing.T) {
	for _, test := range []struct{ config, path, reason string }{
		{document(peers(a + ` "timer": {"holdtime-interval": 30}`)), "peer[address=10.0.0.1]/timer", "keepalive-interval 60 (the default) must be below holdtime-interval 30"},
		{document(peers("239.0.0.1")), "/address", "unicast"},
		{document(peers("0.0.0.0")), "/address", "unicast"},
		{document(peers("10.0.0.1%eth0")), "/address", "no zone"},
		{document(`"global": {"source-address": "239.0.0.1"}`), "/global/source-address", "unicast"},
		{document(`"global": {"source-address": "10.0.0.9", "tcp-connection-source": "lo"}`), "/global/source-address", "only one"},
		{document(peers(a + ` "source-address": "10.0.0.9", "tcp-connection-source": "lo"`)), "]/source-address", "only one"},
		{document(`"global": {"originating-rp": {"address": "10.0.0.9", "interface": "lo"}}`), "/originating-rp/address", "only one"},
		{document(`"global": {"originating-rp": {"address": "127.0.0.1"}}`), "/originating-rp/address", "peers drop"},
		{document(peers(a, b, c)), "/peers", "limit of 2"},
		{document(peers(a + ` "peer-as": 0`)), "/peer-as", "reserved"},
		{document(peers(a + ` "mesh-group": ""`)), "/mesh-group", "empty"},
		{document(peers(a + ` "sa-filter": {"out": "x"}`)), "/sa-filter/out", `no ACL named "x"`},
		{document(`"global": {"default-peer": [{"peer-addr": "10.0.0.1", "prefix-policy": "low"}]}`, acls(lowSources)), "/peer-addr", "not in the list"},
		{document(peers(a + onChain)), "/key-chain", "no key chain"},
		{document(peers(a+onChain), strings.Replace(chain, "md5", "hmac-sha-1", 1)), "key[key-id=1]/crypto-algorithm", "only md5"},
		{document(peers(a + withKey(""))), "/authentication", "1 to 80 bytes"},
		{document(peers(a + withKey(strings.Repeat("secret", 14)))), "/authentication", "1 to 80 bytes"},
		{document(`"bmp": {"address": "224.0.0.1"}`), "/bmp/address", "unicast"},
		{document(`"bmp": {"sender": [{"address": "0.0.0.0"}]}`), "sender[address=0.0.0.0]", "unicast"},
		{strings.Replace(document(""), "[", `[{"type": "ietf-msdp:msdp", "name": "first"},`, 1), "[name=main]", `also "first"`},
	} {
		_, err := msdp.ParseConfig(statetest.Config(t, test.config), limits.Limits{Peers: 2})
		refusal, ok := errors.AsType[*schema.Error](err)
		if !ok || !strings.HasSuffix(refusal.Path, test.path) || !strings.Contains(refusal.Reason, test.reason) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want …%s: %s", err, test.path, test.reason)
		}
	}
}

func TestExampleOfRFC8916Runs(t *testing.T) {
	text, err := os.ReadFile(need.Reference(t, "examples", "rfc8916-config.json"))
	if err != nil {
		t.Fatal(err)
	}
	config, err := msdp.ParseConfig(statetest.Config(t, string(text)), limits.Default())
	if err != nil {
		t.Fatal(err)
	}
	r := newRouter(t)
	r.host.SetLink(kerneltest.Ethernet(2, "eth1", "192.0.2.1/24"))
	p := r.remote("198.51.100.8").listen("192.0.2.1", "")
	r.do(func() { r.worker.Apply(config) })
	source := packet.Entry{Group: addr("233.252.0.23"), Source: addr("192.0.2.50")}
	p.relay("203.0.113.10", source)
	state := r.entry(source).GetStateAttributes()
	expectAll(t, "peers", []string{state.GetPeerLearnedFrom(), state.GetRpfPeer()}, p.address, p.address)
	expect(t, "keepalive-expire", r.peer(p.address).GetKeepaliveExpire(), 1)
}

func TestRenamedInstanceMovesItsRowsAndKeepsLocalSources(t *testing.T) {
	r := newRouter(t)
	r.configure(withBMP + peers(a))
	r.connect(a).originate(flow(1))
	r.announce(ownRP, nil, flow(2))
	config, err := msdp.ParseConfig(statetest.Config(t, strings.Replace(document(withBMP+peers(a)), "main", "next", 1)), limits.Default())
	expect(t, "error", err, nil)
	r.do(func() { r.worker.Apply(config) })
	r.expectCache(flow(2))
	for rendered := range r.store.All(r.Now()) {
		expectText(t, rendered.Path, "[name=next]")
	}
}
