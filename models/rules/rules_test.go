package rules

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"mcastd/internal/need"
	"mcastd/models"
	"mcastd/models/document"
	"mcastd/models/schema"
)

const (
	links = "interfaces: {interface: [{name: eth1, type: other, ipv4: {}}, {name: bare, type: other}, " +
		"{name: dark, type: other, ipv4: {enabled: false}}]}\n"
	msdpAt = "/routing/control-plane-protocols/control-plane-protocol[type=ietf-msdp:msdp][name=main]/msdp"
	igmpAt = "/routing/control-plane-protocols/control-plane-protocol[type=ietf-igmp-mld:igmp][name=main]/igmp/interfaces/interface"
	pimAt  = "/routing/control-plane-protocols/pim"
)

func instance(kind, content string) string {
	return fmt.Sprintf("%srouting: {control-plane-protocols: {control-plane-protocol: [{type: %s, name: main, %[2]s: {%s}}]}}", links, kind, content)
}

func pim(content string) string {
	return links + "routing: {control-plane-protocols: {pim: {" + content + "}}}"
}

func decode(t testing.TB, source string) *models.Root {
	t.Helper()
	text, err := document.ToJSON([]byte(source))
	if err != nil {
		t.Fatal(err)
	}
	root, err := schema.Decode(text)
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func expectRefusal(t *testing.T, err error, want string) {
	t.Helper()
	if _, ok := errors.AsType[*schema.Error](err); !ok || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got  %v\nwant %s", err, want)
	}
}

