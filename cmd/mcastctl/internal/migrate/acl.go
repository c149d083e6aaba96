package migrate

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"mcastd/kernel"
	"mcastd/protocols/acl"
)

// ACL is an entry of /acls.
type ACL struct {
	Name    string `yaml:"name"`
	Type    string `yaml:"type"`
	Entries struct {
		List []aclEntry `yaml:"ace,omitempty"`
	} `yaml:"aces,omitempty"`
}

type aclEntry struct {
	Name    string `yaml:"name"`
	Matches struct {
		IPv4 struct {
			Source string `yaml:"source-ipv4-network,omitempty"`
			Group  string `yaml:"destination-ipv4-network,omitempty"`
		} `yaml:"ipv4,omitempty"`
		IPv6 struct {
			Source string `yaml:"source-ipv6-network,omitempty"`
			Group  string `yaml:"destination-ipv6-network,omitempty"`
		} `yaml:"ipv6,omitempty"`
	} `yaml:"matches,omitempty"`
	Actions struct {
		Forwarding string `yaml:"forwarding"`
	} `yaml:"actions"`
}

type namedRules struct {
	family kernel.Family
	rules  []acl.Rule
}

// maxStem leaves room for a suffix in the 64 characters of an ACL's name.
const maxStem = 56

// AddACL returns the name of an ACL with the rules. It is the wanted name, with a number after it if
// that stands for other rules.
func (c *Config) AddACL(wanted string, family kernel.Family, rules []acl.Rule) string {
	stem := []rune(wanted)
	stem = slices.DeleteFunc(stem[:min(len(stem), maxStem)], func(r rune) bool { return !strconv.IsPrint(r) })
	if len(stem) == 0 {
		stem = []rune("acl")
	}
	name := string(stem)
	for n := 2; ; n++ {
		other, taken := c.aclRules[name]
		if !taken {
			break
		}
		if other.family == family && slices.Equal(other.rules, rules) {
			return name
		}
		name = fmt.Sprintf("%s-%d", string(stem), n)
	}
	if c.aclRules == nil {
		c.aclRules = map[string]namedRules{}
	}
	c.aclRules[name] = namedRules{family, rules}
	list := ACL{Name: name, Type: family.String() + "-acl-type"}
	for i, rule := range rules {
		list.Entries.List = append(list.Entries.List, newACLEntry(10*(i+1), family, rule))
	}
	c.ACLs.List = append(c.ACLs.List, list)
	return name
}

func newACLEntry(number int, family kernel.Family, rule acl.Rule) aclEntry {
	entry := aclEntry{Name: strconv.Itoa(number)}
	if family == kernel.IPv4 {
		entry.Matches.IPv4.Source, entry.Matches.IPv4.Group = network(rule.Source), network(rule.Group)
	} else {
		entry.Matches.IPv6.Source, entry.Matches.IPv6.Group = network(rule.Source), network(rule.Group)
	}
	entry.Actions.Forwarding = "drop"
	if rule.Permit {
		entry.Actions.Forwarding = "accept"
	}
	return entry
}

func network(prefix netip.Prefix) string {
	if prefix.Bits() <= 0 {
		return ""
	}
	return prefix.String()
}
