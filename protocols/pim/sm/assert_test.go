package sm_test

import (
	"cmp"
	"net/netip"
	"testing"
	"time"

	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// The router's own metric is a preference of 1 and ourCost.
var (
	best     = packet.Metric{Preference: 0, Cost: 1000}
	better   = packet.Metric{Preference: 1, Cost: ourCost - 10}
	fair     = packet.Metric{Preference: 1, Cost: ourCost - 5}
	equal    = packet.Metric{Preference: 1, Cost: ourCost}
	worse    = packet.Metric{Preference: 1, Cost: ourCost + 10}
	infinite = packet.Metric{Preference: packet.MaxPreference, Cost: packet.MaxCost}
)

const assertTime = 180 * time.Second

func (b *bench) assert(from *pimtest.Peer, x tree, metric packet.Metric) {
	message := &packet.Assert{Group: x.flow.Group, Source: x.flow.Source, RPT: metric == infinite, Metric: metric}
	if !x.flow.Source.IsValid() {
		message.Source, message.RPT = b.Family.Unspecified(), true
	}
	from.Send(message)
}

func (b *bench) cancelWithoutRPTBit(from *pimtest.Peer, x tree) {
	from.Send(&packet.Assert{Group: x.flow.Group, Source: cmp.Or(x.flow.Source, b.Family.Unspecified()), Metric: infinite})
}

// forwarding has the tree forward to the LAN. It forwards to the stub as well, so that a lost assert
// does not end it.
func (b *bench) forwarding(x tree) {
	b.join(b.child, x.entry)
	b.join(b.only, x.entry)
	b.forwards(b.up, b.lan, b.stub)
	b.sent()
}

func (b *bench) winning(x tree) {
	b.forwarding(x)
	b.data(b.lan)
	b.sent()
}

func (b *bench) losing(x tree) {
	b.forwarding(x)
	b.assert(b.other, x, better)
	b.hasLostTo(x, b.other)
}

func (b *bench) hasWon(x tree) {
	b.t.Helper()
	b.saysOnly("Assert", "Assert"+x.name+" on lan")
	b.has(x, "outgoing-interface/lan/assert-winner=true")
}

func (b *bench) hasLostTo(x tree, winner *pimtest.Peer) {
	b.t.Helper()
	b.saysOnly("Assert")
	b.has(x, "withheld-interface/lan/reason=assert-lost", "withheld-interface/lan/forwarder="+winner.Address.String())
	b.forwards(b.up, b.stub)
}

func (b *bench) hasNoInfo(x tree) {
	b.t.Helper()
	b.saysOnly("Assert")
	b.has(x, "outgoing-interface/lan/assert-winner=false")
}

// RFC 7761 Figures 8 and 9.
func TestAssertMachines(t *testing.T) {
	rows(t, forBothTrees([]treeRow{
		{"NoInfo, inferior Assert: Winner", func(b *bench, x tree) {
			b.forwarding(x)
			b.assert(b.other, x, worse)
			if metric := b.Log[0].Message.(*packet.Assert).Metric; metric != equal {
				b.t.Errorf("the metric is %v", metric)
			}
			b.hasWon(x)
		}},
		{"NoInfo, data: Winner", func(b *bench, x tree) {
			b.forwarding(x)
			b.forwards(b.lan)
			b.hasWon(x)
		}},
		{"NoInfo, data or an inferior Assert without CouldAssert: nothing", func(b *bench, x tree) {
			b.forwarding(x)
			b.data(b.alt)
			b.assert(b.detour, x, worse)
			b.says()
		}},
		{"NoInfo, acceptable Assert: Loser, by the address at a tie", func(b *bench, x tree) {
			b.forwarding(x)
			b.assert(b.other, x, equal)
			b.hasLostTo(x, b.other)
		}},
		{"NoInfo, acceptable Assert without tracking: nothing", func(b *bench, x tree) {
			b.join(b.only, x.entry)
			b.assert(b.other, x, better)
			b.lan.Join(x.flow)
			b.hasNoInfo(x)
		}},
		{"Winner, timer: Assert again", func(b *bench, x tree) {
			b.winning(x)
			for range 2 {
				b.Advance(assertTime - 3*time.Second - instant)
				b.saysOnly("Assert")
				b.Advance(instant)
				b.hasWon(x)
			}
		}},
		{"Winner, inferior Assert: Assert again", func(b *bench, x tree) {
			b.winning(x)
			b.assert(b.other, x, worse)
			b.hasWon(x)
		}},
		{"Winner, preferred Assert: Loser", func(b *bench, x tree) {
			b.winning(x)
			b.assert(b.other, x, best)
			b.hasLostTo(x, b.other)
		}},
		{"Winner, not CouldAssert: cancel", func(b *bench, x tree) {
			b.winning(x)
			b.prune(b.child, x.entry)
			b.Advance(pruneWait)
			b.saysOnly("Assert", "AssertCancel"+x.name+" on lan")
		}},
		{"Winner, the link becomes the RPF interface: cancel", func(b *bench, x tree) {
			b.winning(x)
			b.route(x.root, b.other, ourCost)
			b.saysOnly("Assert", "AssertCancel"+x.name+" on lan")
		}},
		{"Winner serves members though it is not the DR", func(b *bench, x tree) {
			b.other.Hello.DRPriority = 2
			b.other.SayHello()
			b.lan.Join(x.flow)
			b.winning(x)
			b.prune(b.child, x.entry)
			b.Advance(pruneWait)
			b.forwards(b.up, b.lan, b.stub)
		}},
		{"Loser, preferred Assert: another winner", func(b *bench, x tree) {
			b.losing(x)
			b.assert(b.child, x, fair)
			b.hasLostTo(x, b.other)
			b.assert(b.child, x, best)
			b.hasLostTo(x, b.child)
		}},
		{"Loser, acceptable Assert from the winner: a new metric and timer", func(b *bench, x tree) {
			b.losing(x)
			b.Advance(100 * time.Second)
			b.assert(b.other, x, fair)
			b.Advance(100 * time.Second)
			b.hasLostTo(x, b.other)
			b.assert(b.child, x, better)
			b.hasLostTo(x, b.child)
		}},
		{"Loser, inferior Assert from the winner: NoInfo", func(b *bench, x tree) {
			b.losing(x)
			b.assert(b.child, x, worse)
			b.hasLostTo(x, b.other)
			b.assert(b.other, x, worse)
			b.hasNoInfo(x)
		}},
		{"Loser, AssertCancel from the winner: NoInfo", func(b *bench, x tree) {
			b.losing(x)
			b.assert(b.other, x, infinite)
			b.hasNoInfo(x)
		}},
		{"Loser, the winner cancels with the RPT bit clear: NoInfo", func(b *bench, x tree) {
			b.losing(x)
			b.cancelWithoutRPTBit(b.other, x)
			b.hasNoInfo(x)
			b.forwards(b.up, b.lan, b.stub)
		}},
		{"Loser upstream, the winner cancels with the RPT bit clear: back to the RPF neighbour", func(b *bench, x tree) {
			b.joined(x)
			b.assert(b.rival, x, better)
			b.saysWithinOverride("Join" + x.name + " to rival")
			b.cancelWithoutRPTBit(b.rival, x)
			b.saysWithinOverride("Join" + x.name + " to parent")
		}},
		{"NoInfo, a cancel with the RPT bit clear: never Loser", func(b *bench, x tree) {
			b.forwarding(x)
			b.cancelWithoutRPTBit(b.other, b.sg)
			b.cancelWithoutRPTBit(b.rival, b.sg)
			b.forwards(b.up, b.lan, b.stub)
			b.has(b.sg, "rpf-neighbor="+b.parent.Address.String())
		}},
		{"Loser, data: nothing", func(b *bench, x tree) {
			b.losing(x)
			b.data(b.lan)
			b.hasLostTo(x, b.other)
		}},
		{"Loser, timer: NoInfo", func(b *bench, x tree) {
			b.losing(x)
			b.Advance(assertTime - instant)
			b.hasLostTo(x, b.other)
			b.Advance(instant)
			b.hasNoInfo(x)
		}},
		{"Loser, the winner's GenID changes: NoInfo", func(b *bench, x tree) {
			b.losing(x)
			b.restart(b.child)
			b.hasLostTo(x, b.other)
			b.restart(b.other)
			b.hasNoInfo(x)
		}},
		{"Loser, the winner's liveness timer expires: NoInfo", func(b *bench, x tree) {
			b.losing(x)
			b.other.Hello.Holdtime = 5
			b.other.SayHello()
			b.Advance(5 * time.Second)
			b.hasNoInfo(x)
		}},
		{"Loser, not AssertTrackingDesired: NoInfo", func(b *bench, x tree) {
			b.losing(x)
			b.lan.Join(x.flow)
			b.prune(b.child, x.entry)
			b.Advance(pruneWait)
			b.hasLostTo(x, b.other)
			b.lan.Leave(x.flow)
			b.lan.Join(x.flow)
			b.hasNoInfo(x)
		}},
		{"Loser, our metric becomes better: NoInfo", func(b *bench, x tree) {
			b.losing(x)
			b.route(x.root, b.parent, better.Cost-1)
			b.hasNoInfo(x)
		}},
		{"Loser, the link stops being the RPF interface: NoInfo", func(b *bench, x tree) {
			b.route(x.root, b.child, ourCost)
			b.lan.Join(x.flow)
			b.assert(b.other, x, better)
			b.has(x, "rpf-neighbor="+b.other.Address.String(), "withheld-interface/lan/reason=incoming")
			b.route(x.root, b.parent, ourCost)
			b.hasNoInfo(x)
		}},
		{"Loser, Join: NoInfo", func(b *bench, x tree) {
			b.losing(x)
			b.join(b.child, x.entry)
			b.hasNoInfo(x)
		}},
	}))
}

func TestAssertsOfBothTrees(t *testing.T) {
	sharedAssert := func(b *bench, metric packet.Metric) {
		b.other.Send(&packet.Assert{Group: b.flow.Group, Source: b.flow.Source, RPT: true, Metric: metric})
	}
	rows(t, []row{
		{"(S,G) NoInfo, any Assert with the RPT bit: Winner, and (*,G) is not asked", func(b *bench) {
			b.join(b.child, b.star.entry)
			b.forwarding(b.sg)
			sharedAssert(b, best)
			b.hasWon(b.sg)
			b.hasNoInfo(b.star)
		}},
		{"(S,G) Loser, inferior Assert: NoInfo, and (*,G) is not asked", func(b *bench) {
			b.join(b.child, b.star.entry)
			b.losing(b.sg)
			sharedAssert(b, worse)
			b.hasNoInfo(b.star)
			b.hasNoInfo(b.sg)
		}},
		{"the shared tree loses one source to any Assert(S,G)", func(b *bench) {
			b.forwarding(b.star)
			b.assert(b.other, b.sg, worse)
			b.hasLostTo(b.sg, b.other)
			b.hasNoInfo(b.star)
		}},
		{"and gets it back at a cancel with the RPT bit clear", func(b *bench) {
			b.forwarding(b.star)
			b.assert(b.other, b.sg, better)
			b.cancelWithoutRPTBit(b.other, b.sg)
			b.forwards(b.up, b.lan, b.stub)
		}},
		{"the maximum preference cancels, and the maximum cost does not", func(b *bench) {
			b.forwarding(b.star)
			b.assert(b.other, b.sg, packet.Metric{Preference: 1, Cost: packet.MaxCost})
			b.hasLostTo(b.sg, b.other)
			b.assert(b.other, b.sg, packet.Metric{Preference: packet.MaxPreference})
			b.forwards(b.up, b.lan, b.stub)
		}},
		{"a Join(*,G) ends a lost (S,G) assert, by rule 7 of §4.6.5", func(b *bench) {
			b.forwarding(b.star)
			b.assert(b.other, b.sg, better)
			b.hasLostTo(b.sg, b.other)
			b.join(b.child, b.star.entry)
			b.forwards(b.up, b.lan, b.stub)
		}},
		{"but not with a Prune(S,G,rpt) beside it, nor on another link", func(b *bench) {
			b.forwarding(b.star)
			b.assert(b.other, b.sg, better)
			b.tell(b.child, nil, 210, list(b.star.entry), list(b.rpt))
			b.join(b.only, b.star.entry)
			b.hasLostTo(b.sg, b.other)
		}},
		{"a Join(*,G) leaves a won (S,G) assert", func(b *bench) {
			b.winning(b.sg)
			b.join(b.child, b.star.entry)
			b.hasNoInfo(b.star)
			b.has(b.sg, "outgoing-interface/lan/assert-winner=true")
		}},
		{"an Assert(*,G) that names a source reaches (*,G)", func(b *bench) {
			b.forwarding(b.star)
			sharedAssert(b, better)
			b.hasLostTo(b.star, b.other)
		}},
		{"data on an outgoing link before our own first packet is not forgotten", func(b *bench) {
			b.joined(b.sg)
			b.data(b.lan)
			b.says()
			b.data(b.up)
			b.hasWon(b.sg)
		}},
		{"steady packets on one wrong link do not hide a rival on another", func(b *bench) {
			b.forwarding(b.sg)
			for range 3 {
				b.data(b.alt)
				b.data(b.lan)
				b.Advance(3 * time.Second)
			}
			b.hasWon(b.sg)
		}},
		{"nor do they hide the source tree", func(b *bench) {
			b.route(sourceLAN, b.detour, ourCost)
			b.hosts.Join(b.star.flow)
			b.data(b.up)
			b.Advance(10 * time.Second)
			for range 3 {
				b.data(b.stub)
				b.data(b.alt)
				b.Advance(3 * time.Second)
			}
			b.has(b.sg, "is-spt=true")
		}},
		{"not even that of a source whose packets are far apart", func(b *bench) {
			b.route(sourceLAN, b.detour, ourCost)
			b.hosts.Join(b.star.flow)
			b.data(b.up)
			for range 4 {
				b.Advance(20 * time.Second)
				b.After(0, func() { b.router.Plane.Inject(b.stub.Index, pimtest.Packet(b.flow, 64, 0)) })
				b.After(0, func() { b.router.Plane.Inject(b.alt.Index, pimtest.Packet(b.flow, 64, 0)) })
			}
			b.Advance(time.Second)
			b.has(b.sg, "is-spt=true")
		}},
		{"members on the link of the source tree stay joined through an Assert", func(b *bench) {
			b.route(sourceLAN, b.other, ourCost)
			b.lan.Join(b.star.flow)
			b.forwards(b.up, b.lan)
			b.assert(b.other, b.sg, better)
			b.forwards(b.up)
			b.Advance(10 * time.Second)
			b.saysOnly("Prune", "Prune(S,G,rpt) to parent")
			b.has(b.sg, "is-spt=true", "joined=true")
		}},
		{"an Assert that meets the last Prune leaves no SPTbit without a Join", func(b *bench) {
			b.join(b.only, b.star.entry)
			b.forwards(b.up, b.stub)
			b.post(b.rival, &packet.Assert{Group: b.flow.Group, Source: b.flow.Source, Metric: better})
			b.post(b.only, &packet.JoinPrune{
				Upstream: b.stub.Primary(b.router.Number), Groups: []packet.GroupSet{{Group: b.flow.Group, Prunes: list(b.star.entry)}},
			})
			b.Advance(0)
			b.has(b.sg, "joined=false", "is-spt=false")
		}},
		{"an Assert that the SPTbit will win does not stop the Join", func(b *bench) {
			b.joined(b.sg)
			b.assert(b.other, b.sg, worse)
			b.says()
			b.forwards(b.up, b.lan)
			b.data(b.lan)
			b.hasWon(b.sg)
		}},
	})
}

// RFC 7761 §4.9.6.
func TestSharedAssertNamesASourceOnlyForData(t *testing.T) {
	names := func(b *bench, want netip.Addr) {
		b.t.Helper()
		sent := b.Take(packet.TypeAssert)
		if len(sent) != 1 || !sent[0].Message.(*packet.Assert).RPT || sent[0].Message.(*packet.Assert).Source != want {
			b.t.Fatalf("the router sent %+v, want one Assert(*,G) with the source %v", sent, want)
		}
	}
	rows(t, []row{
		{"data", func(b *bench) {
			b.forwarding(b.star)
			b.data(b.lan)
			names(b, b.flow.Source)
		}},
		{"replies from NoInfo and from Winner, and the timer", func(b *bench) {
			b.forwarding(b.star)
			for range 2 {
				b.other.Send(&packet.Assert{Group: b.flow.Group, Source: b.flow.Source, RPT: true, Metric: worse})
				names(b, b.Family.Unspecified())
			}
			b.Advance(assertTime)
			names(b, b.Family.Unspecified())
		}},
	})
}
