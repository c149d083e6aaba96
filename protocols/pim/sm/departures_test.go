package sm_test

import (
	"testing"
	"time"

	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// plainRows is rows among neighbours that do only what RFC 7761 requires: their Hellos have no DR
// priority, GenID or LAN Prune Delay, and they send no AssertCancel. The router is then the DR of hosts alone.
func plainRows(t *testing.T, table []row) {
	t.Helper()
	for _, r := range table {
		rowsInBothFamilies(t, []row{{r.name, func(b *bench) {
			for _, peer := range b.peers() {
				peer.Hello = packet.Hello{Holdtime: packet.HoldForever, HasHoldtime: true}
				peer.SayHello()
			}
			b.Advance(time.Second)
			b.sent()
			r.run(b)
		}}})
	}
}

func (b *bench) peers() []*pimtest.Peer {
	return []*pimtest.Peer{b.parent, b.rival, b.sibling, b.detour, b.only, b.child, b.other}
}

// A router on the shared tree that loses an (S,G) assert joins the source, since the winner may
// forward only because of that shared tree.
func TestLostAssertMovesTheFlowToTheSourceTree(t *testing.T) {
	onSharedTree := func(b *bench) {
		b.joined(b.star)
		b.forwards(b.up, b.lan)
	}
	// outlastKeepalive has the winner repeat its Assert, with no packets, until the Keepalive Timer has run out.
	outlastKeepalive := func(b *bench) {
		onSharedTree(b)
		b.assert(b.rival, b.sg, better)
		b.Advance(assertTime - 3*time.Second)
		b.assert(b.rival, b.sg, better)
		b.Advance(assertTime - 3*time.Second)
		b.saysOnly("Prune(S,G) ", "Prune(S,G) to rival")
	}
	plainRows(t, []row{
		{"on the link towards both the RP and the source", func(b *bench) {
			onSharedTree(b)
			b.assert(b.rival, b.sg, better)
			b.says("Join(S,G) to rival", "Prune(S,G,rpt) to rival")
			b.has(b.sg, "is-spt=true")
			b.forwards(b.up, b.lan)
		}},
		{"on the link towards the RP alone", func(b *bench) {
			b.route(sourceLAN, b.detour, ourCost)
			onSharedTree(b)
			b.assert(b.rival, b.sg, better)
			b.says("Join(S,G) to detour")
			b.has(b.sg, "is-spt=false")
			b.forwards(b.up, b.lan)
		}},
		{"on an outgoing link that leads to the source", func(b *bench) {
			b.route(sourceLAN, b.other, ourCost)
			b.join(b.only, b.star.entry)
			b.joined(b.star)
			b.forwards(b.up, b.lan, b.stub)
			b.assert(b.other, b.sg, better)
			b.says("Join(S,G) to other", "Prune(S,G,rpt) to parent")
			b.forwards(b.lan, b.stub)
		}},
		{"but not on any other outgoing link", func(b *bench) {
			b.forwarding(b.star)
			b.assert(b.other, b.sg, better)
			b.says()
		}},
		{"nor when the winner only repeats its Assert for a silent source", func(b *bench) {
			outlastKeepalive(b)
			b.assert(b.rival, b.sg, better)
			b.Advance(overrideWait)
			b.saysOnly("Join(S,G) ")
		}},
		{"and again when the source resumes", func(b *bench) {
			outlastKeepalive(b)
			b.forwards(b.up, b.lan)
			b.saysOnly("Join(S,G) ", "Join(S,G) to rival")
		}},
		{"also if the Assert comes before the first packet", func(b *bench) {
			b.joined(b.star)
			b.assert(b.rival, b.sg, better)
			b.says()
			b.forwards(b.up, b.lan)
			b.says("Join(S,G) to rival", "Prune(S,G,rpt) to rival")
		}},
		{"or before the first packet on an outgoing link", func(b *bench) {
			b.route(sourceLAN, b.other, ourCost)
			b.join(b.only, b.star.entry)
			b.joined(b.star)
			b.assert(b.other, b.sg, better)
			b.forwards(b.lan, b.stub)
			b.says("Join(S,G) to other", "Prune(S,G,rpt) to parent")
		}},
	})
}

// The plane reports a flow's packets on wrong links only once in 3 s.
func TestUnreportedPacketsOnWrongLinks(t *testing.T) {
	plainRows(t, []row{
		{"a source tree that was given up is watched for again, if another link may be hiding it", func(b *bench) {
			b.switching()
			for range 7 {
				b.Advance(time.Second)
				b.forwards(b.up, b.hosts)
			}
			if b.isTapped() {
				b.t.Fatal("the source tree has not been given up")
			}
			for range 3 {
				b.data(b.stub)
				b.data(b.alt)
				b.Advance(3 * time.Second)
			}
			b.has(b.sg, "is-spt=true")
			b.forwards(b.alt, b.hosts)
		}},
		{"the SPTbit prunes the shared tree, and does not assert against it", func(b *bench) {
			b.route(sourceLAN, b.detour, ourCost)
			b.join(b.sibling, b.sg.entry)
			b.data(b.up)
			b.hosts.Join(b.star.flow)
			b.sent()
			b.data(b.up)
			b.packets--
			b.data(b.alt)
			b.has(b.sg, "is-spt=true")
			b.says("Prune(S,G,rpt) to parent")
		}},
	})
}

// RFC 7761 §4.2.2 waits for an Assert where both trees arrive on one link. The stub has asked only for
// the source, and gets nothing meanwhile.
func TestWaitForAnAssertThatNeverComes(t *testing.T) {
	giveUpWaiting := func(b *bench) {
		b.route(sourceLAN, b.rival, ourCost)
		b.hosts.Join(b.star.flow)
		b.join(b.only, b.sg.entry)
		b.forwards(b.up, b.hosts)
		b.Advance(3 * time.Second)
		b.forwards(b.up, b.hosts, b.stub)
		b.has(b.sg, "is-spt=true")
	}
	plainRows(t, []row{
		{"it ends, but the shared tree stays, since the packets may be its alone", func(b *bench) {
			giveUpWaiting(b)
			b.Advance(2 * time.Minute)
			b.saysOnly("Prune")
			b.forwards(b.up, b.hosts, b.stub)
		}},
		{"a late Assert prunes the shared tree", func(b *bench) {
			giveUpWaiting(b)
			b.Advance(time.Minute)
			b.assert(b.rival, b.sg, better)
			b.saysOnly("Prune", "Prune(S,G,rpt) to rival")
		}},
		{"so does a source tree that moves to another link", func(b *bench) {
			giveUpWaiting(b)
			b.route(sourceLAN, b.detour, ourCost)
			b.saysOnly("Prune(S,G,rpt)", "Prune(S,G,rpt) to parent")
		}},
	})
}

// The DR loses the assert and says nothing, so its any-source members depend on the winner.
func TestAssertWinnerServesTheMembersOfTheDR(t *testing.T) {
	winAndLoseTheJoin := func(b *bench) {
		b.lan.Join(b.star.flow)
		b.join(b.child, b.sg.entry)
		b.forwards(b.up, b.lan)
		b.assert(b.other, b.sg, worse)
		b.prune(b.child, b.sg.entry)
		b.Advance(pruneWait)
		b.sent()
		b.forwards(b.up, b.lan)
	}
	plainRows(t, []row{
		{"until they leave", func(b *bench) {
			winAndLoseTheJoin(b)
			b.lan.Leave(b.star.flow)
			b.says("AssertCancel(S,G) on lan", "Prune(S,G) to parent")
		}},
		{"until the source stops", func(b *bench) {
			winAndLoseTheJoin(b)
			b.Advance(241 * time.Second)
			b.saysOnly("AssertCancel", "AssertCancel(S,G) on lan")
			b.RequireNone(b.router.Route(b.flow))
		}},
	})
}

func TestMoveToTheSourceTreeBesideSlowNeighbors(t *testing.T) {
	plainRows(t, []row{
		{"the shared tree goes on for a whole Join period after its Prune", func(b *bench) {
			b.switching()
			for range 60 {
				b.sendsBothWays()
			}
			b.saysOnly("Assert")
		}},
		{"the source tree starts only at the next periodic Join", func(b *bench) {
			b.switching()
			for range 60 {
				b.Advance(time.Second)
				b.forwards(b.up, b.hosts)
			}
			b.saysOnly("Prune")
			b.data(b.alt)
			b.says("Prune(S,G,rpt) to parent")
			b.forwards(b.alt, b.hosts)
		}},
		{"an Assert on the source tree's link leaves the shared tree until a packet follows", func(b *bench) {
			b.switching()
			b.assert(b.detour, b.sg, better)
			b.forwards(b.up, b.hosts)
			b.saysOnly("Prune")
			b.sendsBothWays()
			b.says("Prune(S,G,rpt) to parent")
		}},
		{"a source tree that loses its neighbour without a word falls back", func(b *bench) {
			b.switching()
			b.sendsBothWays()
			b.detour.Hello.Holdtime = 105
			b.detour.SayHello()
			b.Advance(105 * time.Second)
			b.saysOnly("Join(S,G,rpt)", "Join(S,G,rpt) to parent")
			b.forwards(b.up, b.hosts)
		}},
	})
}

// A neighbour may take 5 s to answer a Hello (RFC 7761 §4.3.1), and one that ignores the GenID repeats its
// Join only after t_periodic.
func TestGracefulRestartBesideSlowNeighbors(t *testing.T) {
	restart := func(first func(*bench) *pimtest.Peer) func(*bench) {
		return func(b *bench) {
			b.router.Global = `"graceful-restart": {"enabled": true}`
			b.router.Apply()
			b.route(sourceLAN, b.detour, ourCost)
			b.tell(b.child, nil, 210, list(b.star.entry, b.sg.entry), nil)
			b.data(b.alt)
			b.Advance(time.Second)
			b.router.Stop()
			b.sent()
			b.router.Start()
			first(b).SayHello()
			for second := range 90 {
				if second == 5 {
					for _, peer := range b.peers() {
						peer.SayHello()
					}
				}
				if second == 59 {
					b.tell(b.child, nil, 210, list(b.star.entry, b.sg.entry), nil)
				}
				b.forwards(b.alt, b.lan)
				b.Advance(time.Second)
			}
			b.saysOnly("Prune(S,G) ")
		}
	}
	plainRows(t, []row{
		{"the shared tree's neighbour answers first", restart(func(b *bench) *pimtest.Peer { return b.parent })},
		{"the source tree's neighbour answers first", restart(func(b *bench) *pimtest.Peer { return b.detour })},
		{"the downstream neighbour answers first", restart(func(b *bench) *pimtest.Peer { return b.child })},
	})
}
