package sm_test

import (
	"testing"
	"time"

	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// keepsForwarding requires that the LAN gets every packet for a while, and that nothing is pruned.
func (b *bench) keepsForwarding(span time.Duration) {
	b.t.Helper()
	const step = 250 * time.Millisecond
	for range span / step {
		b.forwards(b.up, b.lan)
		b.Advance(step)
	}
	b.saysOnly("Prune")
}

// The router is a hub, and child and other are spokes. Neither hears the other, so neither overrides a Prune.
func TestHubKeepsASpokesJoin(t *testing.T) {
	rows(t, forBothTrees([]treeRow{
		{"through the other's Prune, until its own", func(b *bench, x tree) {
			b.join(b.child, x.entry)
			b.join(b.other, x.entry)
			b.prune(b.child, x.entry)
			b.keepsForwarding(10 * time.Second)
			b.has(x, lanState+"join")
			b.prune(b.other, x.entry)
			b.Advance(pruneWait)
			b.forwards(b.up)
		}},
		{"from before the other came up, and for its own holdtime only", func(b *bench, x tree) {
			b.tell(b.only, nil, 20, list(x.entry), nil)
			late := b.addPeer("late", b.stub, 17)
			b.join(late, x.entry)
			b.prune(late, x.entry)
			b.Advance(20*time.Second - instant)
			b.forwards(b.up, b.stub)
			b.Advance(instant)
			b.forwards(b.up)
		}},
		{"through a Prune from a spoke that never joined", func(b *bench, x tree) {
			b.join(b.other, x.entry)
			b.prune(b.child, x.entry)
			b.keepsForwarding(5 * time.Second)
		}},
		{"on a link with no override interval", func(b *bench, x tree) {
			b.router.Links["lan"] = pimtest.Sparse + `, "override-interval": 0, "propagation-delay": 0`
			b.router.Apply()
			for _, spoke := range []*pimtest.Peer{b.child, b.other} {
				spoke.Hello.HasLANPruneDelay = true
				b.join(spoke.SayHello(), x.entry)
			}
			b.prune(b.child, x.entry)
			b.keepsForwarding(time.Second)
			b.prune(b.other, x.entry)
			b.forwards(b.up)
		}},
		{"but not once it has expired", func(b *bench, x tree) {
			b.join(b.child, x.entry)
			b.tell(b.other, nil, 10, list(x.entry), nil)
			b.Advance(10 * time.Second)
			b.prune(b.child, x.entry)
			b.Advance(pruneWait)
			b.forwards(b.up)
		}},
		{"nor once the spoke is gone", func(b *bench, x tree) {
			b.addPeer("third", b.lan, 17)
			b.join(b.child, x.entry)
			b.join(b.other, x.entry)
			b.other.Send(&packet.Hello{HasHoldtime: true})
			b.prune(b.child, x.entry)
			b.Advance(pruneWait)
			b.forwards(b.up)
		}},
	}))
}

func TestHubKeepsASourceOnASpokesSharedTree(t *testing.T) {
	refresh := func(b *bench, spoke *pimtest.Peer, prunes ...packet.Source) {
		b.tell(spoke, nil, 210, list(b.star.entry), prunes)
	}
	onePrunes := func(b *bench) {
		refresh(b, b.child)
		refresh(b, b.other)
		b.prune(b.child, b.rpt)
		b.keepsForwarding(5 * time.Second)
	}
	isPruned := func(b *bench) {
		b.Advance(pruneWait)
		b.forwards(b.up)
	}
	rows(t, []row{
		{"through the other's triggered and periodic Prunes", func(b *bench) {
			onePrunes(b)
			for range 5 {
				refresh(b, b.child, b.rpt)
				b.keepsForwarding(30 * time.Second)
				refresh(b, b.other)
				b.keepsForwarding(30 * time.Second)
			}
		}},
		{"until it prunes the source too", func(b *bench) {
			onePrunes(b)
			refresh(b, b.other)
			b.prune(b.other, b.rpt)
			isPruned(b)
		}},
		{"and again when it takes that back", func(b *bench) {
			onePrunes(b)
			b.prune(b.other, b.rpt)
			isPruned(b)
			b.join(b.other, b.rpt)
			b.sent()
			refresh(b, b.child, b.rpt)
			b.keepsForwarding(5 * time.Second)
		}},
		{"until it leaves the group", func(b *bench) {
			onePrunes(b)
			b.prune(b.other, b.star.entry)
			refresh(b, b.child, b.rpt)
			isPruned(b)
		}},
		{"when it joins after the other has pruned", func(b *bench) {
			refresh(b, b.child, b.rpt)
			isPruned(b)
			refresh(b, b.other)
			b.sent()
			refresh(b, b.child, b.rpt)
			b.keepsForwarding(5 * time.Second)
		}},
		{"routers that do override each other still prune in one interval", func(b *bench) {
			refresh(b, b.child)
			refresh(b, b.other)
			b.prune(b.child, b.rpt)
			b.join(b.other, b.rpt)
			b.Advance(time.Minute)
			b.prune(b.other, b.rpt)
			isPruned(b)
		}},
	})
}
