package msdp_test

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mcastd/models"
	"mcastd/protocols/internal/bmptest"
	"mcastd/protocols/limits"
	"mcastd/protocols/msdp"
	"mcastd/protocols/msdp/packet"
)

const (
	lowSources = "low 172.16.0.0/30 224.0.0.0/4"
	oneGroup   = "one 0.0.0.0/0 239.1.1.1/32"
)

func TestSAMustPassBothIncomingFilters(t *testing.T) {
	r := newRouter(t)
	r.configure(`"global": {"sa-filter": {"in": "one"}},`+peers(a+` "sa-filter": {"in": "low"}`, b), acls(lowSources, oneGroup))
	r.connect(a).originate(flow(1), flow(5), flowTo("239.2.2.2", 1))
	r.connect(b).originate(flow(6))
	r.expectCache(flow(1), flow(6))
	r.expectRejected(flow(5), "peer-filter")
	r.expectRejected(flowTo("239.2.2.2", 1), "global-filter")
	expect(t, "sa-filtered", r.errors(a).GetSaFiltered(), 2)
	r.Advance(150 * second)
	expect(t, "still listed", row[models.MsdpRejectedSasEntry](r, "239.1.1.1", "172.16.0.5") != nil, false)
}

func TestChangedACLActsOnTheCacheWithNoReset(t *testing.T) {
	r := newRouter(t)
	r.want("239.1.1.1", true)
	config := peers(a + ` "sa-filter": {"in": "x"}`)
	r.configure(config, acls("x 172.16.0.1/32 0.0.0.0/0"))
	r.connect(a).originate(flow(1), flow(2))
	r.configure(config, acls("x 172.16.0.2/32 0.0.0.0/0"))
	r.expectCache(flow(2))
	expectAll(t, "PIM's sources", []bool{r.remoteSources[flow(1)].IsValid(), r.remoteSources[flow(2)].IsValid()}, false, true)
	expect(t, "reset-count", r.peer(a).GetResetCount(), 0)
}

func TestLoosenedOutgoingFilterSendsOnlyWhatIsNew(t *testing.T) {
	r := newRouter(t)
	const global = `"global": {"sa-filter": {"out": "one"}},`
	r.configure(global+peers(a, b+` "sa-filter": {"out": "low"}`), acls(lowSources, oneGroup))
	first, other := r.connect(a), r.connect(b)
	first.originate(flow(1), flow(5))
	r.announce(ownRP, nil, flowTo("239.2.2.2", 1))
	other.expectSAs(flow(1))
	first.expectSAs()
	r.configure(global+peers(a, b), acls(oneGroup))
	other.expectSAs(flow(5))
	r.configure(peers(a, b))
	other.expectSAs(flowTo("239.2.2.2", 1))
	first.expectSAs(flowTo("239.2.2.2", 1))
}

func TestLimitsDropOnlyNewSAs(t *testing.T) {
	r := newRouter(t)
	r.configure(`"global": {"sa-limit": 3},` + peers(a+` "sa-limit": 2`, b))
	first, other := r.connect(a), r.connect(b)
	r.announce(ownRP, nil, flow(9))
	for range 4 {
		first.originate(flow(1), flow(2), flow(3))
		other.originate(flow(4), flow(5))
		r.Advance(60 * second)
	}
	r.expectCache(flow(1), flow(2), flow(4), flow(9))
	expect(t, "up-time", r.entry(flow(1)).GetStateAttributes().GetUpTime(), 240)
	r.expectRejected(flow(3), "peer-limit")
	r.expectRejected(flow(5), "global-limit")
	expect(t, "sa-over-limit", r.errors(a).GetSaOverLimit(), 4)
	expect(t, "lines in the log", strings.Count(r.log.String(), "drops new SAs"), 2)
}

func TestChangedLimitKeepsTheOldestAndActsAtOnce(t *testing.T) {
	r := newRouter(t)
	p := r.withPeers(a, b)
	for n := range 4 {
		p[n%2].originate(flow(n + 1))
		r.Advance(second)
	}
	r.configure(peers(a+` "sa-limit": 1`, b))
	r.expectCache(flow(1), flow(2), flow(4))
	r.configure(`"global": {"sa-limit": 2},` + peers(a+` "sa-limit": 1`, b))
	r.expectCache(flow(1), flow(2))
	r.configure(`"global": {"sa-limit": 0},` + peers(a+` "sa-limit": 0`, b))
	r.expectCache(flows(4)...)
}