func TestExamplesOfTheRFCsPass(t *testing.T) {
	for _, name := range []string{"rfc8916-config.json", "rfc9128-config.json"} {
		text, err := os.ReadFile(need.Reference(t, "examples", name))
		if err != nil {
			t.Fatal(err)
		}
		if err := Check(decode(t, string(text))); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestEmptyConfigurationPasses(t *testing.T) {
	for _, root := range []*models.Root{nil, {}} {
		if err := Check(root); err != nil {
			t.Error(err)
		}
	}
}

func TestRefusalNamesThePathTheValueAndTheRule(t *testing.T) {
	for source, want := range map[string]string{
		"interfaces: {interface: [{name: 'a]b'}]}": `/interfaces/interface[name=a\]b]: type must be set`,
		"interfaces: {interface: [{name: a, type: other, ipv4: {address: [{ip: 192.0.2.1}]}}]}": "/interfaces/interface[name=a]/ipv4/address[ip=192.0.2.1]: " +
			"prefix-length must be set",
		"acls: {acl: [{name: a, aces: {ace: [{name: b}]}}]}": "/acls/acl[name=a]/aces/ace[name=b]/actions: forwarding must be set",

		instance("msdp", "peers: {peer: [{address: 192.0.2.2, timer: {holdtime-interval: 30}}]}"): msdpAt +
			"/peers/peer[address=192.0.2.2]/timer: keepalive-interval 60 (the default) must be below holdtime-interval 30",
		instance("msdp", "peers: {peer: [{address: 192.0.2.2, timer: {keepalive-interval: 75}}]}"): msdpAt +
			"/peers/peer[address=192.0.2.2]/timer: keepalive-interval 75 must be below holdtime-interval 75 (the default)",
		instance("msdp", `global: {tcp-connection-source: "eth\n2"}`): msdpAt +
			`/global: tcp-connection-source "eth\n2" is not in /interfaces/interface: add it there`,
		instance("msdp", "global: {tcp-connection-source: bare}"): msdpAt + `/global: tcp-connection-source "bare" has no ipv4 under /interfaces`,
		instance("msdp", "global: {tcp-connection-source: dark}"): msdpAt + `/global: tcp-connection-source "dark" must have IPv4 enabled`,

		instance("igmp", "interfaces: {interface: [{interface-name: eth1, explicit-tracking: [null]}]}"): igmpAt +
			"[interface-name=eth1]: explicit-tracking needs version 3, and the interface runs version 2 (the default)",

		pim("address-family: [{address-family: ipv6, rp: {static-rp: {ipv4-rp: [{rp-address: 192.0.2.1}]}}}]"): pimAt +
			"/address-family[address-family=ietf-routing:ipv6]/rp/static-rp/ipv4-rp[rp-address=192.0.2.1]: ipv4-rp belongs under address-family ipv4, not ipv6",
		pim("address-family: [{address-family: ipv4, sm: {ssm: {range-policy: none}}}]"): pimAt +
			`/address-family[address-family=ietf-routing:ipv4]/sm/ssm: range-policy "none" is not in /acls/acl`,
		pim("interfaces: {interface: [{name: eth1, address-family: [{address-family: ipv4, jp-holdtime: 9, jp-multiplier: 2}]}]}"): pimAt +
			"/interfaces/interface[name=eth1]/address-family[address-family=ietf-routing:ipv4]: jp-holdtime and jp-multiplier cannot both be set",
	} {
		expectRefusal(t, Check(decode(t, source)), want)
	}
}

func TestStateIsNoConfiguration(t *testing.T) {
	root := decode(t, links)
	root.Interfaces.Interface["eth1"].IfIndex = new(int32(2))
	expectRefusal(t, Check(root), "/interfaces/interface[name=eth1]/if-index: this is state")
}

func TestSameFaultIsReportedEveryTime(t *testing.T) {
	root := decode(t, "interfaces: {interface: [{name: d}, {name: c}, {name: a}, {name: b}]}")
	for range 20 {
		expectRefusal(t, Check(root), "/interfaces/interface[name=a]: type")
	}
}

// constrained returns a copy of a schema in which the node at a path has other constraints.
func constrained(n *schema.Node, path string, constraints schema.Constraints) *schema.Node {
	clone := *n
	if n.String() == path {
		clone.Constraints = constraints
		return &clone
	}
	clone.Children = slices.Clone(n.Children)
	for i, child := range n.Children {
		if strings.HasPrefix(path+"/", child.String()+"/") {
			clone.Children[i] = constrained(child, path, constraints)
		}
	}
	return &clone
}

// No list of today's models has all these statements, so the test gives one some.
func TestUniqueAndTheSizeOfAList(t *testing.T) {
	rules := newRuleSet(constrained(schema.Root(), "/key-chains/key-chain", schema.Constraints{
		MinElements: 2, MaxElements: 3, Unique: [][]string{{"description", "accept-tolerance/duration"}},
	}), nil)
	check := func(entries ...string) error {
		for i := range entries {
			entries[i] = fmt.Sprintf("{name: e%d, %s}", i, entries[i])
		}
		return rules.check(decode(t, "key-chains: {key-chain: ["+strings.Join(entries, ",")+"]}"))
	}
	expectRefusal(t, check(), "/key-chains: key-chain has 0 entries, and needs at least 2")
	expectRefusal(t, check(""), "/key-chains: key-chain has 1 entries, and needs at least 2")
	expectRefusal(t, check("", "", "", ""), "/key-chains: key-chain has 4 entries, and may have at most 3")
	expectRefusal(t, check("description: x", "description: x, accept-tolerance: {duration: 0}"),
		`/key-chains/key-chain[name=e1]: description "x" with duration 0 must differ from /key-chains/key-chain[name=e0]`)
	if err := errors.Join(check("", ""), check("description: x", "description: x, accept-tolerance: {duration: 1}")); err != nil {
		t.Error(err)
	}
}

func BenchmarkCheck(b *testing.B) {
	for _, size := range []int{50, 500} {
		var links, peers strings.Builder
		for i := range size {
			fmt.Fprintf(&links, "{name: e%d, type: other, ipv4: {}},", i)
			fmt.Fprintf(&peers, "{address: 10.0.%d.%d, tcp-connection-source: e%d},", i/256, i%256, i)
		}
		root := decode(b, fmt.Sprintf("interfaces: {interface: [%s]}\nrouting: {control-plane-protocols: "+
			"{control-plane-protocol: [{type: msdp, name: main, msdp: {peers: {peer: [%s]}}}]}}", &links, &peers))
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for b.Loop() {
				if err := Check(root); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
