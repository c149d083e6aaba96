//go:build field

package integration_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"mcastd/integration/lab"
	"mcastd/internal/manual"
	"mcastd/kernel"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
	igmp "mcastd/protocols/igmpmld/packet"
	pim "mcastd/protocols/pim/packet"
)

// guardedSite is a router between a source and a LAN. The LAN has a receiver, and a host that rules will block.
type guardedSite struct {
	t                         *testing.T
	lab                       *lab.Lab
	source, receiver, blocked *lab.Node
	r                         *lab.Router
	lan                       *lab.Segment
}

func newGuardedSite(t *testing.T, flags ...string) *guardedSite {
	t.Helper()
	l := lab.New(t)
	s := &guardedSite{t: t, lab: l, source: l.Host("source"), r: l.Router("r", flags...), receiver: l.Host("receiver"), blocked: l.Host("blocked")}
	l.Segment(s.source, s.r)
	s.lan = l.LAN(netlab.Flood, s.r, s.receiver, s.blocked)
	l.Route()
	return s
}

// loadRules loads one of the nft blocks of docs/security.md, with replacements in pairs.
func loadRules(t *testing.T, namespace *netlab.Namespace, block int, replacements ...string) {
	t.Helper()
	rules := strings.NewReplacer(replacements...).Replace(manual.Blocks(t, "../docs/security.md", "nft")[block])
	var statements []string
	for line := range strings.Lines(rules) {
		if line, _, _ = strings.Cut(line, "#"); strings.TrimSpace(line) != "" {
			statements = append(statements, strings.TrimSpace(line))
		}
	}
	netlabtest.Run(t, namespace, "nft "+strings.Join(statements, " ; "))
}

func (s *guardedSite) blockAtInput() {
	s.t.Helper()
	netlabtest.Run(s.t, s.r.Namespace, fmt.Sprintf(`nft table inet t { chain c { type filter hook input priority 0 ;
		ip saddr %v meta l4proto { 2, 103 } drop ; ip6 saddr %v meta l4proto { 58, 103 } drop ; } ; }`,
		s.lan.Primary(s.blocked, kernel.IPv4), s.lan.Primary(s.blocked, kernel.IPv6)))
}

// speak has a host send a Hello that would make it the DR, and a report for its own group.
func (s *guardedSite) speak(host *lab.Node, family kernel.Family, version igmp.Version, priority uint32, group netip.Addr) {
	s.t.Helper()
	hellos := openControlPort(s.t, host, s.lan, family, kernel.PIM)
	reports := openControlPort(s.t, host, s.lan, family, kernel.Membership)
	report := igmp.Report{Version: version, Records: []igmp.Record{{Type: igmp.IsExclude, Group: group}}}
	netlabtest.Must(s.t,
		hellos.sendPIM(hellos.address, &pim.Hello{Holdtime: 3600, HasHoldtime: true, DRPriority: priority, HasDRPriority: true}, false),
		reports.send(report.Packets(reports.address, 1500)...))
}

// expectOnlyTheReceiverIsHeard has both hosts speak. Once the second is heard, the first would have been.
func (s *guardedSite) expectOnlyTheReceiverIsHeard(family kernel.Family, version igmp.Version) {
	s.t.Helper()
	s.r.Await(lab.PIMInterface(s.lan.Name, family)+"/oper-status", "up")
	s.r.Await(lab.MemberInterface(s.lan.Name, family)+"/oper-status", "up")
	unwanted, wanted := lab.Group(family, 10+uint8(version)), lab.Group(family, 20+uint8(version))
	s.speak(s.blocked, family, version, 100, unwanted)
	s.speak(s.receiver, family, version, 0, wanted)
	s.r.AwaitPresent(lab.MemberGroup(s.lan.Name, wanted))
	s.r.AwaitPresent(lab.PIMNeighbor(s.lan.Name, s.lan.Primary(s.receiver, family)))
	for _, path := range []string{lab.MemberGroup(s.lan.Name, unwanted), lab.PIMNeighbor(s.lan.Name, s.lan.Primary(s.blocked, family))} {
		if len(s.r.Leaves(path)) > 0 {
			s.t.Errorf("the blocked host was heard: there is %s", path)
		}
	}
}

func (s *guardedSite) expectDropsAreCounted(family kernel.Family) {
	s.t.Helper()
	for _, link := range []string{lab.PIMInterface(s.lan.Name, family), lab.MemberInterface(s.lan.Name, family)} {
		s.r.Await(link+"/packet-drop[reason=input-firewall]/last-address", s.lan.Primary(s.blocked, family))
	}
}

func awaitWhy(t *testing.T, r *lab.Router, source, group netip.Addr, mentions ...string) {
	t.Helper()
	o := operate(t, r)
	o.eventually(func() error {
		answer := o.run("why %v %v --interval 10ms", source, group).stdout
		for _, mention := range mentions {
			if !strings.Contains(answer, mention) {
				return fmt.Errorf("why does not say %q:\n%s", mention, answer)
			}
		}
		return nil
	})
}

