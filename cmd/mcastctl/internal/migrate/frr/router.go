package frr

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/kernel"
	"mcastd/protocols/acl"
)

// router is what router pim or router pim6 holds.
type router struct {
	family kernel.Family
	out    migrate.PIMFamily
	// used is set if the family needs an entry.
	used         bool
	joinInterval uint32
	joinLine     *statement
	ssm          *acl.Policy
	staticRPs    []*statement
	bsr, rp      *statement
	rpGroups     []*statement
}

func (r *router) ssmRange() *acl.Policy { return cmp.Or(r.ssm, acl.DefaultSSMRange(r.family)) }
func (r *router) hasCandidate() bool    { return r.bsr != nil || r.rp != nil || r.rpGroups != nil }

func (c *converter) router(s *statement) *router {
	r := c.routers[s.family]
	r.used = true
	return r
}

func (c *converter) familyJoinInterval(s *statement) {
	r := c.routers[s.family]
	r.joinInterval, r.joinLine = c.period(s), s
}

func (c *converter) ssmRange(s *statement) {
	r := c.router(s)
	r.ssm = &acl.Policy{Rules: c.prefixRules(s, ofGroups)}
	r.out.Sparse.SSM.Range = c.addACL(s.values["LIST"], s.family, r.ssm.Rules)
}

func (c *converter) sptSwitch(s *statement) {
	policy := &migrate.Policy{}
	if s.values.has("LIST") {
		policy.Name = c.addACL(s.values["LIST"], s.family, c.prefixRules(s, ofGroups))
	}
	c.router(s).out.Sparse.ASM.SPTSwitch.Infinity = policy
}

// namesGroups reports whether a statement's range, if it has one, is multicast, and remarks if not.
func (c *converter) namesGroups(s *statement) bool {
	if s.values.has("RANGE") && !migrate.IsGroups(s.values.prefix("RANGE")) {
		c.leaveOut(s, "%s is not a range of groups", s.values["RANGE"])
		return false
	}
	return true
}

func (c *converter) staticRP(s *statement) {
	if c.routable(s, "ADDRESS") && c.namesGroups(s) {
		r := c.router(s)
		r.staticRPs = append(r.staticRPs, s)
	}
}

func (c *converter) candidateBSR(s *statement) {
	r := c.router(s)
	r.bsr = merged(r.bsr, s)
}

func (c *converter) candidateRP(s *statement) {
	if r := c.router(s); s.no {
		r.rp, r.rpGroups = nil, nil
	} else {
		r.rp = merged(r.rp, s)
	}
}

// merged keeps the numbers of an earlier line that a later one does not give, as FRR does.
func merged(earlier, later *statement) *statement {
	if earlier != nil {
		for _, name := range []string{"PRIORITY", "SECONDS"} {
			later.values[name] = cmp.Or(later.values[name], earlier.values[name])
		}
	}
	return later
}

func (c *converter) candidateGroup(s *statement) {
	if c.namesGroups(s) {
		r := c.router(s)
		r.rpGroups = append(r.rpGroups, s)
	}
}

func (c *converter) finishRouters() {
	for _, family := range families {
		r := c.routers[family]
		c.finishStaticRPs(r)
		c.finishCandidateBSR(r)
		c.finishCandidateRP(r)
		if pim := &c.Config.Routing.Protocols.PIM; r.used {
			pim.Families = append(pim.Families, &r.out)
		}
		if r.joinLine != nil && !slices.ContainsFunc(c.names, func(name string) bool { return c.links[linkKey{name, family}].pim.enabled }) {
			c.leaveOut(r.joinLine, "mcastd sets it on each interface, and none runs PIM")
		}
	}
}

// rangeRules permits the ranges of some statements. The longest come first, so that each matches with
// its own length.
func rangeRules(statements []*statement) (list rules) {
	for _, s := range statements {
		list = append(list, acl.Rule{Group: s.values.prefix("RANGE"), Permit: true})
	}
	slices.SortFunc(list, func(a, b acl.Rule) int {
		return cmp.Or(cmp.Compare(b.Group.Bits(), a.Group.Bits()), a.Group.Compare(b.Group))
	})
	return slices.Compact(list)
}

