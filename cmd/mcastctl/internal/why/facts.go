package why

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/internal/client"
	"mcastd/kernel"
	"mcastd/models/schema"
	"mcastd/protocols/acl"
)

// facts is what one router knows about one stream. An entry that the router lacks is nil.
type facts struct {
	source, group netip.Addr
	// inSSMRange is known even where no route tells the group's mode.
	inSSMRange bool

	pim                                  *entry.Entry
	links, pimLinks, mappings, elections []*entry.Entry
	memberLinks, joins, ignoredJoins     []*entry.Entry
	peers, sas, rejectedSAs, peerRPF     []*entry.Entry
	bfdSessions                          []*entry.Entry
	static                               staticFacts
	bsr                                  []*entry.Entry
	// hindered has the interfaces of which the forwarding plane has something to report.
	hindered []*entry.Entry
	routes
	// earlier is the routes as they were one interval ago, to take rates from.
	earlier routes
}

// routes is PIM's (S,G), (S,G,rpt) and (*,G) state, and the flow of a static route.
type routes struct{ own, pruned, shared, staticFlow *entry.Entry }

// route returns the route that forwards the stream's packets.
func (r routes) route() *entry.Entry {
	if r.own != nil {
		return r.own
	}
	return r.shared
}

// rate is that of a counter of the route.
func (f *facts) rate(counter string) (float64, bool) {
	if f.own != nil {
		return f.own.Rate(counter, f.earlier.own)
	}
	return f.shared.Rate(counter, f.earlier.shared)
}

func (f *facts) filter() entry.Filter {
	return entry.Filter{Source: entry.Exactly(f.source), Group: entry.Exactly(f.group)}
}

func gather(ctx context.Context, c *client.Client, source, group netip.Addr, interval time.Duration) (f *facts, err error) {
	f = &facts{source: source, group: group}
	if f.routes, err = f.readRoutes(ctx, c); err != nil {
		return nil, err
	}
	if f.route().Has("packets") || f.staticFlow.Has("packets") {
		if f.earlier, err = f.routes, entry.Pause(ctx, interval); err != nil {
			return nil, err
		}
		if f.routes, err = f.readRoutes(ctx, c); err != nil {
			return nil, err
		}
	}
	filter := f.filter()
	var pim []*entry.Entry
	for into, query := range map[*[]*entry.Entry]entry.Query{
		&pim:            filter.PIM().With("status", "dm", "bidir", "sm/ssm", "packet-drop"),
		&f.links:        filter.Links().With(kernel.FamilyOf(group).String() + "/address"),
		&f.pimLinks:     filter.PIMInterfaces(),
		&f.hindered:     entry.Of(filter.ForwardingTables().With("interface").Paths()...),
		&f.mappings:     filter.Mappings(),
		&f.bsr:          filter.BSR().With("bsr"),
		&f.elections:    filter.Forwarders(),
		&f.memberLinks:  filter.MemberInterfaces().With("oper-status", "down-reason", "packet-drop"),
		&f.joins:        filter.Groups(),
		&f.ignoredJoins: filter.IgnoredJoins(),
		&f.bfdSessions:  filter.BFDSessions().With("socket-error"),
		&f.peers:        filter.Peers(),
		&f.sas:          filter.SAs(),
		&f.rejectedSAs:  filter.RejectedSAs(),
	} {
		if *into, err = query.Read(ctx, c); err != nil {
			return nil, err
		}
	}
	if len(f.rejectedSAs) > 0 {
		if f.peerRPF, err = filter.PeerRPF().Read(ctx, c); err != nil {
			return nil, err
		}
	}
	if err := f.readStatic(ctx, c); err != nil {
		return nil, err
	}
	f.pim = first(pim)
	return f, f.readSSMRange(ctx, c)
}

func (f *facts) readRoutes(ctx context.Context, c *client.Client) (r routes, err error) {
	filter := f.filter()
	entries, err := entry.Of(slices.Concat(filter.Routes().Lists, filter.SharedRoutes().Lists)...).Read(ctx, c)
	for _, e := range entries {
		switch {
		case e.Source() == "*":
			r.shared = e
		case e.Address("source-address") != f.source:
		case e.PrunesSource():
			r.pruned = e
		default:
			r.own = e
		}
	}
	if err != nil {
		return r, err
	}
	flows, err := filter.StaticFlows().Read(ctx, c)
	r.staticFlow = first(flows)
	return r, err
}

