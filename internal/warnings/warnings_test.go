package warnings

import (
	"net/netip"
	"strings"
	"testing"

	"mcastd/models/document"
	"mcastd/models/schema"
)

func decode(t *testing.T, source string) *schema.Data {
	t.Helper()
	text, err := document.ToJSON([]byte(source))
	if err != nil {
		t.Fatal(err)
	}
	tree, err := schema.DecodeTree(text)
	if err != nil {
		t.Fatal(err)
	}
	return tree
}

// expect wants one warning for each of the words, in order.
func expect(t *testing.T, source string, got []Warning, words ...string) {
	t.Helper()
	ok := len(got) == len(words)
	for i := 0; ok && i < len(got); i++ {
		ok = strings.Contains(got[i].Path+": "+got[i].Reason, words[i])
	}
	if !ok {
		t.Errorf("%s\ngives %q\nwant %q", source, got, words)
	}
}

func unwritten(string) bool { return false }

func TestProtocolsThatCannotWork(t *testing.T) {
	protocols := func(members string) string { return "routing: {control-plane-protocols: {" + members + "}}" }
	pim := func(family, link string) string {
		return "pim: {address-family: [{address-family: ipv4, " + family + "}], " +
			"interfaces: {interface: [{name: e1, address-family: [{address-family: ipv4, " + link + "}]}]}}"
	}
	peer := func(auth string) string {
		return protocols("control-plane-protocol: [{type: msdp, name: m, msdp: {peers: {peer: [{address: 10.0.0.1, authentication: {" + auth + "}}]}}}]")
	}
	members := func(protocol, link string) string {
		return "control-plane-protocol: [{type: " + protocol + ", name: m, " + protocol + ": {interfaces: {interface: [{interface-name: " + link + "}]}}}]"
	}
	static := func(group string) string {
		return "routing: {multicast: {static-routes: {route: [{name: r, group: '" + group + "', incoming-interface: e0, outgoing-interface: [e2, e1]}]}}, " +
			"control-plane-protocols: {" + members("igmp", "e1") + "}}"
	}
	const rp, ssm = "rp: {static-rp: {ipv4-rp: [{rp-address: 10.0.0.1}]}}", "sm: {ssm: {}}"
	for _, c := range [][]string{
		{"{}"},
		{peer("key: k"), "/authentication/key: a key with no algorithm"},
		{peer("key: k, crypto-algorithm: md5")},
		{peer("key-chain: c")},
		{protocols("pim: {interfaces: {interface: [{name: e1}]}}"), "[name=e1]: PIM does not run"},
		{protocols(pim(rp, "dr-priority: 2")), "no mode"},
		{protocols(pim(rp, "sm: {}"))},
		{protocols(pim("", "dm: {}")), "/dm: dm on interfaces alone"},
		{protocols(pim("dm: {}", "dm: {}, sm: {}"))},
		{protocols(pim(rp+", bidir: {}", "sm: {}")), "no interface runs bidir"},
		{protocols(pim("rp: {static-rp: {ipv4-rp: [{rp-address: 10.0.0.1, bidir: {}}]}}", "sm: {}")), "BIDIR is off"},
		{protocols(pim("", "sm: {}")), "no ipv4 group has an RP"},
		{protocols(pim(ssm, "sm: {}"))},
		{protocols(pim("rp: {bsr: {rp-candidate: {interface: [{name: e1}]}}}", "sm: {}"))},
		{protocols(members("igmp", "e1")), "nothing forwards to the groups that IGMP"},
		{protocols(members("igmp", "e1, enabled: false"))},
		{protocols(members("igmp", "e1, join-group: [239.1.1.1]"))},
		{protocols(pim(ssm, "sm: {}") + ", " + members("igmp", "e1"))},
		{protocols(pim(ssm, "sm: {}") + ", " + members("igmp", "e2")), "nothing forwards"},
		{protocols(pim(ssm, "sm: {}") + ", " + members("mld", "e1")), "run PIM for ipv6"},
		{static("239.0.0.0/8")},
		{static("ff0e::1"), "nothing forwards"},
	} {
		tree := decode(t, c[0])
		expect(t, c[0], Find(tree, unwritten), c[1:]...)
		expect(t, c[0]+" with its defaults", Find(tree.Visible(), unwritten), c[1:]...)
	}
}

