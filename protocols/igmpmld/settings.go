package igmpmld

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"mcastd/internal/hostaddr"
	"mcastd/kernel/forward"
	"mcastd/protocols/acl"
	"mcastd/protocols/igmpmld/packet"
)

// unlimited stands for a maximum that is not set.
const unlimited = math.MaxInt

// Config is the configuration of IGMP or of MLD. The zero value means that there is no instance.
type Config struct {
	present bool
	name    string
	maxima  maxima
	// interfaces is in order of name.
	interfaces []*settings
	addresses  hostaddr.Policy
}

// maxima are the instance's limits.
type maxima struct{ entries, groups int }

// settings is an interface's configuration, with what it inherits filled in.
type settings struct {
	name    string
	enabled bool
	options
	ssmRange, groupPolicy, sourcePolicy *acl.Policy
	// ssmMaps is in order of source.
	ssmMaps []ssmMap
	// joins and statics are sorted. The statics include the routable joins.
	joins   []netip.Addr
	statics []forward.Flow
}

// options are the settings that compare with ==.
type options struct {
	version                                             packet.Version
	robustness                                          uint8
	queryInterval, responseInterval, lastMemberInterval time.Duration
	maxGroups, maxSources                               int

	requireRouterAlert, verifySubnet       bool
	immediateLeave, explicitTracking, lite bool
}

// ssmMap supplies a source to the any-source joins of the groups for which the policy permits it.
type ssmMap struct {
	// source is invalid where the policy's own entries name the sources.
	source     netip.Addr
	policyName string
	policy     *acl.Policy
}

// treatsHostsLike reports whether the two settings learn the same from the same hosts.
func (s *settings) treatsHostsLike(other *settings) bool {
	sameMap := func(a, b ssmMap) bool { return a.source == b.source && a.policy.Equal(b.policy) }
	return s.options == other.options && s.ssmRange.Equal(other.ssmRange) &&
		s.groupPolicy.Equal(other.groupPolicy) && s.sourcePolicy.Equal(other.sourcePolicy) &&
		slices.EqualFunc(s.ssmMaps, other.ssmMaps, sameMap)
}

// mappedSources returns, in order, the sources that stand in for an any-source join of the group.
func (s *settings) mappedSources(group netip.Addr) (sources []netip.Addr) {
	for _, m := range s.ssmMaps {
		for _, source := range m.candidates(group) {
			if m.policy.Permits(source, group) {
				sources = append(sources, source)
			}
		}
	}
	slices.SortFunc(sources, netip.Addr.Compare)
	return slices.Compact(sources)
}

// candidates leaves out the entries for other groups. Putting each one's source to the whole policy would
// cost a join the square of the policy's length.
func (m ssmMap) candidates(group netip.Addr) (sources []netip.Addr) {
	if m.source.IsValid() {
		return []netip.Addr{m.source}
	}
	for _, rule := range m.policy.Rules {
		if rule.Permit && (!rule.Group.IsValid() || rule.Group.Contains(group)) {
			sources = append(sources, rule.Source.Addr())
		}
	}
	return sources
}

// judge returns why hosts may not have a flow, limits apart.
func (s *settings) judge(flow forward.Flow) refusal {
	if flow.Source.IsValid() {
		if s.version != packet.IGMPv3 {
			return refusedByVersion
		}
		return s.judgeByPolicy(flow)
	}
	verdict := accepted
	for _, source := range s.mappedSources(flow.Group) {
		if verdict = s.judgeByPolicy(forward.Flow{Source: source, Group: flow.Group}); verdict == accepted {
			return accepted
		}
	}
	switch {
	case verdict != accepted:
		return verdict
	case s.ssmRange.PermitsGroup(flow.Group):
		return refusedInSSMRange
	default:
		return s.judgeByPolicy(flow)
	}
}

func (s *settings) judgeByPolicy(flow forward.Flow) refusal {
	switch {
	case !s.groupPolicy.Permits(flow.Source, flow.Group):
		return refusedByGroupPolicy
	case flow.Source.IsValid() && !s.sourcePolicy.Permits(flow.Source, flow.Group):
		return refusedBySourcePolicy
	default:
		return accepted
	}
}

func compareNames(a, b *settings) int { return cmp.Compare(a.name, b.name) }
