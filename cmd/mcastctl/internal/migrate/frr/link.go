package frr

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"strings"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/kernel"
)

type linkKey struct {
	name   string
	family kernel.Family
}

// link is an interface in one family.
type link struct {
	addresses []netip.Addr
	pim       linkPIM
	members   linkMembers
}

type linkPIM struct {
	enabled bool
	out     migrate.PIMLink
	// settings are the lines that count only if PIM is enabled.
	settings []*statement
	// onlyDense is the line that asks for no sparse mode.
	onlyDense *statement
}

func checkLinkName(name string) error {
	if strings.HasPrefix(name, "pimreg") || strings.HasPrefix(name, "pim6reg") || name == "ipmr-lo" {
		return errors.New("the interface is pimd's own, and mcastd needs none for it")
	}
	return migrate.CheckInterfaceName(name)
}

func (c *converter) link(s *statement) *link {
	name := s.block.name
	if c.links[linkKey{name, s.family}] == nil {
		c.names = append(c.names, name)
		for _, family := range families {
			c.links[linkKey{name, family}] = &link{}
		}
	}
	return c.links[linkKey{name, s.family}]
}

// linkAddress notes an address for a candidate BSR or RP to choose. zebra goes on setting it.
func (c *converter) linkAddress(s *statement) {
	if prefix, err := netip.ParsePrefix(s.values["ADDRESS"]); err == nil && migrate.IsRoutable(prefix.Addr()) {
		l := c.link(s)
		l.addresses = append(l.addresses, prefix.Addr())
	}
}

func (c *converter) staticRoute(s *statement) {
	v := s.values
	if err := c.Config.AddRoute(migrate.Host(v.address("SOURCE")), migrate.Host(v.address("GROUP")), s.block.name, v["OUT"]); err != nil {
		c.leaveOut(s, "%v", err)
	}
}

func (c *converter) enablePIM(s *statement) {
	l := c.link(s)
	if s.no {
		// FRR keeps the settings for as long as the interface runs either protocol.
		if l.pim.enabled, l.pim.settings = false, nil; !l.members.enabled {
			l.pim = linkPIM{}
		}
		return
	}
	l.pim.enabled, l.pim.out.Dense, l.pim.onlyDense = true, nil, nil
	if s.values.has("dm") || s.values.has("sm-dm") {
		l.pim.out.Dense = &migrate.Presence{}
	}
	// FRR carries SSM in every mode, for which mcastd needs sm.
	if s.values.has("dm") {
		l.pim.onlyDense = s
	}
}

func pimSetting(set func(*migrate.PIMLink, *statement)) func(*converter, *statement) {
	return func(c *converter, s *statement) { set(c.pimOf(s), s) }
}

func (c *converter) pimOf(s *statement) *migrate.PIMLink {
	pim := &c.link(s).pim
	pim.settings = append(pim.settings, s)
	return &pim.out
}

func drPriority(l *migrate.PIMLink, s *statement)   { l.DRPriority = s.values.optional("PRIORITY") }
func joinInterval(l *migrate.PIMLink, s *statement) { l.JoinInterval = s.values.number("SECONDS") }

func overrideInterval(l *migrate.PIMLink, s *statement) {
	l.OverrideInterval = s.values.optional("MILLISECONDS")
}

// maxPeriod is the longest interval whose holdtime of 3.5 intervals fits a message (RFC 7761 §4.11).
const maxPeriod = 18724

func (c *converter) period(s *statement) uint32 {
	seconds := s.values.number("SECONDS")
	if seconds > maxPeriod {
		c.Remarkf(s.line, "lowered to %d s, so that the holdtime fits in a message", maxPeriod)
	}
	return min(seconds, maxPeriod)
}

// implyPIM is pimOf for a line that in FRR also turns PIM on, unless the interface runs IGMP or MLD.
func (c *converter) implyPIM(s *statement) *migrate.PIMLink {
	l := c.link(s)
	l.pim.enabled = l.pim.enabled || !s.no && !l.members.enabled
	return c.pimOf(s)
}

func (c *converter) passive(s *statement) {
	c.link(s).pim.enabled = true
	c.pimOf(s).Sparse.Passive = true
}

