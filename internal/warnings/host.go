package warnings

import (
	"net/netip"
	"slices"
	"strings"

	"mcastd/models/schema"
)

// Host is what a router has now.
type Host struct {
	Interfaces []string
	Addresses  []netip.Addr
}

// ownAddresses are the ends of the paths of the leaves whose value must be an address of the router.
var ownAddresses = []string{
	"/msdp/global/source-address", "/msdp/peers/peer/source-address",
	"/bsr-candidate/ipv4-address", "/bsr-candidate/ipv6-address",
	"/rp-candidate/ipv4-address/address", "/rp-candidate/ipv6-address/address",
}

// OnHost returns the warnings for the interfaces and addresses that a valid configuration needs, and the host lacks.
func OnHost(tree *schema.Data, host Host) []Warning {
	f := &finder{root: node{Data: tree}}
	f.missingInterfaces(host.Interfaces)
	f.missingAddresses(host.Addresses)
	return f.found
}

func (f *finder) missingInterfaces(present []string) {
	seen := map[string]bool{}
	for _, name := range present {
		seen[name] = true
	}
	// A protocol can name only what is in /interfaces, so these are all.
	for _, path := range []string{
		"interfaces/interface/name", staticRoutes + "/incoming-interface", staticRoutes + "/outgoing-interface", "routing/multicast/forwarding/interface/name",
	} {
		for _, named := range f.root.all(path) {
			for leaf := range named.leaves() {
				if name := leaf.Value.Text; !seen[name] {
					seen[name] = true
					f.warn(leaf, "the router has no interface %q now%s", name, f.suggest(name, present))
				}
			}
		}
	}
}

// suggest compares with every interface, so it is for the first warnings only.
func (f *finder) suggest(name string, present []string) string {
	const mostSuggestions = 100
	if len(f.found) >= mostSuggestions {
		return ""
	}
	return schema.Suggest(name, present)
}

func (f *finder) missingAddresses(present []netip.Addr) {
	present = slices.Clone(present)
	for _, family := range families {
		for _, added := range f.root.all("interfaces/interface/" + family.name + "/address/ip") {
			if address, err := netip.ParseAddr(added.Value.Text); err == nil {
				present = append(present, address)
			}
		}
	}
	for leaf := range f.root.leaves() {
		if !strings.HasSuffix(leaf.Node.Name, "address") {
			continue
		}
		path := leaf.Node.String()
		own := slices.ContainsFunc(ownAddresses, func(end string) bool { return strings.HasSuffix(path, end) })
		if address, err := netip.ParseAddr(leaf.Value.Text); own && err == nil && !slices.Contains(present, address) {
			f.warn(leaf, "this must be an address of the router, which does not have %v now", address)
		}
	}
}
