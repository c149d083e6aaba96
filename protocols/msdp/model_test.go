package msdp_test

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"

	"mcastd/models"
	"mcastd/models/state/statetest"
	"mcastd/protocols/internal/bmptest"
	"mcastd/protocols/msdp"
	"mcastd/protocols/msdp/packet"
)

// schemaLeaves lists the leaves below a node but for those of actions, which it lists by themselves.
func schemaLeaves(node *yang.Entry, prefix string, visit func(path string, node *yang.Entry)) {
	for name, child := range node.Dir {
		switch {
		case child.IsChoice() || child.IsCase():
			schemaLeaves(child, prefix, visit)
		case child.IsLeaf() || child.IsLeafList() || child.RPC != nil || len(child.Dir) == 0:
			visit(prefix+name, child)
		default:
			schemaLeaves(child, prefix+name+"/", visit)
		}
	}
}

func modelNodes(t *testing.T) (settings, reports, actions []string) {
	t.Helper()
	schemaLeaves(models.SchemaTree[reflect.TypeFor[models.Msdp]().Name()], "", func(path string, node *yang.Entry) {
		switch {
		case node.Kind != yang.LeafEntry:
			actions = append(actions, path)
		case node.ReadOnly():
			reports = append(reports, path)
		default:
			settings = append(settings, path)
		}
	})
	slices.Sort(settings)
	slices.Sort(actions)
	return settings, reports, actions
}

// change is two versions of the msdp container's members that differ in one leaf.
type change struct{ from, to string }

func ofGlobal(from, to string) change {
	return change{`"global": {` + from + `},` + peers(a, b), `"global": {` + to + `},` + peers(a, b)}
}

func ofPeer(address, from, to string) change {
	return change{withBMP + peers(a, address+" "+from), withBMP + peers(a, address+" "+to)}
}

func ofBMP(from, to string) change { return change{`"bmp": {` + from + `}`, `"bmp": {` + to + `}`} }

func defaultPeer(address, policy string) string {
	return fmt.Sprintf(`"default-peer": [{"peer-addr": %q, "prefix-policy": %q}]`, address, policy)
}

var changes = map[string]change{
	"global/tcp-connection-source":               ofGlobal("", `"tcp-connection-source": "lo"`),
	"global/default-peer/peer-addr":              ofGlobal(defaultPeer(a, "all"), defaultPeer(b, "all")),
	"global/default-peer/prefix-policy":          ofGlobal(defaultPeer(b, "all"), defaultPeer(b, "low")),
	"global/originating-rp/interface":            ofGlobal("", `"originating-rp": {"interface": "lo"}`),
	"global/originating-rp/address":              ofGlobal("", `"originating-rp": {"address": "10.0.0.150"}`),
	"global/source-address":                      ofGlobal("", `"source-address": "10.0.0.150"`),
	"peers/peer/source-address":                  ofPeer(b, "", `"source-address": "10.0.0.150"`),
	"global/sa-filter/in":                        ofGlobal("", `"sa-filter": {"in": "low"}`),
	"global/sa-filter/out":                       ofGlobal("", `"sa-filter": {"out": "low"}`),
	"global/sa-limit":                            ofGlobal("", `"sa-limit": 1`),
	"global/ttl-threshold":                       ofGlobal("", `"ttl-threshold": 9`),
	"peers/peer/address":                         {peers(a), peers(b)},
	"peers/peer/authentication/key-chain":        ofPeer(b, "", onChain),
	"peers/peer/authentication/key":              ofPeer(high, withKey("secret"), withKey("other")),
	"peers/peer/authentication/crypto-algorithm": ofPeer(b, `"authentication": {"key": "secret"}`, withKey("secret")),
	"peers/peer/enabled":                         ofPeer(b, "", `"enabled": false`),
	"peers/peer/tcp-connection-source":           ofPeer(b, "", `"tcp-connection-source": "lo"`),
	"peers/peer/mesh-group":                      ofPeer(b, "", `"mesh-group": "m"`),
	"peers/peer/peer-as":                         ofPeer(b, "", `"peer-as": 1`),
	"peers/peer/sa-filter/in":                    ofPeer(b, "", `"sa-filter": {"in": "low"}`),
	"peers/peer/sa-filter/out":                   ofPeer(b, "", `"sa-filter": {"out": "low"}`),
	"peers/peer/sa-limit":                        ofPeer(b, "", `"sa-limit": 1`),
	"peers/peer/timer/connect-retry-interval":    ofPeer(high, withKey("secret"), withKey("secret")+`, "timer": {"connect-retry-interval": 1}`),
	"peers/peer/timer/holdtime-interval":         ofPeer(b, `"timer": {"keepalive-interval": 9}`, `"timer": {"keepalive-interval": 9, "holdtime-interval": 10}`),
	"peers/peer/timer/keepalive-interval":        ofPeer(b, "", `"timer": {"keepalive-interval": 9}`),
	"peers/peer/ttl-threshold":                   ofPeer(b, "", `"ttl-threshold": 9`),
	"bmp/address":                                ofBMP(`"sender": [{"address": "10.0.0.50"}]`, `"sender": [{"address": "10.0.0.50"}], "address": "0.0.0.0"`),
	"bmp/port":                                   {withBMP + peers(), strings.Replace(withBMP, "{", `{"port": 1,`, 1) + peers()},
	"bmp/sender/address":                         {withBMP + peers(), strings.Replace(withBMP, speakerAddress, a, 1) + peers()},
}

