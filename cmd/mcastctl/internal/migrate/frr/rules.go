package frr

import (
	"net/netip"
	"slices"

	"mcastd/protocols/acl"
)

// rules is a filter: the first rule that matches decides, and no match denies. An invalid prefix
// matches every address.
type rules []acl.Rule

var permitAll = rules{{Permit: true}}

// narrower returns what two prefixes share, which is one of them or nothing.
func narrower(a, b netip.Prefix) (netip.Prefix, bool) {
	if a.Bits() < b.Bits() {
		a, b = b, a
	}
	return a, covers(b, a)
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= 0 || outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}

// within returns a rule for only the flows that the region matches too.
func within(rule, region acl.Rule) (acl.Rule, bool) {
	source, sources := narrower(rule.Source, region.Source)
	group, groups := narrower(rule.Group, region.Group)
	return acl.Rule{Source: source, Group: group, Permit: rule.Permit}, sources && groups
}

// choose returns the filter that asks then about the flows that the condition permits, and otherwise
// about the others.
func (b *budget) choose(condition, then, otherwise rules) rules {
	var chosen rules
	for _, region := range b.simplify(condition) {
		branch := otherwise
		if region.Permit {
			branch = then
		}
		if !b.spend(len(branch) * lookupSteps * lookupSteps) {
			return nil
		}
		for _, rule := range branch {
			if rule, ok := within(rule, region); ok {
				chosen = append(chosen, rule)
			}
		}
		chosen = append(chosen, acl.Rule{Source: region.Source, Group: region.Group})
	}
	return b.simplify(append(chosen, otherwise...))
}

// simplify removes the rules that an earlier one hides, and the denials that no later rule would permit.
func (b *budget) simplify(all rules) rules {
	if !b.spend(min(len(all), 1<<15) * min(len(all), 1<<15)) {
		return nil
	}
	var visible, needed rules
	for _, rule := range all {
		hides := func(earlier acl.Rule) bool {
			return covers(earlier.Group, rule.Group) && covers(earlier.Source, rule.Source)
		}
		if !slices.ContainsFunc(visible, hides) {
			visible = append(visible, rule)
		}
	}
	for i, rule := range visible {
		permitsSome := func(later acl.Rule) bool {
			_, overlap := within(later, rule)
			return later.Permit && overlap
		}
		if rule.Permit || slices.ContainsFunc(visible[i+1:], permitsSome) {
			needed = append(needed, rule)
		}
	}
	return needed
}

// forJoins keeps the meaning of a filter of hosts' joins. FRR judges an any-source join as one of the source
// 0.0.0.0 or ::, where mcastd asks only the rules that name no source. If that makes a difference, the
// result decides all real sources first, as the two halves of the address space.
func (b *budget) forJoins(all rules, zero netip.Addr) rules {
	if !slices.ContainsFunc(all, func(rule acl.Rule) bool { return rule.Source.Bits() > 0 && rule.Source.Contains(zero) }) {
		return all
	}
	var anySource rules
	for _, rule := range all {
		if rule.Source.Bits() <= 0 || rule.Source.Contains(zero) {
			anySource = append(anySource, acl.Rule{Group: rule.Group, Permit: rule.Permit})
		}
	}
	top := zero.AsSlice()
	top[0] = 0x80
	upper, _ := netip.AddrFromSlice(top)
	halves := rules{{Source: netip.PrefixFrom(zero, 1), Permit: true}, {Source: netip.PrefixFrom(upper, 1), Permit: true}}
	return b.choose(halves, all, anySource)
}

// maxWildBits bounds the bits of a wildcard mask that are not at its end. Each doubles the prefixes.
const maxWildBits = 6

// wildcardPrefixes returns the prefixes that an address and a wildcard mask match, or none if there are
// too many. With no mask the address matches itself, and with no address everything matches.
func wildcardPrefixes(address, mask netip.Addr) []netip.Prefix {
	if !mask.IsValid() {
		return []netip.Prefix{netip.PrefixFrom(address, address.BitLen())}
	}
	maskBytes, length := mask.AsSlice(), address.BitLen()
	wild := func(bit int) bool { return maskBytes[bit/8]&(0x80>>(bit%8)) != 0 }
	for length > 0 && wild(length-1) {
		length--
	}
	prefixes := []netip.Prefix{netip.PrefixFrom(address, length).Masked()}
	for bit := range length {
		if !wild(bit) {
			continue
		}
		if len(prefixes) == 1<<maxWildBits {
			return nil
		}
		for _, prefix := range prefixes {
			bytes := prefix.Addr().AsSlice()
			bytes[bit/8] ^= 0x80 >> (bit % 8)
			flipped, _ := netip.AddrFromSlice(bytes)
			prefixes = append(prefixes, netip.PrefixFrom(flipped, length))
		}
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return prefixes
}
