package simulation_test

import (
	"fmt"
	"slices"
	"strings"

	"mcastd/kernel"
)

// members is the inside of a JSON object or array.
type members []string

func (m *members) add(format string, values ...any) { *m = append(*m, fmt.Sprintf(format, values...)) }

func (m members) String() string { return strings.Join(m, ",") }

const allModes = `"ietf-pim-dm:dm": {}, "ietf-pim-bidir:bidir": {}`

// config returns the router's whole configuration as RFC 7951 JSON.
func (r *router) config() string {
	if r.unconfigured {
		return "{}"
	}
	n := r.network
	const ip = `"ietf-ip:ipv4": {}, "ietf-ip:ipv6": {}`
	var links, pimLinks, families, instances, acls members
	links.add(`{"name": "lo", "type": "iana-if-type:softwareLoopback", %s}`, ip)
	for _, p := range r.ports {
		links.add(`{"name": "%v", "type": "iana-if-type:ethernetCsmacd", %s}`, p.link, ip)
		pimLinks.add(`{"name": "%v", "address-family": [%v]}`, p.link, p.pimConfig())
	}
	for _, family := range n.families {
		families.add(`{"address-family": "ietf-routing:%v", %s, "ietf-pim-sm:sm": {"asm": {%v}}, "ietf-pim-rp:rp": {%v}}`,
			family, allModes, r.asmConfig(family), r.rpConfig(family))
		instances = append(instances, r.membershipConfig(family)...)
		for _, m := range []mode{sparse, elected, bidir} {
			acls = append(acls, n.acl(fmt.Sprint(m, "-", family), family, func(g *group) bool { return g.mode == m }))
		}
	}
	if n.speaksMSDP(r) {
		instances.add(`{"type": "ietf-msdp:msdp", "name": "main", "ietf-msdp:msdp": {%s}}`, r.msdpConfig())
		acls = append(acls,
			n.acl("in", kernel.IPv4, func(g *group) bool { return g != r.domain.deniedIn }),
			n.acl("out", kernel.IPv4, func(g *group) bool { return g != r.domain.deniedOut }),
			`{"name": "any", "type": "ipv4-acl-type", "aces": {"ace": [{"name": "all", "actions": {"forwarding": "accept"}}]}}`)
	}
	return fmt.Sprintf(`{"ietf-interfaces:interfaces": {"interface": [%v]}, "ietf-access-control-list:acls": {"acl": [%v]},
		"ietf-routing:routing": {"control-plane-protocols": {"control-plane-protocol": [%v], "ietf-pim-base:pim":
		{"graceful-restart": {"enabled": %v}, "address-family": [%v], "interfaces": {"interface": [%v]}}},
		"mcastd-multicast:multicast": {"static-routes": {"route": [%v]}}}}`,
		links, acls, instances, r.graceful, families, pimLinks, r.staticRoutes())
}

func (n *network) acl(name string, family kernel.Family, permits func(*group) bool) string {
	var entries members
	for _, g := range n.groups {
		if g.family() == family && permits(g) {
			entries.add(`{"name": "%[1]v", "matches": {"%[2]v": {"destination-%[2]v-network": "%[1]v/%[3]d"}},
				"actions": {"forwarding": "accept"}}`, g.address, family, family.Bits())
		}
	}
	return fmt.Sprintf(`{"name": %q, "type": "%v-acl-type", "aces": {"ace": [%v]}}`, name, family, entries)
}

func (p *port) pimConfig() (families members) {
	for _, family := range p.router.network.families {
		var leaves members
		leaves.add(`"address-family": "ietf-routing:%v", "ietf-pim-sm:sm": {}, %s`, family, allModes)
		leaves.add(`"dr-priority": %d, "hello-interval": %d, "jp-interval": %d`, p.priority, p.hello, p.interval)
		if p.link.border && family == kernel.IPv4 {
			leaves.add(`"mcastd-pim-rp:bsr-border": true`)
		}
		if p.link.bfd {
			// Sessions at the usual rate would be most of a seed's work.
			leaves.add(`"bfd": {"enabled": true, "desired-min-tx-interval": %[1]d, "required-min-rx-interval": %[1]d}`, 10_000_000)
		}
		families.add(`{%v}`, leaves)
	}
	return families
}

