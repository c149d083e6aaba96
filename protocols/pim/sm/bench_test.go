package sm_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

const (
	instant = time.Millisecond
	// overrideWait is the longest t_override, and pruneWait is J/P_Override_Interval (RFC 7761 §4.11).
	overrideWait = 2500 * time.Millisecond
	pruneWait    = 3 * time.Second
	// The numbers of the LANs, beyond the bench, that hold the RP and the source.
	rpLAN, sourceLAN = 50, 60
	// ourCost is the metric of the router's routes.
	ourCost = 20
)

// bench is one router, the DR of all its links, among scripted peers. The routes to the RP and to the
// source start out through parent.
//
//	parent, rival, sibling ── up ──┐          ┌── lan ── child, other
//	                               ├─ router ─┼── stub ── only
//	               detour ── alt ──┘          └── hosts
type bench struct {
	*pimtest.Network
	t                         *testing.T
	router                    *pimtest.Router
	up, alt, lan, stub, hosts *pimtest.LAN

	parent, rival, sibling, detour, child, other, only *pimtest.Peer
	names                                              map[string]string

	rp       netip.Addr
	flow     forward.Flow
	star, sg tree
	rpt      packet.Source
	packets  uint32
	reports  *reportQueue
	log      bytes.Buffer
	level    slog.LevelVar
}

// reportQueue is a plane whose reports a test can delay, as a busy queue would.
type reportQueue struct {
	forward.Driver
	deliver func(forward.Report)
	// While delaying is set, reports wait in delayed.
	delaying bool
	delayed  []forward.Report
}

func (q *reportQueue) Open(family kernel.Family, report func(forward.Report)) (forward.Plane, error) {
	q.deliver = report
	return q.Driver.Open(family, func(r forward.Report) {
		if q.delaying {
			q.delayed = append(q.delayed, r)
		} else {
			report(r)
		}
	})
}

// delayReports keeps back the reports of what happens in cause, and returns a function that delivers them.
func (b *bench) delayReports(cause func()) (deliver func()) {
	b.reports.delaying = true
	cause()
	delayed := b.reports.delayed
	b.reports.delaying, b.reports.delayed = false, nil
	return func() {
		for _, report := range delayed {
			b.reports.deliver(report)
			b.Advance(0)
		}
	}
}

// tree is (*,G) or (S,G), for the machines that the two have alike.
type tree struct {
	name  string
	flow  forward.Flow
	entry packet.Source
	root  int
}

func newBench(t *testing.T, family kernel.Family) *bench {
	t.Helper()
	n := pimtest.New(t, family)
	r := n.Router("router")
	b := &bench{Network: n, t: t, router: r, names: map[string]string{}, rp: n.Address(rpLAN, 1)}
	b.up, b.alt, b.lan, b.stub, b.hosts = n.LAN("up", r), n.LAN("alt", r), n.LAN("lan", r), n.LAN("stub", r), n.LAN("hosts", r)
	b.reports = &reportQueue{Driver: r.Driver}
	r.Driver, r.Logs = b.reports, slog.NewTextHandler(&b.log, &slog.HandlerOptions{Level: &b.level})
	n.UseRP(b.rp)
	n.Start()
	b.parent, b.rival, b.sibling = b.addPeer("parent", b.up, 10), b.addPeer("rival", b.up, 11), b.addPeer("sibling", b.up, 12)
	b.detour, b.only = b.addPeer("detour", b.alt, 13), b.addPeer("only", b.stub, 14)
	b.child, b.other = b.addPeer("child", b.lan, 15), b.addPeer("other", b.lan, 16)
	b.route(rpLAN, b.parent, ourCost)
	b.route(sourceLAN, b.parent, ourCost)
	b.setSource(n.Address(sourceLAN, 1))
	n.Advance(10 * time.Second)
	n.Log = nil
	return b
}

