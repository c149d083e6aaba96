package frr

import (
	"cmp"
	"math"
	"net/netip"
	"strings"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/kernel"
	"mcastd/protocols/acl"
)

// linkMembers is IGMP or MLD on an interface.
type linkMembers struct {
	enabled bool
	out     migrate.MemberInterface
	// settings are the lines that count only if the protocol is enabled.
	settings []*statement
	// implied is the line that turned the protocol on without saying so.
	implied *statement
	// These lines can be judged only once the others are known.
	query, response, lastMember, count *statement
	groups, filters, boundaries        []*statement
}

// The defaults that FRR and mcastd share, and the bounds of RFC 8652's model.
const (
	defaultQuery      = 125
	defaultResponse   = 10
	defaultRobustness = 2
	maxQuery          = 31744
	maxResponse       = 1023
	maxRobustness     = 7
)

func (c *converter) enableMembership(s *statement) {
	l := c.link(s)
	if l.members.enabled, l.members.implied = !s.no, nil; s.no {
		if l.members.settings, l.members.groups = nil, nil; !l.pim.enabled {
			l.members = linkMembers{boundaries: l.members.boundaries}
		}
	}
}

func memberSetting(set func(*converter, *linkMembers, *statement)) func(*converter, *statement) {
	return func(c *converter, s *statement) {
		m := &c.link(s).members
		m.settings = append(m.settings, s)
		set(c, m, s)
	}
}

// memberTimer is a setting that in FRR also turns the protocol on, unless the interface runs PIM.
func memberTimer(set func(*converter, *linkMembers, *statement)) func(*converter, *statement) {
	return func(c *converter, s *statement) {
		l := c.link(s)
		if !l.members.enabled && !l.pim.enabled {
			l.members.enabled, l.members.implied = true, s
		}
		memberSetting(set)(c, s)
	}
}

func (c *converter) memberVersion(s *statement) {
	m := &c.link(s).members
	m.enabled, m.implied = true, nil // As in FRR.
	if version := s.values.number("VERSION"); version == 1 || version == 2 && s.family == kernel.IPv4 {
		m.out.Version = version
	}
}

func (*converter) queryInterval(m *linkMembers, s *statement)      { m.query = s }
func (*converter) responseTime(m *linkMembers, s *statement)       { m.response = s }
func (*converter) lastMemberInterval(m *linkMembers, s *statement) { m.lastMember = s }
func (*converter) lastMemberCount(m *linkMembers, s *statement)    { m.count = s }
func (*converter) routerAlert(m *linkMembers, _ *statement)        { m.out.RouterAlert = true }
func (*converter) immediateLeave(m *linkMembers, _ *statement)     { m.out.ImmediateLeave = true }
func (*converter) memberFilter(m *linkMembers, s *statement)       { m.filters = append(m.filters, s) }

func (c *converter) robustness(m *linkMembers, s *statement) {
	m.out.Robustness = c.atMost(s, s.values.number("COUNT"), maxRobustness)
}

func (*converter) maxGroups(m *linkMembers, s *statement) {
	if s.values.number("COUNT") != math.MaxUint32 {
		m.out.MaxGroups = s.values.optional("COUNT")
	}
}

func (c *converter) atMost(s *statement, value, most uint32) uint32 {
	if value > most {
		c.Remarkf(s.line, "lowered to %d, the most that mcastd takes", most)
	}
	return min(value, most)
}

func (c *converter) localGroup(s *statement) {
	m := &c.link(s).members
	m.groups = append(m.groups, s)
}

func (c *converter) boundary(s *statement) {
	m := &c.link(s).members
	m.boundaries = append(m.boundaries, s)
}

func (c *converter) finishMembers(m *linkMembers, r *router) bool {
	seen := map[migrate.StaticGroup]bool{}
	for _, s := range m.groups {
		if c.addGroup(m, s, r, seen) && !m.enabled {
			m.enabled = true
			c.Remarkf(s.line, "for this group, mcastd also stands for querier on the interface and serves its hosts, which FRR did not")
		}
	}
	if !m.enabled {
		for _, s := range m.settings {
			c.leaveOut(s, "%s is not enabled on the interface", map[kernel.Family]string{kernel.IPv4: "IGMP", kernel.IPv6: "MLD"}[r.family])
		}
		for _, s := range m.boundaries {
			c.leaveOut(s, "mcastd has no boundaries yet, so PIM Joins are not filtered")
		}
		return false
	}
	c.finishTimers(m, r.family)
	c.finishFilters(m, r.family)
	return true
}

