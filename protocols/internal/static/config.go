package static

import (
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/protocols/internal/mfib"
	"mcastd/protocols/limits"
)

const routesPath = "/routing/multicast/static-routes"

// Config is one family's static routes. The zero value has none.
type Config struct {
	// routes is in the order of their names.
	routes []route
}

type route struct {
	name string
	match
	in  string
	out []string
}

// match is the flows that a route is for. Any source is a prefix of length zero.
type match struct{ group, source netip.Prefix }

func (r route) equal(other route) bool {
	return r.name == other.name && r.match == other.match && r.in == other.in && slices.Equal(r.out, other.out)
}

func (r route) interfaces() []string { return append([]string{r.in}, r.out...) }

// ParseConfig reads the routes whose group is of the family, and adds their interfaces to the budget.
func ParseConfig(root *models.Root, family kernel.Family, bounds limits.Limits, budget *mfib.LinkBudget) (Config, error) {
	node := root.GetRouting().GetMulticast().GetStaticRoutes()
	if node == nil {
		return Config{}, nil
	}
	var config Config
	interfaces := map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(node.Route)) {
		r, err := parseRoute(name, node.Route[name])
		if err != nil {
			return Config{}, err
		}
		if !family.Has(r.group.Addr()) {
			continue
		}
		config.routes = append(config.routes, r)
		for _, link := range r.interfaces() {
			interfaces[link] = true
			budget.Add(link, false)
		}
	}
	switch err := budget.CheckLinks(0); {
	case len(config.routes) > maxFlows(bounds):
		return Config{}, schema.Errorf(routesPath, "%d %v routes are more than the limit of %d, which is half of --max-routes",
			len(config.routes), family, maxFlows(bounds))
	case len(interfaces) > bounds.Interfaces:
		return Config{}, schema.Errorf(routesPath, "%d %v interfaces are more than the limit of %d, which --max-interfaces raises",
			len(interfaces), family, bounds.Interfaces)
	case err != nil:
		return Config{}, schema.Errorf(routesPath, "%v, with PIM's interfaces: %v", family, err)
	}
	return config, nil
}

func parseRoute(name string, node *models.StaticRoutesRoute) (route, error) {
	refuse := func(leaf, format string, arguments ...any) (route, error) {
		return route{}, schema.Errorf(routesPath+"/route"+schema.Key("name", name)+"/"+leaf, format, arguments...)
	}
	r := route{name: name, in: node.GetIncomingInterface(), out: slices.Sorted(slices.Values(node.OutgoingInterface))}
	r.group = parseRange(node.GetGroup())
	family := kernel.FamilyOf(r.group.Addr())
	switch all := family.Multicast(); {
	case !all.Contains(r.group.Addr()) || r.group.Bits() < all.Bits():
		return refuse("group", "%s is not multicast: groups lie in 224.0.0.0/4 and ff00::/8", node.GetGroup())
	case !holdsRoutableGroup(r.group):
		return refuse("group", "%s is local to its link, so no router may forward it", node.GetGroup())
	case slices.Contains(r.out, r.in):
		return refuse("outgoing-interface", "%q is the incoming interface, and a packet never leaves by that", r.in)
	case node.Source == nil:
		r.source, _ = r.group.Addr().Prefix(0) // Zero is a length that every address allows.
		return r, nil
	}
	r.source = parseRange(node.GetSource())
	switch source := r.source.Addr(); {
	case !family.Has(source):
		return refuse("source", "%s is not %v, as the group is", node.GetSource(), family)
	case source.IsMulticast():
		return refuse("source", "%s is a group, not a sender", node.GetSource())
	case r.source.IsSingleIP() && source.IsUnspecified():
		return refuse("source", "%s is no sender: leave source out to match any", node.GetSource())
	case source.IsLoopback() || source.Is6() && source.IsLinkLocalUnicast():
		return refuse("source", "packets from %s never leave their link", node.GetSource())
	}
	return r, nil
}

// parseRange reads an address or a prefix, which the model has checked.
func parseRange(text string) netip.Prefix {
	if address, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(address, address.BitLen())
	}
	prefix, _ := netip.ParsePrefix(text)
	return prefix.Masked()
}

// holdsRoutableGroup is false for a range within 224.0.0.0/24, or within an IPv6 scope of a link or less.
func holdsRoutableGroup(groups netip.Prefix) bool {
	scopeBits := 24
	if groups.Addr().Is6() {
		scopeBits = 16
	}
	return groups.Bits() < scopeBits || kernel.IsRoutableGroup(groups.Addr())
}

// maxFlows leaves half of the plane to PIM.
func maxFlows(bounds limits.Limits) int { return max(bounds.Routes/2, 1) }