func (b *bench) addPeer(name string, lan *pimtest.LAN, number int) *pimtest.Peer {
	peer := lan.Peer(number).SayHello()
	b.names[peer.Address.String()] = name
	return peer
}

func (b *bench) setSource(source netip.Addr) {
	b.flow = forward.Flow{Source: source, Group: b.Group(1)}
	b.star = tree{"(*,G)", forward.Flow{Group: b.flow.Group}, packet.Source{Address: b.rp, Sparse: true, Wildcard: true, RPT: true}, rpLAN}
	b.sg = tree{"(S,G)", b.flow, packet.Source{Address: source, Sparse: true}, sourceLAN}
	b.rpt = packet.Source{Address: source, Sparse: true, RPT: true}
}

// useRP moves the group to another RP.
func (b *bench) useRP(address netip.Addr) {
	b.rp = address
	b.setSource(b.flow.Source)
	b.UseRP(address)
	b.router.Apply()
}

// rows runs each row of a table on a bench of its own, in the two families by turns.
func rows(t *testing.T, table []row) {
	t.Helper()
	for i, row := range table {
		t.Run(row.name, func(t *testing.T) { row.run(newBench(t, kernel.Families[i%2])) })
	}
}

// rowsInBothFamilies runs each row in each family.
func rowsInBothFamilies(t *testing.T, table []row) {
	t.Helper()
	for _, row := range table {
		for _, family := range kernel.Families {
			t.Run(row.name+"/"+family.String(), func(t *testing.T) { row.run(newBench(t, family)) })
		}
	}
}

type row struct {
	name string
	run  func(*bench)
}

type treeRow struct {
	name string
	run  func(*bench, tree)
}

// forBothTrees makes a row for (*,G) and one for (S,G).
func forBothTrees(table []treeRow) (both []row) {
	for i, r := range table {
		pair := []row{
			{"(*,G) " + r.name, func(b *bench) { r.run(b, b.star) }},
			{"(S,G) " + r.name, func(b *bench) { r.run(b, b.sg) }},
		}
		both = append(both, pair[i%2], pair[1-i%2])
	}
	return both
}

func (b *bench) route(lan int, via *pimtest.Peer, cost uint32) {
	route := via.Via(b.Subnet(lan))
	route.Metric = cost
	b.router.Host.SetRoute(route)
	b.Advance(0)
}

// tell sends a Join/Prune to a peer, or with nil to the router.
func (b *bench) tell(from, to *pimtest.Peer, holdtime uint16, joins, prunes []packet.Source) {
	upstream := from.LAN.Primary(b.router.Number)
	if to != nil {
		upstream = to.Address
	}
	from.Send(&packet.JoinPrune{
		Upstream: upstream, Holdtime: holdtime, Groups: []packet.GroupSet{{Group: b.flow.Group, Joins: joins, Prunes: prunes}},
	})
}

// post leaves a peer's message for the router's next turn, which it shares with any others.
func (b *bench) post(from *pimtest.Peer, message packet.Message) {
	p := kernel.Packet{Link: from.LAN.Index, Source: from.Address, Destination: packet.AllRouters(b.Family), HopLimit: 1}
	p.Payload = packet.Append(nil, message, p.Source, p.Destination)
	b.router.Host.Deliver(kernel.PIM, p)
}

func list(entries ...packet.Source) []packet.Source { return entries }

func (b *bench) join(from *pimtest.Peer, entries ...packet.Source) {
	b.tell(from, nil, packet.HoldForever, entries, nil)
}

func (b *bench) prune(from *pimtest.Peer, entries ...packet.Source) {
	b.tell(from, nil, 210, nil, entries)
}

func (b *bench) restart(peer *pimtest.Peer) {
	peer.Hello.GenerationID++
	peer.SayHello()
}

// data puts the source's next packet on a LAN.
func (b *bench) data(lan *pimtest.LAN) {
	b.packets++
	lan.Inject(pimtest.Packet(b.flow, 64, b.packets))
}

