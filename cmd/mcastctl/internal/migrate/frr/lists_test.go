package frr

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mcastd/models/schema"
	"mcastd/protocols/acl"
)

// judge says what FRR makes of a join, in which any source is all zeros.
type judge func(source, group netip.Addr) bool

// filters writes random filters, each with a judge that follows it entry by entry.
type filters struct {
	*rand.Rand
	text            strings.Builder
	ip              string
	old             bool
	sources, groups []netip.Addr
	names           int
}

func (f *filters) printf(format string, arguments ...any) {
	fmt.Fprintf(&f.text, format+"\n", arguments...)
}

func (f *filters) pick(addresses []netip.Addr) netip.Addr { return addresses[f.IntN(len(addresses))] }

func (f *filters) prefix(addresses []netip.Addr) netip.Prefix {
	address := f.pick(addresses)
	return netip.PrefixFrom(address, []int{0, 1, 8, 16, address.BitLen() - 2, address.BitLen()}[f.IntN(6)]).Masked()
}

// list writes entries in a random order. entry returns the words after the action, and when they match.
func (f *filters) list(format string, entry func() (string, judge)) (string, judge) {
	f.names++
	name, count := fmt.Sprint("l", f.names), 1+f.IntN(4)
	matches, permits := make([]judge, count), make([]bool, count)
	for _, i := range f.Perm(count) {
		var words string
		words, matches[i] = entry()
		permits[i] = f.IntN(3) > 0
		f.printf(format, name, i+1, map[bool]string{true: "permit", false: "deny"}[permits[i]], words)
	}
	return name, func(source, group netip.Addr) bool {
		first := slices.IndexFunc(matches, func(match judge) bool { return match(source, group) })
		return first >= 0 && permits[first]
	}
}

func (f *filters) prefixList(ofSources bool) (string, judge) {
	return f.list(f.ip+" prefix-list %s seq %d %s %s", func() (string, judge) {
		prefix := f.prefix(map[bool][]netip.Addr{true: f.sources, false: f.groups}[ofSources])
		words, full, low, high := prefix.String(), prefix.Addr().BitLen(), prefix.Bits(), prefix.Bits()
		if low < full && f.IntN(2) == 0 {
			low, high = low+1+f.IntN(full-low), full
			words += fmt.Sprint(" ge ", low)
		}
		if low < full && f.IntN(2) == 0 {
			high = []int{low + 1, full}[f.IntN(2)]
			words += fmt.Sprint(" le ", high)
		}
		return words, func(source, group netip.Addr) bool {
			return prefix.Contains(map[bool]netip.Addr{true: source, false: group}[ofSources]) && (!f.old || low <= full && full <= high)
		}
	})
}

func (f *filters) wildcard(addresses []netip.Addr) (string, func(netip.Addr) bool) {
	address := f.pick(addresses)
	want, mask := address.AsSlice(), make([]byte, address.BitLen()/8)
	mask[1], mask[len(mask)-1] = byte(f.IntN(2)), []byte{0, 2, 5, 255}[f.IntN(4)]
	wild, _ := netip.AddrFromSlice(mask)
	return fmt.Sprint(address, " ", wild), func(got netip.Addr) bool {
		for i, b := range got.AsSlice() {
			if b&^mask[i] != want[i]&^mask[i] {
				return false
			}
		}
		return true
	}
}

func (f *filters) accessList() (string, judge) {
	return f.list(strings.TrimPrefix(f.ip+" access-list %s seq %d %s %s", "ip "), func() (string, judge) {
		sources, hasSource := f.wildcard(f.sources)
		groups, hasGroup := f.wildcard(f.groups)
		switch prefix := f.prefix(f.groups); f.IntN(4) {
		case 0:
			return prefix.String(), func(_, group netip.Addr) bool { return prefix.Contains(group) }
		case 1:
			return groups, func(_, group netip.Addr) bool { return hasGroup(group) }
		case 2:
			return f.ip + " " + sources + " any", func(source, _ netip.Addr) bool { return hasSource(source) }
		default:
			return f.ip + " " + sources + " " + groups, func(source, group netip.Addr) bool { return hasSource(source) && hasGroup(group) }
		}
	})
}