func (r *router) asmConfig(family kernel.Family) (asm members) {
	if r.staysOnSharedTree {
		asm.add(`"spt-switch": {"infinity": {}}`)
	}
	if family == kernel.IPv6 && r == r.domain.cores[0] {
		var set members
		for _, d := range r.network.domains {
			set.add(`{"anycast-address": "%v", "rp-address": "%v"}`, anycastRP, d.cores[0].address(family))
		}
		asm.add(`"anycast-rp": {"ipv6-anycast-rp": [%v]}`, set)
	}
	return asm
}

func (r *router) rpConfig(family kernel.Family) (rp members) {
	n := r.network
	var static, bsr members
	sm := fmt.Sprintf(`"ietf-pim-sm:sm": {"policy-name": "%s-%v"}`, sparse, family)
	bidirRP := fmt.Sprintf(`"rp-address": "%v", "ietf-pim-bidir:bidir": {"policy-name": "%s-%v"}`, n.rpAddress(family), bidir, family)
	stand := func(rank int) {
		if rank >= 0 {
			bsr.add(`"bsr-candidate": {"interface": "lo", "hash-mask-length": %d, "priority": %d}`, family.Bits()-2, 64+rank)
		}
	}
	offer := func(m mode) {
		bsr.add(`"rp-candidate": {"interface": [{"name": "lo", "policy-name": "%s-%v"}]}`, m, family)
	}
	switch own := r.domain.rp.address(family); {
	case family == kernel.IPv6:
		static.add(`{"rp-address": "%v", %s}`, anycastRP, sm)
		if stand(slices.Index(n.candidates, r)); slices.Contains(n.candidates, r) {
			offer(elected)
		}
	case n.bootstrap:
		if stand(slices.Index(r.domain.cores[:], r)); r == r.domain.rp {
			offer(sparse)
		}
	case own == n.rpAddress(family):
		bidirRP += ", " + sm
	default:
		static.add(`{"rp-address": "%v", %s}`, own, sm)
	}
	static.add(`{%s}`, bidirRP)
	rp.add(`"static-rp": {"%v-rp": [%v]}, "bsr": {%v}`, family, static, bsr)
	return rp
}

func (r *router) membershipConfig(family kernel.Family) (instances members) {
	var links members
	for _, p := range r.ports {
		switch {
		case len(p.link.hosts) == 0:
		case p.tracking:
			links.add(`{"interface-name": "%v", "explicit-tracking": [null]}`, p.link)
		default:
			links.add(`{"interface-name": "%v"}`, p.link)
		}
	}
	if len(links) > 0 {
		instances.add(`{"type": "ietf-igmp-mld:%[1]s", "name": "main", "ietf-igmp-mld:%[1]s": {"interfaces": {"version": %[2]d, "interface": [%[3]v]}}}`,
			[...]string{"igmp", "mld"}[family], [...]int{3, 2}[family], links)
	}
	return instances
}

func (r *router) msdpConfig() string {
	n := r.network
	var peers, defaults members
	if n.peering == hopByHop {
		for _, near := range r.ports {
			for _, far := range near.link.ports {
				if far != near {
					peers.add(`{"address": "%v", "tcp-connection-source": "%v"}`, far.link.address(kernel.IPv4, far.number), far.link)
				}
			}
		}
		return fmt.Sprintf(`"peers": {"peer": [%v]}`, peers)
	}
	for _, d := range n.domains {
		switch peer, apart := d.rp.address(kernel.IPv4), d.number-r.domain.number; {
		case apart == 0:
		case n.peering == meshGroup:
			peers.add(`{"address": "%v", "mesh-group": "all"}`, peer)
		case n.peering == everyRP:
			peers.add(`{"address": "%v"}`, peer)
		case apart == 1 || apart == -1:
			peers.add(`{"address": "%v"}`, peer)
			defaults.add(`{"peer-addr": "%v", "prefix-policy": "any"}`, peer)
		}
	}
	return fmt.Sprintf(`"global": {"tcp-connection-source": "lo", "sa-filter": {"in": "in", "out": "out"}, "default-peer": [%v]},
		"peers": {"peer": [%v]}`, defaults, peers)
}