func TestACLsThatPermitNothing(t *testing.T) {
	const (
		filter  = "control-plane-protocol: [{type: msdp, name: m, msdp: {global: {sa-filter: {in: a}}}}]"
		rpOf    = "control-plane-protocol: [{type: msdp, name: m, msdp: {global: {default-peer: [{peer-addr: 10.0.0.1, prefix-policy: a}]}}}]"
		groups  = "pim: {address-family: [{address-family: ipv4, rp: {static-rp: {ipv4-rp: [{rp-address: 10.0.0.1, sm: {policy-name: a}}]}}}]}"
		groups6 = "pim: {address-family: [{address-family: ipv6, sm: {ssm: {range-policy: a}}}]}"
		tv      = "destination-ipv4-network: 239.1.0.0/16"
	)
	for _, c := range []struct {
		use     string
		entries []string
		words   []string
	}{
		{"", nil, nil},
		{filter, nil, []string{"no entries"}},
		{filter, []string{"drop " + tv}, []string{"only denies"}},
		{filter, []string{"drop " + tv, "accept "}, nil},
		{filter, []string{"drop "}, nil},
		{filter, []string{"drop destination-ipv4-network: 224.0.0.0/4"}, nil},
		{groups, []string{"drop "}, []string{"only denies"}},
		{filter, []string{"drop ", "accept " + tv}, []string{"earlier entry"}},
		{filter, []string{"accept source-ipv4-network: 239.1.0.0/16"}, []string{"source network is multicast"}},
		{filter, []string{"accept source-ipv4-network: 0.0.0.0/0"}, nil},
		{filter, []string{"accept destination-ipv4-network: 10.0.0.0/8"}, []string{"not multicast"}},
		{filter, []string{"accept source-ipv4-network: 10.0.0.0/8"}, nil},
		{groups, []string{"accept source-ipv4-network: 10.0.0.0/8"}, []string{"is skipped"}},
		{groups, []string{"accept " + tv}, nil},
		{groups6, []string{"accept " + tv}, []string{"other address family"}},
		{rpOf, []string{"accept " + tv}, []string{"the RP is matched by the source"}},
	} {
		source := "routing: {control-plane-protocols: {" + c.use + "}}\nacls: {acl: [{name: a, type: ipv4-acl-type, aces: {ace: ["
		for i, text := range c.entries {
			action, match, _ := strings.Cut(text, " ")
			source += "{name: " + string(rune('a'+i)) + ", actions: {forwarding: " + action + "}, matches: {ipv4: {" + match + "}}},"
		}
		source += "]}}]}"
		expect(t, source, Find(decode(t, source), unwritten), c.words...)
	}
}

func TestWhatTheHostLacks(t *testing.T) {
	const source = `
interfaces: {interface: [{name: eth1, ipv4: {address: [{ip: 10.0.0.2}]}}, {name: upilnk}]}
routing:
  multicast: {static-routes: {route: [{name: r, incoming-interface: upilnk, outgoing-interface: [eth1, tv]}]}}
  control-plane-protocols:
    pim: {address-family: [{address-family: ipv4, rp: {bsr: {rp-candidate: {ipv4-address: [{address: 10.0.0.1}, {address: 10.0.0.2}, {address: 10.0.0.3}]}}}}]}
`
	host := Host{Interfaces: []string{"eth1", "uplink"}, Addresses: []netip.Addr{netip.MustParseAddr("10.0.0.1")}}
	expect(t, source, OnHost(decode(t, source), host),
		`no interface "upilnk" now; did you mean uplink?`, `[name=r]/outgoing-interface: the router has no interface "tv"`, "does not have 10.0.0.3")
}
