package sm_test

import (
	"testing"
	"time"
)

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
	rows(t, []row{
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
			b.assert(b.rival, b.sg, better)
			b.saysOnly("Join(S,G) ", "Join(S,G) to rival")
		}},
	})
}

// The plane reports a flow's packets on wrong links only once in 3 s.
func TestUnreportedPacketsOnWrongLinks(t *testing.T) {
	rows(t, []row{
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
			b.up.Join(b.flow)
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