// forwards requires that a packet from one LAN reaches exactly the given ones.
func (b *bench) forwards(from *pimtest.LAN, to ...*pimtest.LAN) {
	b.t.Helper()
	b.carries(func() { b.data(from) }, to...)
}

func (b *bench) carries(cause func(), to ...*pimtest.LAN) {
	b.t.Helper()
	lans := []*pimtest.LAN{b.up, b.alt, b.lan, b.stub, b.hosts}
	for _, lan := range lans {
		lan.Take(b.flow)
	}
	cause()
	for _, lan := range lans {
		if got, wanted := len(lan.Take(b.flow)), slices.Contains(to, lan); got > 1 || (got == 1) != wanted {
			b.t.Fatalf("%s got %d copies of the packet; wanted one: %v", lan.Name, got, wanted)
		}
	}
}

// sent takes from the log what the router has said, apart from Hellos, in the RFC's words.
func (b *bench) sent() (said []string) {
	for _, sent := range b.Log {
		switch m := sent.Message.(type) {
		case *packet.JoinPrune:
			said = append(said, b.describeJoinPrune(m)...)
		case *packet.Assert:
			said = append(said, describeAssert(m)+" on "+b.router.Host.Link(sent.Packet.Link).Name)
		case *packet.Register:
			said = append(said, map[bool]string{false: "Register", true: "Null-Register"}[m.Null]+" to "+b.name(sent.Packet.Destination))
		case *packet.RegisterStop:
			said = append(said, "Register-Stop to "+b.name(sent.Packet.Destination))
		}
	}
	b.Log = nil
	return said
}

func (b *bench) name(address netip.Addr) string {
	switch name := b.names[address.String()]; {
	case name != "":
		return name
	case address == b.rp:
		return "RP"
	case address == b.lan.Primary(b.router.Number):
		return "itself"
	default:
		return address.String()
	}
}

func (b *bench) describeJoinPrune(message *packet.JoinPrune) (said []string) {
	describe := func(verb string, entries []packet.Source) {
		for _, entry := range entries {
			state := map[packet.Source]string{b.star.entry: "(*,G)", b.sg.entry: "(S,G)", b.rpt: "(S,G,rpt)"}[entry]
			if state == "" {
				state = fmt.Sprint(entry)
			}
			said = append(said, verb+state+" to "+b.name(message.Upstream))
		}
	}
	for _, set := range message.Groups {
		describe("Join", set.Joins)
		describe("Prune", set.Prunes)
	}
	return said
}

func describeAssert(m *packet.Assert) string {
	switch cancel := m.RPT && m.Metric == infinite; {
	case cancel && m.Source.IsUnspecified():
		return "AssertCancel(*,G)"
	case cancel:
		return "AssertCancel(S,G)"
	case m.RPT:
		return "Assert(*,G)"
	default:
		return "Assert(S,G)"
	}
}

// says requires that the router has said exactly this, in any order, since it was last asked.
func (b *bench) says(wanted ...string) {
	b.t.Helper()
	b.saysOnly("", wanted...)
}

// saysOnly is says for the messages whose description has a prefix.
func (b *bench) saysOnly(prefix string, wanted ...string) {
	b.t.Helper()
	said := slices.DeleteFunc(b.sent(), func(s string) bool { return !strings.HasPrefix(s, prefix) })
	if !slices.Equal(slices.Sorted(slices.Values(said)), slices.Sorted(slices.Values(wanted))) {
		b.t.Fatalf("the router said %q, want %q", said, wanted)
	}
}

// saysBetween requires silence until one time from now, and exactly these messages by another.
func (b *bench) saysBetween(earliest, latest time.Duration, wanted ...string) {
	b.t.Helper()
	b.Advance(earliest - instant)
	b.says()
	b.Advance(latest - earliest + instant)
	b.says(wanted...)
}

func (b *bench) has(tree tree, leaves ...string) {
	b.t.Helper()
	b.Require(b.router.Route(tree.flow), leaves...)
}