// onTheWire plays one story under a configuration, and returns all that the neighbours saw.
func onTheWire(t *testing.T, members string) string {
	t.Helper()
	r := newRouter(t)
	r.setLoopback("10.0.0.150/32")
	upper, first, other := r.remote(high).listen(self, "secret"), r.remote(a), r.remote(b)
	r.configure(members, acls(lowSources, "all 0.0.0.0/0 0.0.0.0/0"), chain)
	bgp := r.speaker()
	bgp.write(bmptest.Neighbor{Address: b, AS: 65002}.Up())
	first.dial(self, packet.Port, "")
	other.dial(self, packet.Port, "")
	other.originate(flow(1), flow(5))
	other.relay(farRP, flow(6))
	r.announce(ownRP, dataPacket(flow(7), 30), flow(7))
	r.Advance(15 * second)
	if upper.conn != nil {
		upper.hangUp()
	}
	r.Advance(15 * second)
	return fmt.Sprint(first.messages, other.messages, other.conn == nil, upper.accepted, bgp.conn == nil)
}

func TestEverySettingChangesWhatNeighborsSee(t *testing.T) {
	settings, _, _ := modelNodes(t)
	// A description is only kept, and the server reports it.
	expectAll(t, "the settings", settings, slices.Sorted(slices.Values(append(slices.Collect(maps.Keys(changes)), "peers/peer/description")))...)
	for path, c := range changes {
		before := onTheWire(t, c.from)
		expect(t, path+": the story repeats", onTheWire(t, c.from), before)
		expect(t, path+" has an effect", onTheWire(t, c.to) != before, true)
	}
}

// Each action meets two sessions and an SA from each. A session that ends leaves its SAs to expire (RFC 3618 §5.3).
func TestEveryActionHasItsEffect(t *testing.T) {
	type outcome struct{ connected, cached [2]bool }
	effects := map[string]struct {
		call func(*msdp.Worker) error
		want outcome
	}{
		"clear-all-peers":       {(*msdp.Worker).ClearAllPeers, outcome{cached: [2]bool{true, true}}},
		"peers/peer/clear-peer": {func(w *msdp.Worker) error { return w.ClearPeer(ip(a)) }, outcome{[2]bool{false, true}, [2]bool{true, true}}},
		"sa-cache/clear": {func(w *msdp.Worker) error {
			_, err := w.ClearSACache(msdp.CacheFilter{Peer: ip(a)})
			return err
		}, outcome{[2]bool{true, true}, [2]bool{false, true}}},
	}
	_, _, actions := modelNodes(t)
	expectAll(t, "the actions", actions, slices.Sorted(maps.Keys(effects))...)
	for action, effect := range effects {
		r := newRouter(t)
		remotes := r.withPeers(a, b)
		observe := func() (seen outcome) {
			for i, remote := range remotes {
				seen.connected[i], seen.cached[i] = remote.conn != nil, r.entry(flow(i+1)) != nil
			}
			return seen
		}
		for i, remote := range remotes {
			remote.originate(flow(i + 1))
		}
		expect(t, "before "+action, observe(), outcome{[2]bool{true, true}, [2]bool{true, true}})
		r.do(func() { expect(t, action, effect.call(r.worker), nil) })
		expect(t, "after "+action, observe(), effect.want)
	}
}

// collectLeaves adds the paths of the leaves that are set in a generated struct.
func collectLeaves(value reflect.Value, path string, found map[string]bool) {
	switch {
	case value.IsZero():
	case value.Kind() == reflect.Map:
		for _, entry := range value.Seq2() {
			collectLeaves(entry, path, found)
		}
	case value.Kind() == reflect.Pointer && value.Elem().Kind() == reflect.Struct:
		for field, member := range value.Elem().Fields() {
			collectLeaves(member, path+"/"+field.Tag.Get("path"), found)
		}
	default:
		found[path] = true
	}
}

func TestEveryStateLeafIsReported(t *testing.T) {
	r := newRouter(t)
	found := map[string]bool{}
	collect := func() {
		protocols := statetest.Tree(t, r.store, r.Now()).GetRouting().GetControlPlaneProtocols()
		instance := protocols.GetControlPlaneProtocol(models.IETFRouting_ControlPlaneProtocol_msdp, "main").GetMsdp()
		collectLeaves(reflect.ValueOf(instance), "", found)
	}
	busy, err := r.stack.Listen(netip.AddrPortFrom(ip(self), 11019))
	expect(t, "listen", err, nil)
	r.remote(high)
	r.configure(withBMP+peers(a, b+onChain, high), chain)
	collect()
	busy.Close()
	r.Advance(second)
	r.speaker().hangUp()
	neighbor := bmptest.Neighbor{Address: a, AS: 65001, AddPath: true}
	r.speaker().write(slices.Concat(neighbor.Up(), neighbor.Announce(bmptest.Route{Prefix: "192.0.2.0/24", ID: 1})))
	r.connect(a).write([]byte{4, 0, 0})
	p := r.connect(a)
	p.originate(flow(1))
	p.relay(farRP, flow(2))
	r.announce(ownRP, nil, flow(3))
	collect()
	_, reports, _ := modelNodes(t)
	for _, path := range reports {
		expect(t, path+" is reported", found["/"+path], true)
	}
}