func (f *facts) readSSMRange(ctx context.Context, c *client.Client) error {
	family := kernel.FamilyOf(f.group)
	groups := acl.DefaultSSMRange(family)
	if f.pim.Has("sm/ssm/range-policy") {
		text, err := c.Config(ctx)
		if err != nil {
			return err
		}
		config, err := schema.DecodeTree(text)
		if err != nil {
			return err
		}
		if groups, err = acl.SSMRange(config.Model(), family); err != nil {
			return err
		}
	}
	f.inSSMRange = groups.PermitsGroup(f.group)
	return nil
}

func first(entries []*entry.Entry) *entry.Entry {
	return find(entries, func(*entry.Entry) bool { return true })
}

func find(entries []*entry.Entry, matches func(*entry.Entry) bool) *entry.Entry {
	if at := slices.IndexFunc(entries, matches); at >= 0 {
		return entries[at]
	}
	return nil
}

// mode is how a group is routed, as the identities of ietf-pim-base name it.
type mode string

const (
	sparse mode = "pim-asm"
	ssm    mode = "pim-ssm"
	dense  mode = "pim-dm"
	bidir  mode = "pim-bidir"
)

// container is what an interface needs in order to run the mode.
func (m mode) container() string {
	return map[mode]string{sparse: "sm", ssm: "sm", dense: "dm", bidir: "bidir"}[m]
}

// mode is the route's, or else the one that a route would get.
func (f *facts) mode() mode {
	switch ranges := f.ranges(); {
	case f.route().Has("mode"):
		return mode(f.route().Identity("mode"))
	case f.inSSMRange:
		return ssm
	case first(ranges).Identity("mode") == "rp-bidir":
		return bidir
	case len(ranges) == 0 && !f.embedsRP() && f.pim.Has("dm"):
		return dense
	default:
		return sparse
	}
}

// ranges returns the mappings that cover the group, the narrowest first.
func (f *facts) ranges() []*entry.Entry {
	ranges := slices.DeleteFunc(slices.Clone(f.mappings), func(e *entry.Entry) bool { return !e.Covers(f.group) })
	slices.Reverse(ranges) // Prefixes that hold one address are in the order of their lengths.
	return ranges
}

// embedsRP reports whether the group lies in ff70::/12 (RFC 3956 §3).
func (f *facts) embedsRP() bool { return netip.MustParsePrefix("ff70::/12").Contains(f.group) }

// isRP reports whether the group's RP is an address of this router.
func (f *facts) isRP() bool {
	return f.shared.Text("upstream") == "this-router" || f.owns(f.route().Address("rp-address"))
}

func (f *facts) owns(address netip.Addr) bool {
	return f.linkWhere(func(own netip.Prefix) bool { return own.Addr() == address }) != ""
}

// sourceLink returns the link in whose subnet the source lies, or "".
func (f *facts) sourceLink() string {
	return f.linkWhere(func(own netip.Prefix) bool { return own.Contains(f.source) })
}

func (f *facts) linkWhere(matches func(netip.Prefix) bool) string {
	has := func(link *entry.Entry) bool { return slices.ContainsFunc(link.Prefixes(), matches) }
	// A link may be listed under several names, and its subnet on a macvlan too.
	withPIM := func(link *entry.Entry) bool {
		return has(link) && f.pimLink(link.Text("name")).Text("oper-status") == "up"
	}
	return cmp.Or(find(f.links, withPIM), find(f.links, has)).Text("name")
}

// election returns the DF election on a link for the group's RP.
func (f *facts) election(link string) *entry.Entry {
	return find(f.elections, func(e *entry.Entry) bool {
		return e.Interface() == link && e.Text("rp-address") == f.shared.Text("rp-address")
	})
}

func (f *facts) isDF(link string) bool {
	state := f.election(link).Identity("interface-state")
	return state == "df-state-win" || state == "df-state-backoff"
}

// lack returns what keeps a link from running the group's mode, and what to do. Both are "" if nothing does.
func (f *facts) lack(link string) (fact, advice string) {
	family, needed := kernel.FamilyOf(f.group), f.mode().container()
	switch e := f.pimLink(link); {
	case e == nil:
		return "does not run PIM", "Add " + link + " under pim/interfaces, with the address family " + family.String() + " and " + needed + "."
	case !e.Has(needed):
		return "does not run PIM in the mode " + needed, "Add " + needed + " to the " + family.String() + " settings of the PIM interface " + link + "."
	case f.mode() == bidir && !f.pim.Has("bidir"):
		return "cannot run bidir while the address family lacks it", "Add bidir under pim/address-family for " + family.String() + "."
	case e.Text("oper-status") != "up":
		return "is down for PIM (" + e.Text("down-reason") + ")", downAdvice(link, e.Text("down-reason"))
	default:
		return "", ""
	}
}
