package warnings

import (
	"slices"
	"strings"
)

const (
	instances     = "routing/control-plane-protocols/control-plane-protocol"
	pimFamilies   = "routing/control-plane-protocols/pim/address-family"
	pimInterfaces = "routing/control-plane-protocols/pim/interfaces/interface"
	staticRoutes  = "routing/multicast/static-routes/route"
)

// family has the models' names for an address family and its membership protocol.
type family struct{ name, members string }

var (
	ipv4, ipv6 = family{"ipv4", "igmp"}, family{"ipv6", "mld"}
	families   = []family{ipv4, ipv6}
)

// among keeps the address-family entries that are the family's.
func (f family) among(entries []node) []node {
	return slices.DeleteFunc(entries, func(entry node) bool { return entry.text("address-family") != "ietf-routing:"+f.name })
}

// pim returns the family's entry at the top of PIM, which may be absent, and those under the interfaces.
func (f *finder) pim(family family) (top node, links []node) {
	if entries := family.among(f.root.all(pimFamilies)); len(entries) > 0 {
		top = entries[0]
	}
	return top, family.among(f.root.all(pimInterfaces + "/address-family"))
}

func (f *finder) unsignedPeers() {
	for _, auth := range f.root.all(instances + "/msdp/peers/peer/authentication") {
		if auth.has("key") && !auth.has("crypto-algorithm") {
			f.warn(auth.get("key"), "a key with no algorithm leaves the session unsigned: add crypto-algorithm: md5")
		}
	}
}

func (f *finder) bareInterfaces() {
	for _, link := range f.root.all(pimInterfaces) {
		if !link.has("address-family") {
			f.warn(link, "PIM does not run on an interface with no mode: add address-family: [{address-family: ipv4, sm: {}}]")
		}
	}
}

func (f *finder) modes(family family) {
	top, links := f.pim(family)
	for _, link := range links {
		if !link.has("sm") && !link.has("dm") && !link.has("bidir") {
			f.warn(link, "an interface with no mode forwards nothing for PIM: add sm: {}, dm: {} or bidir: {}")
		}
	}
	for _, mode := range []string{"dm", "bidir"} {
		switch first := slices.IndexFunc(links, func(link node) bool { return link.has(mode) }); {
		case first >= 0 && !top.has(mode):
			f.warn(links[first].get(mode), "%s on interfaces alone stays off: add %s: {} to the %s entry of pim/address-family too", mode, mode, family.name)
		case first < 0 && top.has(mode):
			f.warn(top.get(mode), "no interface runs %s, so its groups are not forwarded: add %s: {} to the interfaces too", mode, mode)
		}
	}
}

func (f *finder) rps(family family) {
	top, links := f.pim(family)
	static := top.all("rp/static-rp/" + family.name + "-rp")
	for _, rp := range static {
		if rp.has("bidir") && !top.has("bidir") && !slices.ContainsFunc(links, func(link node) bool { return link.has("bidir") }) {
			f.warn(rp.get("bidir"), "BIDIR is off, so this RP's groups are not forwarded: add bidir: {} to the family and its interfaces")
		}
	}
	first := slices.IndexFunc(links, func(link node) bool { return link.has("sm") || link.has("bidir") })
	candidate := top.has("rp/bsr/bsr-candidate") || top.has("rp/bsr/rp-candidate")
	if first < 0 || len(static) > 0 || candidate || top.has("dm") || top.has("sm/ssm") {
		return
	}
	at := links[first]
	if top.exists() {
		if at = top; f.written(top.path() + "/rp/bsr") {
			return
		}
	}
	f.warn(at, "no %s group has an RP unless one is learned, so only source-specific joins work: in the %s entry of pim/address-family, "+
		"add rp/static-rp, or write rp: {bsr: {}} if RPs are learned, or sm: {ssm: {}} if SSM is all you need", family.name, family.name)
}

// forwarding returns the names of the interfaces that PIM or a static route uses.
func (f *finder) forwarding(family family) map[string]bool {
	names := map[string]bool{}
	_, links := f.pim(family)
	for _, link := range links {
		names[link.parent.text("name")] = true // One whose mode is missing or off has a warning of its own.
	}
	for _, route := range f.root.all(staticRoutes) {
		if strings.Contains(route.text("group"), ":") != (family == ipv6) {
			continue
		}
		names[route.text("incoming-interface")] = true
		if out := route.get("outgoing-interface"); out.exists() {
			for name := range out.leaves() {
				names[name.Value.Text] = true
			}
		}
	}
	return names
}

func (f *finder) unservedMembers(family family) {
	served := f.forwarding(family)
	for _, instance := range f.root.all(instances + "/" + family.members) {
		if instance.text("global/enabled") == "false" {
			continue
		}
		for _, link := range instance.all("interfaces/interface") {
			// With a join-group the router may be just a host there.
			if !served[link.text("interface-name")] && link.text("enabled") != "false" && !link.has("join-group") {
				f.warn(link, "nothing forwards to the groups that %s learns here: run PIM for %s on the interface, or name it in a static route",
					strings.ToUpper(family.members), family.name)
			}
		}
	}
}
