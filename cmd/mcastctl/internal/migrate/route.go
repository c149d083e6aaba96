package migrate

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// Route is a static route.
type Route struct {
	Name   string   `yaml:"name"`
	Group  string   `yaml:"group"`
	Source string   `yaml:"source,omitempty"`
	In     string   `yaml:"incoming-interface"`
	Out    []string `yaml:"outgoing-interface"`
}

type routeKey struct {
	source, group netip.Prefix
	in            string
}

// AddRoute forwards flows from one interface to another, or says why it cannot. An invalid source, or
// one of all zeros, is any source.
func (c *Config) AddRoute(source, group netip.Prefix, in, out string) error {
	source, group = source.Masked(), group.Masked()
	if source.IsValid() && source.Addr().Is4() != group.Addr().Is4() {
		return errors.New("the source and the group are of different families")
	}
	if source.Bits() == 0 || source.IsSingleIP() && source.Addr().IsUnspecified() {
		source = netip.Prefix{}
	}
	for _, name := range []string{in, out} {
		if err := CheckInterfaceName(name); err != nil {
			return err
		}
	}
	switch {
	case !IsGroups(group):
		return fmt.Errorf("%s is not multicast", short(group))
	case StaysOnLink(group):
		return fmt.Errorf("%s never leaves its link, so no router forwards it", short(group))
	case source.IsValid() && !source.Addr().IsUnspecified() && !IsRoutable(source.Addr()):
		return fmt.Errorf("no router forwards packets from %s", short(source))
	case in == out:
		return fmt.Errorf("a flow cannot leave by %s, where it arrives", in)
	}
	key, list := routeKey{source, group, in}, &c.Routing.Multicast.Static.List
	route := c.routes[key]
	if route == nil {
		route = &Route{Name: fmt.Sprintf("route-%d", len(*list)+1), Group: short(group), Source: short(source), In: in}
		if c.routes == nil {
			c.routes = map[routeKey]*Route{}
		}
		c.routes[key], *list = route, append(*list, route)
	}
	if at, found := slices.BinarySearch(route.Out, out); !found {
		route.Out = slices.Insert(route.Out, at, out)
	}
	return nil
}

// short writes a prefix of one address as that address.
func short(prefix netip.Prefix) string {
	if prefix.IsSingleIP() {
		return prefix.Addr().String()
	}
	return network(prefix)
}