func (c *converter) bsm(s *statement) { c.implyPIM(s).BSRBorder = s.no }

func (c *converter) unicastBSM(s *statement) {
	if s.no {
		c.leaveOut(s, "mcastd takes a unicast Bootstrap message when it starts, and sends none")
	} else {
		c.implyPIM(s)
	}
}

func (c *converter) hello(s *statement) {
	out := c.implyPIM(s)
	out.HelloInterval, out.HelloHoldtime = c.period(s), s.values.number("HOLD")
	if s.values.has("HOLD") && out.HelloHoldtime <= out.HelloInterval {
		c.Remarkf(s.line, "the holdtime is left out: it must be above the interval")
		out.HelloHoldtime = 0
	}
}

// bfdDefault is FRR's interval in milliseconds. The multiplier is 3 in both.
const bfdDefault = 300

func (c *converter) bfd(s *statement) {
	if s.no {
		c.link(s).pim.out.BFD = migrate.BFD{}
		return
	}
	out, timers := c.implyPIM(s), s.values
	if name := s.values["PROFILE"]; name != "" {
		timers = c.profileTimers(s, name)
	} else if out.BFD.Enabled && !timers.has("MULTIPLIER") {
		return
	}
	out.BFD = migrate.BFD{
		Enabled: true, Multiplier: timers.number("MULTIPLIER"),
		Receive: 1000 * cmp.Or(timers.number("RECEIVE"), bfdDefault), Transmit: 1000 * cmp.Or(timers.number("TRANSMIT"), bfdDefault),
	}
	if out.BFD.Receive == out.BFD.Transmit {
		out.BFD.Both, out.BFD.Receive, out.BFD.Transmit = out.BFD.Receive, 0, 0
	}
}

func (c *converter) profileTimers(user *statement, name string) values {
	timers, clauses := values{}, c.clauses[block{kind: profileBlock, name: name}]
	if c.defined[definitionKey{bfdProfile, name, kernel.IPv4}] == nil {
		c.Remarkf(user.line, "these files do not define the profile %s, so BFD has FRR's default timers", name)
	}
	if !c.budget.spend(len(clauses) * lookupSteps * lookupSteps) {
		return timers
	}
	for _, s := range clauses {
		if s.values.has(ownLine) {
			c.leaveOut(s, "PIM uses this profile, and mcastd takes only its multiplier and its two intervals")
		}
		maps.Copy(timers, s.values)
	}
	return timers
}

// finishLinks writes the interfaces of PIM, IGMP and MLD.
func (c *converter) finishLinks() {
	members := map[kernel.Family][]*migrate.MemberInterface{}
	for _, name := range c.names {
		entry := migrate.PIMInterface{Name: name}
		for _, family := range families {
			l := c.links[linkKey{name, family}]
			if c.finishPIM(&l.pim, c.routers[family]) {
				c.Config.Declare(name, family)
				entry.Families = append(entry.Families, &l.pim.out)
			}
			if s := l.members.implied; s != nil && l.pim.enabled {
				c.Remarkf(s.line, "it turns the querier on, as it does when FRR loads this file; a running FRR that shows this has it off")
			}
			if c.finishMembers(&l.members, c.routers[family]) {
				l.members.out.Name = name
				members[family] = append(members[family], &l.members.out)
			}
		}
		if list := &c.Config.Routing.Protocols.PIM.Interfaces.List; entry.Families != nil {
			*list = append(*list, entry)
		}
	}
	for _, family := range families {
		c.Config.AddMembership(family, members[family])
	}
}

func (c *converter) finishPIM(pim *linkPIM, r *router) bool {
	if !pim.enabled {
		for _, s := range pim.settings {
			c.leaveOut(s, "PIM is not enabled on the interface")
		}
		return false
	}
	r.used = true
	pim.out.Family, pim.out.JoinInterval = r.family.String(), cmp.Or(pim.out.JoinInterval, r.joinInterval)
	if pim.out.Dense != nil {
		r.out.Dense = pim.out.Dense
	}
	if pim.onlyDense != nil && (len(r.staticRPs) > 0 || r.hasCandidate()) {
		c.Remarkf(pim.onlyDense.line, "converted as sm-dm: in mcastd, a group that has an RP is sparse on every interface")
	}
	return true
}