func (c *converter) finishStaticRPs(r *router) {
	byAddress, byRange := map[netip.Addr][]*statement{}, map[netip.Prefix]netip.Addr{}
	for _, s := range r.staticRPs {
		address, groups := s.values.address("ADDRESS"), s.values.prefix("RANGE")
		switch others, owner := byAddress[address], byRange[groups]; {
		case others != nil && others[0].values.has("LIST") != s.values.has("LIST"):
			c.leaveOut(s, "FRR takes either ranges or a prefix list for one RP")
		case groups.IsValid() && owner.IsValid() && owner != address:
			c.leaveOut(s, "the range has the RP %v already, and FRR refuses a second", owner)
		default:
			byAddress[address], byRange[groups] = append(others, s), address
		}
	}
	list, owners := &r.out.RP.Static.IPv4, map[netip.Prefix]netip.Addr{}
	if r.family == kernel.IPv6 {
		list = &r.out.RP.Static.IPv6
	}
	for _, address := range slices.SortedFunc(maps.Keys(byAddress), netip.Addr.Compare) {
		first, entry := byAddress[address][0], migrate.StaticRP{Address: address.String()}
		name, groups := "rp-"+entry.Address, rangeRules(byAddress[address])
		if first.values.has("LIST") {
			name, groups = first.values["LIST"], c.prefixRules(first, ofRP)
		}
		if !slices.Equal(groups, rules{{Group: migrate.AllGroups(r.family), Permit: true}}) {
			entry.Groups.Name = c.addACL(name, r.family, groups)
		}
		*list = append(*list, entry)
		c.remarkOnTies(r, first, groups, owners)
	}
}

// remarkOnTies tells where mcastd may choose another RP than FRR. owners has the ranges of the RPs so far.
func (c *converter) remarkOnTies(r *router, s *statement, groups rules, owners map[netip.Prefix]netip.Addr) {
	for _, rule := range groups {
		if !rule.Permit {
			continue
		}
		groups, _ := narrower(rule.Group, migrate.AllGroups(r.family))
		if other, taken := owners[groups]; taken && other != s.values.address("ADDRESS") {
			c.Remarkf(s.line, "%v is the RP of %v too: mcastd takes the higher address, and FRR may not", other, groups)
		}
		owners[groups] = s.values.address("ADDRESS")
	}
	if r.hasCandidate() {
		c.Remarkf(s.line, "for the same range, mcastd prefers a BSR's RP and FRR this one; override puts it before all of a BSR's")
	}
}

// candidateSource returns the address or else the interface that a candidate goes by. FRR takes the
// highest address, so where the files give several, that one is named.
func (c *converter) candidateSource(s *statement) (address, name string, ok bool) {
	if s.values.has("ADDRESS") {
		return s.values["ADDRESS"], "", c.routable(s, "ADDRESS")
	}
	name = cmp.Or(s.values["INTERFACE"], "lo")
	if err := checkLinkName(name); err != nil {
		c.leaveOut(s, "%v", err)
		return "", "", false
	}
	var addresses []netip.Addr
	for key, l := range c.links {
		if key.family == s.family && (key.name == name || s.values.has("any")) {
			addresses = append(addresses, l.addresses...)
		}
	}
	if len(addresses) > 1 || len(addresses) == 1 && s.values.has("any") {
		address, name = slices.MaxFunc(addresses, netip.Addr.Compare).String(), ""
	} else {
		c.Config.Declare(name, s.family)
	}
	if s.values.has("any") {
		c.Remarkf(s.line, "converted with %s: mcastd does not choose among all interfaces", address+name)
	}
	return address, name, true
}

func (c *converter) finishCandidateBSR(r *router) {
	if r.bsr == nil {
		return
	}
	address, name, ok := c.candidateSource(r.bsr)
	if !ok {
		return
	}
	// FRR always announces the hash mask lengths that RFC 5059 recommends.
	candidate := &migrate.CandidateBSR{Interface: name, IPv4: address, HashMask: 30, Priority: r.bsr.values.optional("PRIORITY")}
	if r.family == kernel.IPv6 {
		candidate.IPv4, candidate.IPv6, candidate.HashMask = "", address, 126
	}
	r.out.RP.BSR.Candidate = candidate
}

const maxAdvertisementPeriod = 3600

func (c *converter) finishCandidateRP(r *router) {
	if r.rp == nil && r.rpGroups == nil {
		return
	}
	// In FRR a group alone makes a candidate, with the defaults.
	s := r.rp
	if s == nil {
		s = r.rpGroups[0]
	}
	address, name, ok := c.candidateSource(s)
	if !ok {
		for _, group := range r.rpGroups {
			c.leaveOut(group, "the candidate RP is left out")
		}
		return
	}
	candidates, bsr := []migrate.CandidateRP{{Interface: name, Address: address, Priority: s.values.optional("PRIORITY")}}, &r.out.RP.BSR
	if r.rpGroups != nil {
		candidates[0].Groups = c.addACL("candidate-rp-"+r.family.String(), r.family, rangeRules(r.rpGroups))
	}
	bsr.Timers.Advertisement = c.atMost(s, s.values.number("SECONDS"), maxAdvertisementPeriod)
	switch {
	case name != "":
		bsr.RPs.Interface = candidates
	case r.family == kernel.IPv4:
		bsr.RPs.IPv4 = candidates
	default:
		bsr.RPs.IPv6 = candidates
	}
}
