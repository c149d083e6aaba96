// Package smcroute converts smcroute.conf into static routes.
package smcroute

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/kernel"
	"mcastd/protocols/acl"
)

const (
	// maxJoinBits bounds the range of one mgroup, whose groups are listed one by one.
	maxJoinBits = 8
	// maxJoins bounds the groups of all of them.
	maxJoins = 65536
)

type converter struct {
	migrate.Result
	disabled map[string]bool
	members  map[kernel.Family][]*migrate.MemberInterface
	joined   map[join]bool
}

type join struct {
	link  string
	group netip.Addr
}

// Convert reads the files as one.
func Convert(files []migrate.File) (*migrate.Result, error) {
	lines, err := migrate.Lines(files)
	if err != nil {
		return nil, err
	}
	c := &converter{disabled: map[string]bool{}, members: map[kernel.Family][]*migrate.MemberInterface{}, joined: map[join]bool{}}
	known := false
	for _, line := range lines {
		line.Text, _, _ = strings.Cut(line.Text, "#")
		words := strings.Fields(line.Text)
		if len(words) == 0 {
			continue
		}
		directive, found := directives[strings.ToLower(words[0])]
		if known = known || found; !found {
			c.Remarkf(line, "left out: not a directive of smcroute")
		} else if err := directive(c, line, words[1:]); err != nil {
			c.Remarkf(line, "left out: %v", err)
		}
	}
	if !known {
		return nil, migrate.ErrNothing
	}
	for _, family := range []kernel.Family{kernel.IPv4, kernel.IPv6} {
		c.Config.AddMembership(family, c.members[family])
	}
	return &c.Result, nil
}

var directives = map[string]func(*converter, migrate.Line, []string) error{
	"phyint":   (*converter).phyint,
	"mroute":   (*converter).mroute,
	"mgroup":   (*converter).mgroup,
	"ssmgroup": (*converter).mgroup,
	"include": func(*converter, migrate.Line, []string) error {
		return errors.New("only the files on the command line are read, so name these there")
	},
}

func (c *converter) phyint(line migrate.Line, words []string) error {
	if len(words) == 0 {
		return errors.New("it names no interface")
	}
	name := words[0]
	for i := 1; i < len(words); i++ {
		switch word := strings.ToLower(words[i]); word {
		case "enable", "disable":
			if word == "disable" && strings.HasSuffix(name, "+") {
				c.Remarkf(line, "routes are converted on these interfaces too: %v", errWildcard)
			}
			c.disabled[name] = word == "disable"
		case "mrdisc":
			c.Remarkf(line, "mrdisc is left out: mcastd sends no Multicast Router Advertisements")
		case "ttl-threshold":
			if i++; i == len(words) || words[i] != "1" {
				c.Remarkf(line, "ttl-threshold is left out: mcastd forwards every packet with a TTL above 1")
			}
		default:
			return fmt.Errorf("%q is not a word of phyint", words[i])
		}
	}
	return nil
}

var errWildcard = errors.New("mcastd has no wildcards, so name each interface")

func (c *converter) usable(name string) error {
	switch {
	case strings.HasSuffix(name, "+"):
		return errWildcard
	case c.disabled[name]:
		return fmt.Errorf("phyint disables %s", name)
	}
	return migrate.CheckInterfaceName(name)
}

func (c *converter) mroute(line migrate.Line, words []string) error {
	r, err := parseRule(words)
	if err != nil {
		return err
	}
	if len(r.to) == 0 {
		return errors.New("it needs to and an interface")
	}
	if err := c.usable(r.from); err != nil {
		return err
	}
	for _, out := range r.to {
		err := c.usable(out)
		if err == nil {
			err = c.Config.AddRoute(r.source, r.group, r.from, out)
		}
		if err != nil {
			c.Remarkf(line, "the route to %s is left out: %v", out, err)
		}
	}
	return nil
}

func (c *converter) mgroup(line migrate.Line, words []string) error {
	r, err := parseRule(words)
	if err = cmp.Or(err, c.usable(r.from)); err != nil {
		return err
	}
	family, first := migrate.FamilyOf(r.group.Addr()), r.group.Addr()
	switch {
	case len(r.to) > 0:
		return errors.New("mgroup takes no to")
	case first.BitLen()-r.group.Bits() > maxJoinBits:
		return fmt.Errorf("a range of more than %d groups is not joined", 1<<maxJoinBits)
	case len(c.joined) >= maxJoins:
		return fmt.Errorf("no more than %d groups are joined", maxJoins)
	case acl.DefaultSSMRange(family).PermitsGroup(first):
		return errors.New("mcastd cannot yet send a report for a source, which a group in the SSM range needs")
	case r.source.IsValid():
		c.Remarkf(line, "joined for all sources: mcastd cannot yet send a report for one")
	}
	at := slices.IndexFunc(c.members[family], func(m *migrate.MemberInterface) bool { return m.Name == r.from })
	if at < 0 {
		at, c.members[family] = len(c.members[family]), append(c.members[family], &migrate.MemberInterface{Name: r.from})
		c.Remarkf(line, "to join a group, mcastd also stands for querier on %s, which smcroute does not", r.from)
	}
	member := c.members[family][at]
	for group := first; r.group.Contains(group); group = group.Next() {
		if key := (join{r.from, group}); !c.joined[key] {
			c.joined[key], member.Joins = true, append(member.Joins, group.String())
		}
	}
	return nil
}

// rule is what follows mroute or mgroup.
type rule struct {
	from          string
	source, group netip.Prefix
	to            []string
}

func parseRule(words []string) (r rule, err error) {
	for ; len(words) > 0 && r.to == nil; words = words[2:] {
		if len(words) == 1 {
			return r, fmt.Errorf("%q needs a value", words[0])
		}
		switch strings.ToLower(words[0]) {
		case "from":
			r.from = words[1]
		case "source":
			r.source, err = parsePrefix(words[1])
		case "group":
			r.group, err = parsePrefix(words[1])
		case "to":
			r.to = words[1:]
		default:
			err = fmt.Errorf("%q is none of from, source, group and to", words[0])
		}
		if err != nil {
			return r, err
		}
	}
	switch {
	case r.from == "" || !r.group.IsValid():
		return r, errors.New("it needs from and group, before any to")
	case !migrate.IsGroups(r.group):
		return r, errors.New("the group is not multicast")
	}
	return r, nil
}

func parsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if address, failure := netip.ParseAddr(text); failure == nil && address.Zone() == "" {
		prefix, err = migrate.Host(address), nil
	}
	if err != nil || prefix.Addr().Is4In6() {
		return prefix, fmt.Errorf("%q is not an address or a prefix", text)
	}
	return prefix.Masked(), nil
}