func (c *converter) addGroup(m *linkMembers, s *statement, r *router, seen map[migrate.StaticGroup]bool) bool {
	group, source := s.values.address("GROUP"), s.values.address("SOURCE")
	anySource, joins := !source.IsValid() || source.IsUnspecified(), !s.values.has("static-group")
	entry := migrate.StaticGroup{Group: group.String(), Source: "*"}
	switch {
	case anySource && r.ssmRange().PermitsGroup(group):
		c.leaveOut(s, "a group in the SSM range needs a source")
		return false
	case anySource && joins:
		if entry.Source = ""; !seen[entry] {
			seen[entry], m.out.Joins = true, append(m.out.Joins, entry.Group)
		}
		return true
	case migrate.StaysOnLink(migrate.Host(group)):
		c.leaveOut(s, "%v never leaves its link, so no router forwards it", group)
		return false
	case anySource:
	case m.out.Version != 0:
		c.leaveOut(s, "a source needs IGMPv3 or MLDv2")
		return false
	case !c.routable(s, "SOURCE"):
		return false
	default:
		if entry.Source = source.String(); joins {
			c.Remarkf(s.line, "converted as a static-group, which forwards the source and sends no report")
		}
	}
	if !seen[entry] {
		seen[entry], m.out.StaticGroups = true, append(m.out.StaticGroups, entry)
	}
	return true
}

func (c *converter) finishTimers(m *linkMembers, family kernel.Family) {
	longest := uint32(maxResponse)
	if m.out.Version != 0 {
		// A query of IGMPv2 has 8 bits of tenths, and one of MLDv1 16 bits of milliseconds.
		longest = map[kernel.Family]uint32{kernel.IPv4: 25, kernel.IPv6: 65}[family]
	}
	if m.query != nil {
		m.out.QueryInterval = c.atMost(m.query, m.query.values.number("SECONDS"), maxQuery)
	}
	query := cmp.Or(m.out.QueryInterval, defaultQuery)
	if m.response != nil {
		m.out.ResponseTime = c.seconds(m.response, min(longest, query))
	} else if query < defaultResponse {
		m.out.ResponseTime = query
		c.Remarkf(m.query.line, "query-max-response-time is lowered to %d s, since it cannot be above the interval", query)
	}
	if m.lastMember != nil {
		m.out.LastMember = c.seconds(m.lastMember, longest)
	}
	if robustness := cmp.Or(m.out.Robustness, defaultRobustness); m.count != nil && m.count.values.number("COUNT") != robustness {
		c.leaveOut(m.count, "mcastd sends as many as robustness-variable says, which is %d", robustness)
	}
}

// seconds rounds tenths up, so that no host gets less time than it had.
func (c *converter) seconds(s *statement, most uint32) uint32 {
	tenths := s.values.number("TENTHS")
	seconds := (tenths + 9) / 10
	if seconds > most {
		c.Remarkf(s.line, "lowered to %d s, the most that the version and the query interval allow", most)
	} else if tenths%10 != 0 {
		c.Remarkf(s.line, "raised to %d s: mcastd takes whole seconds", seconds)
	}
	return min(seconds, most)
}

// finishFilters makes one ACL of all filters, since a join must pass each.
func (c *converter) finishFilters(m *linkMembers, family kernel.Family) {
	all := permitAll
	var names []string
	add := func(name string, filter rules) { all, names = c.budget.choose(all, filter, nil), append(names, name) }
	for _, s := range m.boundaries {
		key := definitionKey{accessList, s.values["LIST"], family}
		if s.values.has("oil") {
			key.kind = prefixList
		}
		switch {
		case c.defined[key] == nil:
			c.leaveOut(s, "these files do not define the %s %s, and FRR then filters nothing", key.kind, key.name)
			continue
		case key.kind == prefixList:
			add(key.name, c.prefixRules(s, ofGroups))
		default:
			add(key.name, c.accessRules(s))
		}
		c.Remarkf(s.line, "converted for hosts' joins only: mcastd has no boundaries yet, so PIM Joins are not filtered")
	}
	for _, s := range m.filters {
		if s.values.has("MAP") {
			add(s.values["MAP"], c.routeMapRules(s))
		} else {
			add(s.values["LIST"], c.accessRules(s))
		}
	}
	if names != nil {
		zero := netip.PrefixFrom(migrate.AllGroups(family).Addr(), 0).Masked().Addr()
		m.out.GroupPolicy = c.addACL(strings.Join(names, "-and-"), family, c.budget.forJoins(all, zero))
	}
}

func (c *converter) addACL(name string, family kernel.Family, list []acl.Rule) string {
	// Finding a free name may compare the rules with those of every other ACL.
	if !c.budget.spend((len(c.Config.ACLs.List) + len(list)*lookupSteps*lookupSteps) * lookupSteps) {
		return name
	}
	return c.Config.AddACL(name, family, list)
}
