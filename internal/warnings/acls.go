package warnings

import (
	"net/netip"
	"slices"
	"strings"
)

// use is what a policy leaf asks of its ACL.
type use struct {
	// noSource and noGroup say that the question has none, so an entry which names one never matches.
	noSource, noGroup bool
	// filter says that to deny everything is a way to use it.
	filter bool
}

// uses has the leaves that name an ACL, by their names or else by their parents' and theirs.
var uses = map[string]use{
	"policy-name":          {noSource: true},
	"infinity/policy-name": {},
	"range-policy":         {noSource: true, filter: true},
	"prefix-policy":        {noGroup: true},
	"ssm-map-group-policy": {},
	"group-policy":         {filter: true},
	"source-policy":        {filter: true},
	"sa-filter/in":         {filter: true},
	"sa-filter/out":        {filter: true},
}

// entry is one ACE. A network that is not given is invalid, and matches everything.
type entry struct {
	source, group netip.Prefix
	accept        bool
}

func (f *finder) acls() {
	routing := f.root.get("routing")
	if !routing.exists() {
		return
	}
	byName := map[string]node{}
	for _, acl := range f.root.all("acls/acl") {
		byName[acl.text("name")] = acl
	}
	type question struct {
		acl    string
		use    use
		family family
	}
	asked := map[question]bool{}
	for leaf := range routing.leaves() {
		u, names := uses[leaf.Node.Parent.Name+"/"+leaf.Node.Name]
		if !names {
			u, names = uses[leaf.Node.Name]
		}
		if !names {
			continue
		}
		if q := (question{leaf.Value.Text, u, familyOf(leaf)}); !asked[q] {
			asked[q] = true
			if why := u.permitsNothing(entriesOf(byName[q.acl]), q.family); why != "" {
				f.warn(leaf, "the ACL %q permits nothing here: %s", q.acl, why)
			}
		}
	}
}

func familyOf(leaf node) family {
	for n := leaf.parent; n != nil; n = n.parent {
		if n.Node.Name == ipv6.members || n.Node.Name == "address-family" && n.text("address-family") == "ietf-routing:ipv6" {
			return ipv6
		}
	}
	return ipv4
}

func entriesOf(acl node) (entries []entry) {
	for _, ace := range acl.all("aces/ace") {
		e := entry{accept: strings.HasSuffix(ace.text("actions/forwarding"), ":accept")}
		for _, family := range families {
			if matches := ace.get("matches/" + family.name); matches.exists() {
				// One that is not set stays invalid.
				e.source, _ = netip.ParsePrefix(matches.text("source-" + family.name + "-network"))
				e.group, _ = netip.ParsePrefix(matches.text("destination-" + family.name + "-network"))
			}
		}
		entries = append(entries, e)
	}
	return entries
}

// permitsNothing returns the reason, or "" if the ACL permits something or plainly means not to.
func (u use) permitsNothing(entries []entry, family family) string {
	groups := netip.MustParsePrefix("224.0.0.0/4")
	if family == ipv6 {
		groups = netip.MustParsePrefix("ff00::/8")
	}
	why := ""
	for i, e := range entries {
		if !e.accept {
			continue
		}
		fault := u.neverMatches(e, groups)
		if fault == "" && slices.ContainsFunc(entries[:i], func(earlier entry) bool { return !earlier.accept && earlier.covers(e, groups) }) {
			fault = "what it accepts is denied by an earlier entry, and the first match decides"
		}
		if fault == "" {
			return ""
		}
		why = fault
	}
	switch {
	case why != "":
		return why
	case len(entries) == 0:
		return "it has no entries, and what matches none is denied"
	case u.filter && entries[len(entries)-1].covers(entry{}, groups):
		return ""
	}
	return "it only denies, and what matches no entry is denied too: end it with an entry that accepts"
}

func (u use) neverMatches(e entry, groups netip.Prefix) string {
	foreign := func(network netip.Prefix) bool {
		return network.IsValid() && network.Addr().Is4() != groups.Addr().Is4()
	}
	switch {
	case foreign(e.source) || foreign(e.group):
		return "its networks are of the other address family"
	case u.noGroup && e.group.Bits() > 0:
		return "the RP is matched by the source network, and an entry with a destination network is skipped"
	case e.source.IsValid() && covers(groups, e.source):
		return "its source network is multicast, and groups go in the destination network"
	case e.group.IsValid() && !e.group.Overlaps(groups):
		return "its destination network, which matches the group, is not multicast"
	case u.noSource && e.source.Bits() > 0:
		return "only groups are matched, so an entry with a source network is skipped"
	}
	return ""
}

// covers reports whether the entry matches all that another does.
func (e entry) covers(other entry, groups netip.Prefix) bool {
	return covers(e.source, other.source) && (covers(e.group, other.group) || covers(e.group, groups))
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= 0 || outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}
