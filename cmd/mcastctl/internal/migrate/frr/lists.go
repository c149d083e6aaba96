package frr

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/kernel"
	"mcastd/protocols/acl"
)

// The kinds of definition, by their keywords.
const (
	prefixList = "prefix-list"
	accessList = "access-list"
	routeMap   = "route-map"
	bfdProfile = "profile"
)

type definitionKey struct {
	kind, name string
	// family is IPv4 for the kinds that serve both.
	family kernel.Family
}

// definition is a list, a route map or a BFD profile.
type definition struct {
	entries map[uint64]*statement
	last    uint64
	// flawed are the lines that name it and fit no entry.
	flawed []*statement
}

// definitions holds what multicast shares with FRR's other daemons.
type definitions struct {
	defined map[definitionKey]*definition
	clauses map[block][]*statement
	// lengthsCount is set for a release before 8.4. Those match a group against a prefix list as a route
	// of full length. Later ones ask only whether an entry's prefix holds it, whatever le and ge say.
	lengthsCount bool
}

func newDefinitions() definitions {
	return definitions{defined: map[definitionKey]*definition{}, clauses: map[block][]*statement{}}
}

func (c *converter) version(s *statement) {
	var major, minor int
	_, err := fmt.Sscanf(s.values["VERSION"], "%d.%d", &major, &minor)
	c.lengthsCount = err == nil && (major < 8 || major == 8 && minor < 4)
}

func (c *converter) define(s *statement) {
	kinds := []string{prefixList, accessList, routeMap, bfdProfile}
	key := definitionKey{kinds[slices.IndexFunc(kinds, s.values.has)], s.values["NAME"], s.family}
	d := c.defined[key]
	if d == nil {
		d = &definition{entries: map[uint64]*statement{}}
		c.defined[key] = d
	}
	if s.values.has(ownLine) {
		d.flawed = append(d.flawed, s)
		return
	}
	sequence := cmp.Or(uint64(s.values.number("SEQ")), d.last+5)
	d.entries[sequence], d.last = s, max(d.last, sequence)
}

func (c *converter) clause(s *statement) { c.clauses[s.block] = append(c.clauses[s.block], s) }

// entries returns those of the definition that a statement uses, in order.
func (c *converter) entries(user *statement, key definitionKey) (entries []*statement) {
	d := c.defined[key]
	if d == nil {
		c.Remarkf(user.line, "these files do not define the %s %s, so it permits nothing", key.kind, key.name)
		return nil
	}
	if !c.budget.spend((len(d.entries) + len(d.flawed)) * lookupSteps * lookupSteps) {
		return nil
	}
	for _, s := range d.flawed {
		c.leaveOut(s, "multicast uses this list, and FRR 8 to 10 have no such entry")
	}
	for _, sequence := range slices.Sorted(maps.Keys(d.entries)) {
		entries = append(entries, d.entries[sequence])
	}
	return entries
}

// prefixRole is what a prefix list is asked about.
type prefixRole int

const (
	ofGroups prefixRole = iota
	ofSources
	// ofRP is groups, for which le and ge count in no release.
	ofRP
)

// prefixRules returns the prefix list that a statement names.
func (c *converter) prefixRules(user *statement, role prefixRole) (list rules) {
	for _, s := range c.entries(user, definitionKey{prefixList, user.values["LIST"], user.family}) {
		prefix := s.values.prefix("PREFIX")
		if c.lengthsCount && role != ofRP && !matchesFullLength(s.values) {
			c.leaveOut(s, "before FRR 8.4, which the line frr version names, it matches no group without le %d", prefix.Addr().BitLen())
			continue
		}
		if role == ofSources {
			list = append(list, acl.Rule{Source: prefix, Permit: s.values.has("permit")})
		} else if matchesGroups(prefix) {
			list = append(list, acl.Rule{Group: prefix, Permit: s.values.has("permit")})
		}
	}
	return c.budget.simplify(list)
}

func matchesFullLength(entry values) bool {
	prefix := entry.prefix("PREFIX")
	if le := int(entry.number("LE")); le != 0 {
		return le >= prefix.Addr().BitLen()
	}
	return entry.has("any") || entry.number("GE") != 0 || prefix.IsSingleIP()
}

func matchesGroups(prefix netip.Prefix) bool {
	return !prefix.IsValid() || prefix.Overlaps(migrate.AllGroups(migrate.FamilyOf(prefix.Addr())))
}

// accessRules returns the access list that a statement names. An entry with one address matches the group.
func (c *converter) accessRules(user *statement) (list rules) {
	for _, s := range c.entries(user, definitionKey{accessList, user.values["LIST"], user.family}) {
		v := s.values
		sources := wildcardPrefixes(v.address("SOURCE"), v.address("SOURCEMASK"))
		groups := wildcardPrefixes(v.address("GROUP"), v.address("GROUPMASK"))
		if v.has("PREFIX") {
			groups[0] = v.prefix("PREFIX")
		}
		if v.has("exact-match") && !groups[0].IsSingleIP() {
			continue // A group has the full length.
		}
		if sources == nil || groups == nil {
			c.leaveOut(s, "a wildcard mask stands for more than %d prefixes", 1<<maxWildBits)
		}
		if !c.budget.spend(len(sources) * len(groups) * lookupSteps * lookupSteps) {
			return nil
		}
		for _, group := range slices.DeleteFunc(groups, func(group netip.Prefix) bool { return !matchesGroups(group) }) {
			for _, source := range sources {
				list = append(list, acl.Rule{Source: source, Group: group, Permit: v.has("permit")})
			}
		}
	}
	return c.budget.simplify(list)
}

// routeMapRules returns the route map that a statement names, as it judges joins on that interface.
func (c *converter) routeMapRules(user *statement) (list rules) {
	name := user.values["MAP"]
	for _, entry := range slices.Backward(c.entries(user, definitionKey{routeMap, name, kernel.IPv4})) {
		condition := permitAll
		for _, clause := range c.clauses[block{kind: routeMapBlock, name: name, sequence: entry.values["SEQ"]}] {
			condition = c.budget.choose(condition, c.clauseRules(clause, user), nil)
		}
		list = c.budget.choose(condition, rules{{Permit: entry.values.has("permit")}}, list)
	}
	return list
}

func (c *converter) clauseRules(clause, user *statement) rules {
	switch v := clause.values; {
	case !c.budget.spend(lookupSteps * lookupSteps):
		return nil
	case v.has(ownLine):
		c.leaveOut(clause, "a filter of joins is converted with only the matches of multicast-group, multicast-source and multicast-interface")
		return permitAll
	case v.has("INTERFACE"):
		return rules{{Permit: v["INTERFACE"] == user.block.name}}
	case clause.family != user.family:
		return permitAll // pimd and pim6d each know the matches of their own family only.
	case v.has("LIST") && v.has("multicast-group"):
		return c.prefixRules(clause, ofGroups)
	case v.has("LIST"):
		return c.prefixRules(clause, ofSources)
	case v.has("multicast-group"):
		return rules{{Group: migrate.Host(v.address("ADDRESS")), Permit: true}}
	default:
		return rules{{Source: migrate.Host(v.address("ADDRESS")), Permit: true}}
	}
}
