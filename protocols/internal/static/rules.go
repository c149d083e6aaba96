package static

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// rule is a route whose incoming interface is up, in the kernel's terms. Routes with the same match and
// incoming interface make one rule, under the first of their names.
type rule struct {
	name string
	match
	in  kernel.LinkIndex
	out []kernel.LinkIndex
}

// lengths are those of a match's prefixes.
type lengths struct{ group, source int }

func (m match) lengths() lengths { return lengths{m.group.Bits(), m.source.Bits()} }

// compare puts the more specific first.
func (l lengths) compare(other lengths) int {
	return cmp.Or(other.group-l.group, other.source-l.source)
}

// exact reports whether the match is one flow.
func (m match) exact() bool { return m.group.IsSingleIP() && m.source.IsSingleIP() }

func (m match) anySource() bool { return m.source.Bits() == 0 }

// rules finds the rule of a flow with one map lookup for each pair of lengths in use.
type rules struct {
	byMatch map[match][]*rule
	groups  map[netip.Prefix]struct{}
	// lengths has the most specific first.
	lengths []lengths
}

func compile(routes []route, ports *ports) rules {
	all := rules{byMatch: make(map[match][]*rule), groups: make(map[netip.Prefix]struct{})}
	for _, r := range routes {
		in := ports.of(r, r.in).link
		if in == nil {
			continue
		}
		its := arrivingOn(all.byMatch[r.match], in.Index)
		if its == nil {
			its = &rule{name: r.name, match: r.match, in: in.Index}
			all.byMatch[r.match] = append(all.byMatch[r.match], its)
		}
		for _, name := range r.out {
			if out := ports.of(r, name).link; out != nil && out != in && !slices.Contains(its.out, out.Index) {
				its.out = append(its.out, out.Index)
			}
		}
		all.groups[r.group] = struct{}{}
		if at, found := slices.BinarySearchFunc(all.lengths, r.lengths(), lengths.compare); !found {
			all.lengths = slices.Insert(all.lengths, at, r.lengths())
		}
	}
	return all
}

func (all *rules) equal(other *rules) bool {
	same := func(a, b *rule) bool { return a.name == b.name && a.in == b.in && slices.Equal(a.out, b.out) }
	return maps.EqualFunc(all.byMatch, other.byMatch, func(a, b []*rule) bool { return slices.EqualFunc(a, b, same) })
}

func arrivingOn(candidates []*rule, link kernel.LinkIndex) *rule {
	if at := slices.IndexFunc(candidates, func(r *rule) bool { return r.in == link }); at >= 0 {
		return candidates[at]
	}
	return nil
}

// choose returns the most specific rule for a flow that arrives on the link. Failing that it returns the
// most specific of another link, or nil. A rule for exactly this flow is never passed over for a range.
func (all *rules) choose(flow forward.Flow, arrival kernel.LinkIndex) (elsewhere *rule) {
	for _, l := range all.lengths {
		group, _ := flow.Group.Prefix(l.group) // The flow is of the rules' family.
		source, _ := flow.Source.Prefix(l.source)
		candidates := all.byMatch[match{group, source}]
		if here := arrivingOn(candidates, arrival); here != nil {
			return here
		}
		if len(candidates) > 0 && elsewhere == nil {
			if elsewhere = candidates[0]; elsewhere.exact() {
				break
			}
		}
	}
	return elsewhere
}

// cover reports whether any rule is for the group.
func (all *rules) cover(group netip.Addr) bool {
	return slices.ContainsFunc(all.lengths, func(l lengths) bool {
		prefix, _ := group.Prefix(l.group) // As in choose.
		_, found := all.groups[prefix]
		return found
	})
}

// single returns, in the order of their flows, the exact rules that have no rival on another link.
func (all *rules) single() (list []*rule) {
	for m, candidates := range all.byMatch {
		if m.exact() && len(candidates) == 1 {
			list = append(list, candidates[0])
		}
	}
	slices.SortFunc(list, func(a, b *rule) int { return a.flow().Compare(b.flow()) })
	return list
}

func (m match) flow() forward.Flow {
	return forward.Flow{Source: m.source.Addr(), Group: m.group.Addr()}
}