func TestFieldInputRuleKeepsAHostFromJoiningAndFromBecomingTheDR(t *testing.T) {
	t.Parallel()
	s := newGuardedSite(t)
	s.blockAtInput()
	s.r.Enable(lab.Multicast{RP: s.r})
	for _, family := range kernel.Families {
		s.expectOnlyTheReceiverIsHeard(family, igmp.IGMPv3)
		s.blocked.Receive(lab.Group(family, 1)) // Its kernel reports, too.
	}
	for _, family := range kernel.Families {
		s.expectDropsAreCounted(family)
		awaitWhy(t, s.r, s.source.Address(family), lab.Group(family, 1), "[no-receiver]", "[input-firewall]",
			"PIM messages that arrive on "+s.lan.Name, "the last from "+s.lan.Primary(s.blocked, family).String())
	}
	netlabtest.Eventually(t, func() error {
		if lines := strings.Count(s.r.Log(), "firewall drops messages that arrive"); lines != 4 {
			return fmt.Errorf("the log has %d warnings, want one for each protocol", lines)
		}
		return nil
	})
}

func TestFieldManualsNetdevRuleStopsWhatTheInputHookNeverSees(t *testing.T) {
	t.Parallel()
	s := newGuardedSite(t)
	netlabtest.Must(t, s.r.Sysctl("net/ipv4/conf/all/rp_filter", "1"))
	loadRules(t, s.r.Namespace, 1, "lan0", s.lan.Name,
		"192.0.2.66", s.lan.Primary(s.blocked, kernel.IPv4).String(), "fe80::66", s.lan.Primary(s.blocked, kernel.IPv6).String())
	s.r.Enable(lab.Multicast{RP: s.r})
	for _, family := range kernel.Families {
		s.expectOnlyTheReceiverIsHeard(family, igmp.IGMPv2)
		s.expectOnlyTheReceiverIsHeard(family, igmp.IGMPv3)
	}
}

// expectStreamsThroughTheManualsFirewall needs Hellos, reports, queries, Joins, Registers and Register-Stops.
func expectStreamsThroughTheManualsFirewall(t *testing.T, flags ...string) {
	t.Helper()
	l := lab.New(t)
	source, r1, r2, receiver := l.Host("source"), l.Router("r1", flags...), l.Router("r2", flags...), l.Host("receiver")
	l.Segment(source, r1)
	l.Segment(r1, r2)
	edge := l.Segment(r2, receiver)
	l.Route()
	for _, r := range []*lab.Router{r1, r2} {
		loadRules(t, r.Namespace, 0)
		r.Enable(lab.Multicast{RP: r2})
	}
	r1.AwaitNeighbors()
	r2.AwaitNeighbors()
	for _, family := range kernel.Families {
		group := lab.Group(family, 1)
		member := receiver.Receive(group)
		r2.AwaitPresent(lab.MemberGroup(edge.Name, group))
		source.Send(traffic.Stream{Group: group, Rate: 20})
		r1.Await(lab.SourceRoute(source.Address(family), group)+"/register-state", "prune")
		l.Expect(member, source.Address(family), 5)
	}
	time.Sleep(time.Second) // A drop is counted only after that.
	for _, r := range []*lab.Router{r1, r2} {
		if drops := r.Leaves(lab.Protocols + "/.../packet-drop"); len(drops) > 0 {
			t.Errorf("%s dropped %v", r.Name, drops)
		}
	}
}

func TestFieldManualsDefaultDropFirewallLetsStreamsFlow(t *testing.T) {
	t.Parallel()
	expectStreamsThroughTheManualsFirewall(t)
}

func TestFieldOutputRuleIsObeyedAndNamed(t *testing.T) {
	t.Parallel()
	s := newGuardedSite(t)
	netlabtest.Run(t, s.r.Namespace, "nft table inet t { chain c { type filter hook output priority 0 ; meta l4proto { 2, 58, 103 } drop ; } ; }")
	s.r.Enable(lab.Multicast{RP: s.r})
	for _, family := range kernel.Families {
		s.r.Await(lab.PIMInterface(s.lan.Name, family)+"/packet-drop[reason=output-firewall]/recent", true)
		s.r.Await(lab.MemberInterface(s.lan.Name, family)+"/packet-drop[reason=output-firewall]/recent", true)
		s.r.Await(lab.PIMFamily(family)+"/statistics/sent/hello", 0)
		awaitWhy(t, s.r, s.source.Address(family), lab.Group(family, 1), "[output-firewall]", "sends on "+s.lan.Name)
	}
}

// Below an MTU of 1,280 Linux forgets a link's IPv6 memberships, without which the input hook sees no report.
func TestFieldReportsAreHeardAfterALinkHasLostIPv6(t *testing.T) {
	t.Parallel()
	s, family := newGuardedSite(t), kernel.IPv6
	s.r.Enable(lab.Multicast{RP: s.r})
	status := lab.MemberInterface(s.lan.Name, family) + "/oper-status"
	s.r.Await(status, "up")
	netlabtest.Must(t, s.r.SetMTU(s.lan.Name, 1200))
	s.r.Await(status, "down")
	s.r.Await(lab.PIMInterface(s.lan.Name, family)+"/oper-status", "down")
	netlabtest.Must(t, s.r.SetMTU(s.lan.Name, 1500), s.r.AddAddress(s.lan.Name, s.lan.Primary(s.r, family).String()+"/64"))
	s.blockAtInput()
	s.expectOnlyTheReceiverIsHeard(family, igmp.IGMPv3)
}
