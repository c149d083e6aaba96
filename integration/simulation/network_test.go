package simulation_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sort"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
	"mcastd/kernel/tcp/tcptest"
	"mcastd/protocols/loop"
	"mcastd/protocols/loop/virtual"
)

// network is one seed's world.
type network struct {
	t      *testing.T
	seed   uint64
	random *rand.Rand
	// noise decides the fate of packets. It is apart from random, so that a seed keeps its history when
	// a change to the routers alters what they send.
	noise *rand.Rand

	clock  *virtual.Clock
	began  time.Time
	wire   *loop.Queue[struct{}, event]
	agenda []event
	tcp    *tcptest.Network
	owners map[netip.Addr]*router

	families []kernel.Family
	domains  []*domain
	routers  []*router
	links    []*link
	hosts    []*host
	groups   []*group
	streams  []*stream
	// records means that each router has a recorder.
	records bool
	// newShaper is nil unless the links are slow.
	newShaper func() *kerneltest.Shaper
	design
	excuses

	// probes is nil unless a check is following packets.
	probes map[packetID]*probe
	// digest sums up every control packet and its time.
	digest uint64
}

type event struct {
	at  time.Time
	run func()
}

func newNetwork(t *testing.T, seed uint64, choose func(*network) size) (*network, size) {
	t.Helper()
	n := &network{
		t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 1)), noise: rand.New(rand.NewPCG(seed, 2)),
		clock: virtual.NewClock(seed), tcp: tcptest.NewNetwork(), owners: map[netip.Addr]*router{},
		excuses: excuses{disturbed: map[*link]time.Time{}, looped: map[loopSite][]loopedPacket{}},
	}
	n.began, n.tcp.Reachable = n.clock.Now(), n.reaches
	wire := n.clock.NewLoop()
	n.wire = loop.NewQueue[struct{}](wire, math.MaxInt32, func(e event) {
		timer := new(loop.Timer)
		timer.Init(wire, e.run)
		timer.Start(e.at.Sub(wire.Now()))
	})
	s := choose(n)
	n.buildTopology(s)
	n.chooseDesign(s)
	if s.recorded {
		n.chooseRecordings()
	}
	return n, s
}

// after runs a function of the wire or of a host later. It may be used in a router's turn.
func (n *network) after(delay time.Duration, run func()) {
	n.wire.Post(struct{}{}, event{n.clock.Now().Add(delay), run})
}

// plan runs a step of the history later, outside every turn.
func (n *network) plan(delay time.Duration, run func()) {
	at := n.clock.Now().Add(delay)
	place := sort.Search(len(n.agenda), func(i int) bool { return n.agenda[i].at.After(at) })
	n.agenda = slices.Insert(n.agenda, place, event{at, run})
}

func (n *network) advance(span time.Duration) {
	end := n.clock.Now().Add(span)
	for len(n.agenda) > 0 && !n.agenda[0].at.After(end) {
		next := n.agenda[0]
		n.agenda = n.agenda[1:]
		n.clock.Advance(next.at.Sub(n.clock.Now()))
		next.run()
	}
	n.clock.Advance(end.Sub(n.clock.Now()))
}

// finishAgenda runs until every planned step, and so every repair, is done.
func (n *network) finishAgenda() {
	for len(n.agenda) > 0 {
		n.advance(n.agenda[0].at.Sub(n.clock.Now()))
	}
}

// note adds a line to the history, which a replay prints.
func (n *network) note(format string, values ...any) {
	if replaying() {
		fmt.Fprintf(n.t.Output(), "%9.3f %s\n", n.clock.Now().Sub(n.began).Seconds(), fmt.Sprintf(format, values...))
	}
}

// fail ends the seed.
func (n *network) fail(format string, values ...any) {
	n.t.Helper()
	if replaying() {
		n.describeRoutes()
	}
	n.t.Fatalf("seed %d at %v: %s", n.seed, n.clock.Now().Sub(n.began), fmt.Sprintf(format, values...))
}

func (n *network) must(err error) {
	n.t.Helper()
	if err != nil {
		n.fail("%v", err)
	}
}
