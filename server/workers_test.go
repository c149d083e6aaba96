package server_test

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/models"
	"mcastd/models/state"
)

const (
	igmp     = protocols + "/control-plane-protocol[type=ietf-igmp-mld:igmp][name=main]/igmp"
	igmpEth0 = igmp + "/interfaces/interface[interface-name=eth0]"

	// noCounters stands for a kernel that has none to give.
	noCounters = 2

	established = models.MsdpPeersPeerSessionStateEstablished
	connecting  = models.MsdpPeersPeerSessionStateConnecting
)

// fakeWorkers stands for the workers, with a table of each kind that they have.
type fakeWorkers struct {
	// peers and links lie on the configuration, and a link reports a configurable leaf too.
	peers *state.Table[string, peerRow]
	links *state.Table[string, linkRow]
	// traffic is polled, and sources lie below groups.
	traffic *state.Table[string, *atomic.Uint64]
	sas     *state.Table[pair, saRow]
	groups  *state.Table[string, string]
	sources *state.Table[pair, uint32]
}

type pair struct{ group, source string }

type peerRow struct {
	state      models.MsdpPeersPeerSessionState
	since      time.Time
	keepalives uint64
	learned    uint32
}

type linkRow struct {
	description string
	// address is left out if it is empty.
	address string
}

type saRow struct {
	rp     string
	expiry time.Time
}

func byName[R any](store *state.Store, at string, polled bool, render func(R, time.Time) ygot.GoStruct) *state.Table[string, R] {
	return state.NewTable(store, state.Spec[string, R]{
		Path: at, Polled: polled,
		FormatKey: func(key string) []string { return []string{key} },
		ParseKey:  func(keys []string) (string, bool) { return keys[0], true },
		Render:    func(_ string, row R, now time.Time) ygot.GoStruct { return render(row, now) },
	})
}

func byPair[R any](store *state.Store, at string, render func(R, time.Time) ygot.GoStruct) *state.Table[pair, R] {
	return state.NewTable(store, state.Spec[pair, R]{
		Path:      at,
		FormatKey: func(key pair) []string { return []string{key.group, key.source} },
		ParseKey:  func(keys []string) (pair, bool) { return pair{keys[0], keys[1]}, true },
		Render:    func(_ pair, row R, now time.Time) ygot.GoStruct { return render(row, now) },
	})
}

func newFakeWorkers(store *state.Store) *fakeWorkers {
	const group = igmpEth0 + "/group[group-address=*]"
	return &fakeWorkers{
		peers: byName(store, peers+"[address=*]", false, renderPeer),
		links: byName(store, "/interfaces/interface[name=*]", false, renderLink),
		traffic: byName(store, "/interfaces/interface[name=*]/statistics", true, func(octets *atomic.Uint64, _ time.Time) ygot.GoStruct {
			if octets.Load() == noCounters {
				return &models.InterfaceStatistics{}
			}
			return &models.InterfaceStatistics{InOctets: new(octets.Load()), OutOctets: new(uint64(0))}
		}),
		sas: byPair(store, cache+"/entry[group=*][source-addr=*]", renderSA),
		groups: byName(store, group, false, func(reporter string, _ time.Time) ygot.GoStruct {
			return &models.IgmpInterfacesInterfaceGroup{LastReporter: &reporter}
		}),
		sources: byPair(store, group+"/source[source-address=*]", func(hosts uint32, _ time.Time) ygot.GoStruct {
			return &models.IgmpInterfacesInterfaceGroupSource{HostCount: &hosts, Static: new(false)}
		}),
	}
}

func renderPeer(row peerRow, now time.Time) ygot.GoStruct {
	peer := &models.MsdpPeersPeer{SessionState: row.state, LearnedSas: &row.learned}
	if !row.since.IsZero() {
		peer.ElapsedTime = new(state.SecondsSince(row.since, now))
	}
	peer.GetOrCreateStatistics().GetOrCreateReceived().Keepalive = &row.keepalives
	return peer
}

func renderLink(row linkRow, _ time.Time) ygot.GoStruct {
	link := &models.Interface{OperStatus: models.InterfaceOperStatusUp}
	if row.description != "" {
		link.Description = &row.description
	}
	if row.address != "" {
		link.GetOrCreateIpv4().GetOrCreateAddress(row.address).PrefixLength = new(uint8(24))
	}
	return link
}

func renderSA(row saRow, now time.Time) ygot.GoStruct {
	entry := &models.MsdpSaCacheEntry{StateAttributes: &models.MsdpSaCacheEntryStateAttributes{
		Expire: new(state.SecondsUntil(row.expiry, now)), PeerLearnedFrom: new("192.0.2.1"),
	}}
	entry.GetOrCreateOriginRp(row.rp).IsLocalRp = new(false)
	return entry
}

func flow(i int) pair {
	return pair{"239.1.1.1", fmt.Sprintf("10.%d.%d.%d", i>>16, i>>8&0xff, i&0xff)}
}

func (p pair) path() string {
	return cache + "/entry[group=" + p.group + "][source-addr=" + p.source + "]"
}

func (p *fakeWorkers) learn(count int) {
	for i := range count {
		p.sas.Put(flow(i), saRow{"198.51.100.1", time.Now().Add(time.Minute)})
	}
}
