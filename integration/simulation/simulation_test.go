package simulation_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcastd/kernel"
)

const (
	// startTime lets the BSRs be elected, the RPs be known, and MSDP make its second attempt to connect.
	startTime = 90 * time.Second
	// joinTime is below the period of every refresh, so only triggered messages can meet it.
	joinTime = 20 * time.Second
	// settleTime is the longest chain of timers. A source that stops is kept by its DR for 240 s, then by
	// its RP for 210 s, then in the SA caches for 150 s.
	settleTime = 630 * time.Second
)

func smallNetwork(n *network) size {
	n.families = pick(n, [][]kernel.Family{{kernel.IPv4}, {kernel.IPv4}, {kernel.IPv6}, {kernel.IPv6}, kernel.Families[:]})
	s := size{domains: 1 + n.random.IntN(3), hostLANs: 3 + n.random.IntN(3), groups: 3, streams: 6, steps: 30}
	s.routersEach = 2 + n.random.IntN(6/s.domains)
	return s
}

// simulate runs one seed, and returns a digest of all that its routers said. The bubble fails it if a
// goroutine is left.
func simulate(t *testing.T, seed uint64, choose func(*network) size) (digest uint64) {
	t.Helper()
	test, _, _ := strings.Cut(t.Name(), "/")
	synctest.Test(t, func(t *testing.T) {
		finished := false
		defer func() {
			if !finished {
				t.Logf("replay: go test -tags soak ./integration/simulation -run '^%s$' -seed %d", test, seed)
			}
		}()
		n, s := newNetwork(t, seed, choose)
		n.run(s)
		digest, finished = n.digest, true
	})
	return digest
}

func (n *network) run(s size) {
	n.describe()
	tables := n.shortestPaths()
	for _, r := range n.routers {
		r.routes = tables[r]
		r.resetKernel()
	}
	for _, r := range n.routers {
		n.plan(n.upTo(time.Second), r.start)
	}
	n.advance(startTime)

	n.note("hosts come and go")
	n.live(hostSteps, s.steps)
	n.advance(joinTime)
	for _, p := range n.follow() {
		n.requireDelivery(p)
	}
	n.requireConsistent()

	n.note("faults begin")
	n.live(allSteps, s.steps)
	n.note("faults end")
	n.advance(settleTime)
	n.requireSettled()

	n.note("hosts go quiet")
	n.quieten()
	n.advance(settleTime)
	n.requireEnded()
}

// requireConsistent makes the checks that hold at any time.
func (n *network) requireConsistent() {
	n.requireNoLoop()
	for _, r := range n.routers {
		n.requirePlane(r, r.view())
	}
	n.requireCollected()
}

func (n *network) requireSettled() {
	for _, p := range n.follow() {
		n.requireDelivery(p)
		n.requireNoWaste(p)
	}
	for _, r := range n.routers {
		n.requireSAs(r, r.view())
	}
	n.requireConsistent()
}

// quieten stops the sources. Half of the receivers leave, and the others vanish without a word.
func (n *network) quieten() {
	for _, s := range n.streams {
		s.sending = false
	}
	for _, h := range n.hosts {
		if n.oneIn(2) {
			clear(h.filters)
		}
		for _, g := range n.groups {
			h.setFilter(g, filter{})
		}
	}
}

// requireEnded checks that nothing is left of the history. Hellos and sessions go on, so the measure of
// the timers is a new daemon that has the same configuration and neighbours.
func (n *network) requireEnded() {
	n.requireConsistent()
	used := map[*router]map[string]int{}
	for _, r := range n.routers {
		n.requireIdle(r)
		used[r] = r.load()
	}
	// A timer that a packet has just started is no leftover, so the lowest of several counts is taken.
	for range 10 {
		n.advance(1300 * time.Millisecond)
		for _, r := range n.routers {
			for name, count := range r.load() {
				used[r][name] = min(used[r][name], count)
			}
		}
	}
	n.observed = nil
	for _, r := range n.routers {
		r.stop()
		r.start()
	}
	n.advance(startTime)
	for _, r := range n.routers {
		fresh := r.load()
		for name, count := range used[r] {
			if count > fresh[name] {
				n.fail("with all hosts quiet, %v had %d %s, where a new daemon has %d", r, count, name, fresh[name])
			}
		}
	}
	for _, r := range n.routers {
		r.stop()
	}
}

// simulateSeeds runs the seeds from first to last, or the one that -seed names.
func simulateSeeds(t *testing.T, first, last uint64, choose func(*network) size) {
	t.Helper()
	if replaying() {
		first, last = *replaySeed, *replaySeed
	}
	for seed := first; seed <= last; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			t.Logf("seed %d has the digest %016x", seed, simulate(t, seed, choose))
		})
	}
}

func TestQuickSeeds(t *testing.T) { simulateSeeds(t, 1, 12, smallNetwork) }

// An RP that overheard a source on a LAN, without joining it, once showed outgoing links for it.
func TestOverheardSourceShowsNoOutgoingLink(t *testing.T) { simulate(t, 5678, smallNetwork) }

// A router that lost an assert towards the RP once pruned, was cancelled and asserted without end.
func TestAssertLostTowardsTheRPSettles(t *testing.T) { simulate(t, 1961, smallNetwork) }

// A router once stopped watching for the source tree before a slow source's next packet, and lost that.
func TestSlowSourceLosesNothingAtTheSwitch(t *testing.T) { simulate(t, 9501, smallNetwork) }

// An RP once waited for a slow source's tree with an entry that forwarded nothing.
func TestRPForwardsASlowSourceAsItsRouteShows(t *testing.T) { simulate(t, 163, smallNetwork) }

// Two dense routers with equal-cost paths through a router that had no daemon once fed each other.
func TestEqualCostPathsThroughAKilledRouterMakeNoLoop(t *testing.T) { simulate(t, 7606, smallNetwork) }

func TestASeedReplaysExactly(t *testing.T) {
	const seed = 3
	if first, second := simulate(t, seed, smallNetwork), simulate(t, seed, smallNetwork); first != second {
		t.Errorf("two runs of seed %d sent different packets", seed)
	}
}