func (f *filters) routeMap() (string, judge) {
	return f.list("route-map %[1]s %[3]s %[2]d%[4]s", func() (words string, matches judge) {
		var all []judge
		for _, what := range []string{"group", "source"} {
			if f.IntN(3) > 0 {
				name, permits := f.prefixList(what == "source")
				words, all = words+fmt.Sprintf("\nmatch %s multicast-%s prefix-list %s", f.ip, what, name), append(all, permits)
			}
		}
		if link := f.IntN(8); link < 2 {
			words, all = words+fmt.Sprint("\nmatch multicast-interface e", link), append(all, func(_, _ netip.Addr) bool { return link == 0 })
		}
		return words, func(source, group netip.Addr) bool {
			return !slices.ContainsFunc(all, func(match judge) bool { return !match(source, group) })
		}
	})
}

func addresses(text string) (all []netip.Addr) {
	for word := range strings.FieldsSeq(text) {
		all = append(all, netip.MustParseAddr(word))
	}
	return all
}

// The ACL is read back as the daemon reads it. FRR 8.4 and 10.7 were seen to ignore le and ge, with
// "show ip pim group-type".
func TestACLsJudgeJoinsAsFRRDoes(t *testing.T) {
	verdicts := map[bool]int{}
	for seed := range uint64(200) {
		f := &filters{Rand: rand.New(rand.NewPCG(seed, 0)), ip: "ip", old: seed%4 >= 2,
			sources: addresses("0.0.0.0 10.0.0.1 10.0.0.3 10.1.0.4 192.0.2.1"), groups: addresses("239.0.0.1 239.0.0.3 239.1.0.4 232.1.1.1 225.0.0.1")}
		protocol := "ip igmp"
		if seed%2 == 1 {
			f.ip, protocol = "ipv6", "ipv6 mld"
			f.sources, f.groups = addresses(":: 2001:db8::1 2001:db8::3 2000::4 fd00::1"), addresses("ff05::1 ff05::3 ff04::4 ff3e::1 ff0e::1")
		}
		f.printf("frr version %s", map[bool]string{true: "8.1", false: "8.4.4"}[f.old])
		list, listPermits := f.accessList()
		routeMap, mapPermits := f.routeMap()
		f.printf("interface e0\n%[1]s\n%[1]s access-list %[2]s\n%[1]s route-map %[3]s", protocol, list, routeMap)
		policy := policyOf(t, f.text.String())
		for _, source := range f.sources {
			for _, group := range f.groups {
				want, asked := listPermits(source, group) && mapPermits(source, group), source
				if verdicts[want]++; source.IsUnspecified() {
					asked = netip.Addr{}
				}
				if policy.Permits(asked, group) != want {
					t.Fatalf("seed %d: (%v,%v) should get %t from\n%s\nbut the ACL is %v", seed, source, group, want, &f.text, policy)
				}
			}
		}
	}
	if verdicts[true] < 200 || verdicts[false] < 200 {
		t.Errorf("the filters are too alike: %v", verdicts)
	}
}

func policyOf(t *testing.T, text string) *acl.Policy {
	t.Helper()
	result, err := Convert(files(text))
	if err != nil {
		t.Fatal(err)
	}
	_, asJSON, err := result.Config.Render()
	if err != nil {
		t.Fatal(err)
	}
	tree, err := schema.DecodeTree(asJSON)
	if err != nil {
		t.Fatal(err)
	}
	policy, err := acl.Resolve(tree.Model(), "", &result.Config.ACLs.List[0].Name)
	if err != nil {
		t.Fatal(err)
	}
	return policy
}
