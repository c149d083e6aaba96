package igmpmld

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/protocols/acl"
	"mcastd/protocols/igmpmld/packet"
	"mcastd/protocols/limits"
)

// The defaults that RFC 8652 gives in its descriptions. Both protocols default to their version 2.
const (
	defaultVersion            = 2
	defaultRobustness         = 2
	defaultQueryInterval      = 125
	defaultResponseInterval   = 10
	defaultLastMemberInterval = 1
)

// dialect is what differs between IGMP and MLD in the model.
type dialect struct {
	// title is the protocol's name in prose, and node that of its container and identity.
	title, node string
	// versionOffset is what a packet.Version exceeds the protocol's own number by.
	versionOffset uint8
}

var dialects = [...]dialect{
	kernel.IPv4: {title: "IGMP", node: "igmp"},
	kernel.IPv6: {title: "MLD", node: "mld", versionOffset: 1},
}

func (d dialect) path(instance string) string {
	return schema.ProtocolPath("ietf-igmp-mld:"+d.node, instance) + "/" + d.node
}

func (d dialect) number(version packet.Version) uint8 { return uint8(version) - d.versionOffset }

// parser holds what the interfaces of one instance share.
type parser struct {
	dialect
	root     *models.Root
	family   kernel.Family
	common   *models.IgmpInterfaces
	ssmRange *acl.Policy
	policies map[string]*acl.Policy
}

// ParseConfig reads IGMP's configuration for IPv4, or MLD's for IPv6.
func ParseConfig(root *models.Root, family kernel.Family, bounds limits.Limits) (Config, error) {
	name, instance := findInstance(root, family)
	if instance == nil {
		return Config{}, nil
	}
	ssmRange, err := acl.SSMRange(root, family)
	if err != nil {
		return Config{}, err
	}
	p := parser{
		dialect: dialects[family], root: root, family: family, ssmRange: ssmRange,
		common: cmp.Or(instance.Interfaces, &models.IgmpInterfaces{}), policies: map[string]*acl.Policy{},
	}
	path := p.path(name) + "/interfaces"
	if count := len(p.common.Interface); count > bounds.Interfaces {
		return Config{}, schema.Errorf(path, "%d interfaces are more than the limit of %d, which --max-interfaces raises", count, bounds.Interfaces)
	}
	global := cmp.Or(instance.Global, &models.IgmpGlobal{})
	config := Config{present: true, name: name, maxima: maxima{maximum(global.MaxEntries), maximum(global.MaxGroups)}}
	config.addresses = hostaddr.ParsePolicy(root)
	for _, name := range slices.Sorted(maps.Keys(p.common.Interface)) {
		s, err := p.parseInterface(path+"/interface"+schema.Key("interface-name", name), p.common.Interface[name])
		if err != nil {
			return Config{}, err
		}
		s.name, s.enabled = name, s.enabled && inherit(true, global.Enabled)
		config.interfaces = append(config.interfaces, s)
	}
	return config, nil
}

func findInstance(root *models.Root, family kernel.Family) (name string, instance *models.Igmp) {
	protocols := root.GetRouting().GetControlPlaneProtocols()
	if protocols == nil {
		return "", nil
	}
	for key, protocol := range protocols.ControlPlaneProtocol {
		switch {
		case family == kernel.IPv4 && key.Type == models.IETFRouting_ControlPlaneProtocol_igmp:
			return key.Name, cmp.Or(protocol.Igmp, &models.Igmp{})
		case family == kernel.IPv6 && key.Type == models.IETFRouting_ControlPlaneProtocol_mld:
			return key.Name, mirror[models.Igmp](protocol.Mld)
		}
	}
	return "", nil
}

func (p *parser) parseInterface(path string, node *models.IgmpInterfacesInterface) (s *settings, err error) {
	s = &settings{enabled: inherit(true, node.Enabled), options: p.parseOptions(node), ssmRange: p.ssmRange}
	if err = p.checkTimers(path, s.options); err != nil {
		return nil, err
	}
	if s.groupPolicy, err = p.policy(path+"/group-policy", node.GroupPolicy); err != nil {
		return nil, err
	}
	if s.sourcePolicy, err = p.policy(path+"/source-policy", node.SourcePolicy); err != nil {
		return nil, err
	}
	if err = p.parseSSMMaps(path, node, s); err != nil {
		return nil, err
	}
	if err = p.parseJoins(path+"/join-group", node, s); err != nil {
		return nil, err
	}
	return s, p.parseStatics(path, node, s)
}

func (p *parser) parseOptions(node *models.IgmpInterfacesInterface) options {
	seconds := func(fallback uint16, own, common *uint16) time.Duration {
		return time.Duration(inherit(fallback, own, common)) * time.Second
	}
	version := packet.Version(inherit(defaultVersion, node.Version, p.common.Version) + p.versionOffset)
	return options{
		version:            version,
		robustness:         inherit(defaultRobustness, node.RobustnessVariable, p.common.RobustnessVariable),
		queryInterval:      seconds(defaultQueryInterval, node.QueryInterval, p.common.QueryInterval),
		responseInterval:   seconds(defaultResponseInterval, node.QueryMaxResponseTime, p.common.QueryMaxResponseTime),
		lastMemberInterval: seconds(defaultLastMemberInterval, node.LastMemberQueryInterval, p.common.LastMemberQueryInterval),
		maxGroups:          maximum(cmp.Or(node.MaxGroups, p.common.MaxGroupsPerInterface)),
		maxSources:         maximum(node.MaxGroupSources),
		requireRouterAlert: inherit(version != packet.IGMPv1, node.RequireRouterAlert, p.common.RequireRouterAlert),
		verifySubnet:       bool(node.VerifySourceSubnet),
		immediateLeave:     bool(node.ImmediateLeave),
		explicitTracking:   bool(node.ExplicitTracking),
		lite:               bool(node.LiteExcludeFilter),
	}
}

func (p *parser) checkTimers(path string, o options) error {
	if o.version == packet.IGMPv1 {
		return nil // Its queries carry no time.
	}
	if o.responseInterval > o.queryInterval { // RFC 9776 §8.14.2
		note := ""
		if o.responseInterval == defaultResponseInterval*time.Second {
			note = " (the default)"
		}
		return schema.Errorf(path, "query-max-response-time %d%s must not be above query-interval %d",
			o.responseInterval/time.Second, note, o.queryInterval/time.Second)
	}
	leaf, longest := "query-max-response-time", o.responseInterval
	if o.lastMemberInterval > longest {
		leaf, longest = "last-member-query-interval", o.lastMemberInterval
	}
	if most := packet.LongestOldResponse(p.family); o.version == packet.IGMPv2 && longest > most {
		return schema.Errorf(path, "%s %d is more than the %d seconds that an %sv%d query can carry: lower it, or raise the version",
			leaf, longest/time.Second, most/time.Second, p.title, p.number(o.version))
	}
	return nil
}

// policy resolves each ACL once, however many interfaces name it.
func (p *parser) policy(path string, name *string) (policy *acl.Policy, err error) {
	if name == nil {
		return policy, nil
	}
	if p.policies[*name] == nil {
		p.policies[*name], err = acl.Resolve(p.root, path, name)
	}
	return p.policies[*name], err
}

// inherit returns the first of the leaves that is set.
func inherit[T any](fallback T, leaves ...*T) T { return *cmp.Or(cmp.Or(leaves...), &fallback) }

func maximum(leaf *uint32) int {
	if leaf == nil {
		return unlimited
	}
	return int(min(uint64(*leaf), unlimited))
}