func TestDaemonsOwnBounds(t *testing.T) {
	r := newWorld(t).router(self, limits.Limits{SAs: 40})
	p := r.withPeers(a + ` "mesh-group": "m"`)[0]
	for n := range packet.Addr(33) {
		p.relay((addr(farRP) + n).String(), flow(1))
	}
	expect(t, "RPs of one flow", len(r.entry(flow(1)).OriginRp), 32)
	p.originate(flows(10_020)[1:]...)
	expect(t, "learned-sas", r.summary().GetLearnedSas(), 40)
	expect(t, "unlisted-rejections", r.summary().GetUnlistedRejections(), 11)
	r.expectRejected(flow(10), "cache-full")
}

func TestRPsThatAreAllRejectedCostBoundedState(t *testing.T) {
	r := newRouter(t)
	var stream []byte
	for n := range 5000 {
		stream = append(stream, encodeSAs((addr(farRP)+packet.Addr(n)).String(), flow(n+1))...)
	}
	r.withPeers(a + ` "tcp-connection-source": "eth0"`)[0].write(stream)
	expect(t, "tracked routes but for the peer's", r.host.Tracked()-1, 4096)
	r.Advance(150 * second)
	expect(t, "tracked routes but for the peer's", r.host.Tracked()-1, 0)
}

func TestClearingPeers(t *testing.T) {
	r := newRouter(t)
	r.do(func() {
		expect(t, "clear-peer", r.worker.ClearPeer(ip(a)), msdp.ErrNotConfigured)
		expect(t, "clear-all-peers", r.worker.ClearAllPeers(), msdp.ErrNotConfigured)
	})
	p := r.withPeers(a, b, c)
	r.do(func() {
		expect(t, "an unknown peer", errors.Is(r.worker.ClearPeer(ip(high)), msdp.ErrNotFound), true)
		expect(t, "clear-peer", r.worker.ClearPeer(ip(a)), nil)
	})
	r.expectLastDown(a, "cleared")
	expectAll(t, "closed", []bool{p[0].conn == nil, p[1].conn == nil}, true, false)
	r.do(func() { expect(t, "clear-all-peers", r.worker.ClearAllPeers(), nil) })
	for _, address := range []string{a, b, c} {
		r.expectState(address, "listen")
		expect(t, "reset-count", r.peer(address).GetResetCount(), 1)
	}
}

func TestClearingTheCacheByEachFilter(t *testing.T) {
	group, elsewhere := ip("239.1.1.1"), flowTo("239.2.2.2", 1)
	for name, test := range map[string]struct {
		filter msdp.CacheFilter
		gone   []packet.Entry
		err    error
	}{
		"all":            {gone: append(flows(3), elsewhere)},
		"group":          {filter: msdp.CacheFilter{Group: group}, gone: flows(3)},
		"source":         {filter: msdp.CacheFilter{Group: group, Source: ip("172.16.0.1")}, gone: flows(1)},
		"peer":           {filter: msdp.CacheFilter{Peer: ip(a)}, gone: []packet.Entry{flow(1), elsewhere}},
		"peer and group": {filter: msdp.CacheFilter{Peer: ip(a), Group: group}, gone: flows(1)},
		"configured AS":  {filter: msdp.CacheFilter{PeerAS: new(uint32(65002))}, gone: []packet.Entry{flow(2)}},
		"AS from BGP":    {filter: msdp.CacheFilter{PeerAS: new(uint32(65003))}, gone: []packet.Entry{flow(3)}},
		"AS zero":        {filter: msdp.CacheFilter{PeerAS: new(uint32(0))}},
		"unknown peer":   {filter: msdp.CacheFilter{Peer: ip(high)}, err: msdp.ErrNotFound},
		"unicast group":  {filter: msdp.CacheFilter{Group: ip(a)}, err: msdp.ErrInvalidArgument},
		"source alone":   {filter: msdp.CacheFilter{Source: ip(a)}, err: msdp.ErrInvalidArgument},
		"IPv6 source":    {filter: msdp.CacheFilter{Group: group, Source: netip.IPv6Loopback()}, err: msdp.ErrInvalidArgument},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRouter(t)
			r.configure(withBMP + peers(a, b+` "peer-as": 65002`, c))
			r.speaker().write(bmptest.Neighbor{Address: c, AS: 65003}.Up())
			r.connect(a).originate(flow(1), elsewhere)
			r.connect(b).originate(flow(2))
			r.connect(c).originate(flow(3))
			r.announce(ownRP, nil, flow(4))
			r.do(func() {
				removed, err := r.worker.ClearSACache(test.filter)
				if removed != len(test.gone) || !errors.Is(err, test.err) {
					t.Errorf("removed %d with the error %v", removed, err)
				}
				r.expectCache(slices.DeleteFunc(append(flows(4), elsewhere), func(f packet.Entry) bool { return slices.Contains(test.gone, f) })...)
			})
		})
	}
}
