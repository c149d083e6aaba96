package sm

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/protocols/acl"
	"mcastd/protocols/pim/base"
)

// Config is one family's share of ietf-pim-sm.
type Config struct {
	// StayShared keeps the flows that SharedFlows permits on the shared tree.
	StayShared  bool
	SharedFlows *acl.Policy
	// AnycastSets holds the members of each anycast RP address, in order.
	AnycastSets map[netip.Addr][]netip.Addr
	// WithoutMSDP holds those of the members to which the sources of SAs are registered.
	WithoutMSDP map[netip.Addr][]netip.Addr

	registerSource netip.Addr
}

// switchToSPTDesired is the policy of RFC 7761 §4.2.1.
func (c *Config) switchToSPTDesired(source, group netip.Addr) bool {
	return !c.StayShared || !c.SharedFlows.Permits(source, group)
}

// ParseConfig reads a family's sm/asm container.
func ParseConfig(root *models.Root, family kernel.Family) (config Config, err error) {
	pim := root.GetRouting().GetControlPlaneProtocols().GetPim()
	asm, path := pim.GetAddressFamily(base.FamilyIdentity(family)).GetSm().GetAsm(), base.FamilyPath(family)+"/sm/asm"
	if infinity := asm.GetSptSwitch().GetInfinity(); infinity != nil {
		config.StayShared = true
		if config.SharedFlows, err = acl.Resolve(root, path+"/spt-switch/infinity/policy-name", infinity.PolicyName); err != nil {
			return Config{}, err
		}
	}
	if err = config.parseAnycastSets(path+"/anycast-rp", asm.GetAnycastRp(), family); err != nil {
		return Config{}, err
	}
	if text := asm.GetRegisterSource(); text != "" {
		if config.registerSource, err = parseUnicast(path+"/register-source", text, family); err != nil {
			return Config{}, err
		}
	}
	return config, nil
}

func parseUnicast(path, text string, family kernel.Family) (netip.Addr, error) {
	address, _ := netip.ParseAddr(text)
	if !family.Has(address) || address.Zone() != "" || address.Is4In6() || !base.IsRoutableSource(address) {
		return netip.Addr{}, schema.Errorf(path, "%q is not an %v unicast address that other routers could reach", text, family)
	}
	return address, nil
}

type anycastKey = models.PimAddressFamilySmAsmAnycastRpIpv4AnycastRpKey

func (c *Config) parseAnycastSets(path string, node *models.PimAddressFamilySmAsmAnycastRp, family kernel.Family) error {
	c.AnycastSets, c.WithoutMSDP = map[netip.Addr][]netip.Addr{}, map[netip.Addr][]netip.Addr{}
	if node == nil {
		return nil
	}
	keys := slices.Collect(maps.Keys(node.Ipv4AnycastRp))
	for key := range node.Ipv6AnycastRp {
		keys = append(keys, anycastKey(key))
	}
	slices.SortFunc(keys, func(a, b anycastKey) int {
		return cmp.Or(cmp.Compare(a.AnycastAddress, b.AnycastAddress), cmp.Compare(a.RpAddress, b.RpAddress))
	})
	for _, key := range keys {
		path := path + "/" + family.String() + "-anycast-rp" +
			schema.Key("anycast-address", key.AnycastAddress) + schema.Key("rp-address", key.RpAddress)
		var addresses [2]netip.Addr
		for i, text := range [...]string{key.AnycastAddress, key.RpAddress} {
			address, err := parseUnicast(path, text, family)
			if err != nil {
				return err
			}
			addresses[i] = address
		}
		anycast, member := addresses[0], addresses[1]
		if anycast == member {
			return schema.Errorf(path, "rp-address must be an address of one router alone, not the anycast address")
		}
		if !slices.Contains(c.AnycastSets[anycast], member) {
			c.AnycastSets[anycast] = append(c.AnycastSets[anycast], member)
		}
		if node.Ipv4AnycastRp[key].GetRegisterMsdpSources() {
			c.WithoutMSDP[anycast] = append(c.WithoutMSDP[anycast], member)
		}
	}
	return nil
}
