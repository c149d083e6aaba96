package rp

import (
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/models/state"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/packet"
)

// Network is what the bootstrap mechanism needs of PIM.
type Network interface {
	// NeighborLinks returns the links that have PIM neighbours, in order.
	NeighborLinks() []kernel.LinkIndex
	// RPFNeighbor returns the primary address of the neighbour towards an address, or an invalid one.
	RPFNeighbor(netip.Addr) (kernel.LinkIndex, netip.Addr)
	// Multicast sends to ALL-PIM-ROUTERS, after any Hello that is owed to a new neighbour.
	Multicast(kernel.LinkIndex, packet.Message)
	// Unicast sends by the routing table.
	Unicast(source, destination netip.Addr, message packet.Message)
}

// Env is what a Set works with.
type Env struct {
	Family  kernel.Family
	Store   *state.Store
	Log     *slog.Logger
	Network Network
	// Changed is given the ranges in which Lookup may now answer differently. It may use the Set.
	Changed func(ranges []netip.Prefix)
}

// Set holds the group-to-RP mappings of one family. Its methods belong in the loop's turns.
type Set struct {
	loop    *loop.Loop
	env     Env
	config  Config
	running bool

	table table
	host  host
	// global is the zone of the whole domain, and zones holds it with the scope zones.
	global     *zone
	zones      map[netip.Prefix]*zone
	advertiser advertiser
	// attached is when a neighbour last came up with no BSR yet heard. It counts as the startup of
	// RFC 5059 §3.1.3, since links may come long after the process.
	attached time.Time
	recent   recentFragments

	rows    rows
	dropped drops
	events  eventBudget
	// warned holds the warnings that have been logged.
	warned map[string]bool
	// finishTimer runs finish after all the timers that are due together.
	finishTimer loop.Timer
}

// drops counts what was not used, by cause.
type drops struct{ rpf, border, badAddress, limit uint64 }

// New returns a Set that maps nothing until Apply.
func New(l *loop.Loop, env Env) *Set {
	s := &Set{loop: l, env: env, table: newTable(), host: newHost(env.Family), warned: map[string]bool{}}
	s.finishTimer.Init(l, s.finish)
	s.advertiser.init(s)
	return s
}

// Apply starts the Set, or changes what differs.
func (s *Set) Apply(config Config) {
	config.Timers = config.Timers.withDefaults()
	if !s.running || !config.SSM.Equal(s.config.SSM) {
		s.table.changed[s.env.Family.Multicast()] = struct{}{}
	}
	if !s.running {
		s.running, s.attached, s.dropped = true, s.loop.Now(), drops{}
		s.rows = newRows(s.env.Store, s.env.Family)
		s.zones = map[netip.Prefix]*zone{}
		s.global = s.addZone(netip.Prefix{})
	}
	retimed := config.Timers != s.config.Timers
	s.config = config
	s.host.configure(&config)
	s.applyStatic()
	s.advertiser.configure()
	s.applyCandidacies()
	if retimed {
		s.advertiser.trigger()
		s.global.announceSoon()
	}
	s.finish()
}

// Stop withdraws this router's candidacies, so PIM must still be able to send, and forgets every
// mapping. It does not call Changed.
func (s *Set) Stop() {
	if !s.running {
		return
	}
	s.config = Config{Timers: s.config.Timers, Borders: s.config.Borders}
	s.advertiser.configure()
	s.applyCandidacies()
	for _, z := range s.zones {
		z.timer.Stop()
	}
	for _, e := range s.table.entries {
		s.table.remove(e)
	}
	s.publish()
	s.rows.close()
	s.finishTimer.Stop()
	clear(s.table.changed)
	s.running = false
}

// Receive handles a Bootstrap from a neighbour, or a Candidate-RP-Advertisement from anybody.
func (s *Set) Receive(p kernel.Packet, message packet.Message) {
	if !s.running {
		return
	}
	defer s.finish()
	if s.isBorder(p.Link) {
		s.dropped.border++
		return
	}
	switch m := message.(type) {
	case *packet.Bootstrap:
		s.receiveBootstrap(p, m)
	case *packet.CandidateRP:
		if elected := s.global.elected; elected != nil {
			elected.receive(m)
		}
	}
}

// SetLink tells of any link of the host, or with nil that it is gone.
func (s *Set) SetLink(index kernel.LinkIndex, link *kernel.Link) {
	s.host.set(index, link)
	if s.running && (s.config.BSR != nil || len(s.config.Candidates) > 0) {
		s.applyCandidacies()
		s.finish()
	}
}

// NeighborUp tells of a neighbour that is new or has restarted. With prime, this router is the one
// to send it the stored Bootstrap messages (RFC 5059 §3.5).
func (s *Set) NeighborUp(link kernel.LinkIndex, _ netip.Addr, prime bool) {
	if !s.running || s.isBorder(link) {
		return
	}
	if !s.global.heard {
		s.attached = s.loop.Now()
	}
	if prime {
		for _, z := range s.sortedZones() {
			z.prime(link)
		}
	}
	s.global.announceSoon()
	s.finish()
}

// applyCandidacies follows the configuration and the host's addresses. RPs come first, so that the
// last message of a BSR that shuts down leaves out its own.
func (s *Set) applyCandidacies() {
	s.advertiser.resolve()
	var self bsrInfo
	if bsr := s.config.BSR; bsr != nil {
		if address := s.host.resolveBSR(bsr.Identity, s.global.self.address); address.IsValid() {
			self = bsrInfo{address: address, priority: bsr.Priority, hashMaskLen: bsr.HashMaskLen}
		}
	}
	s.global.setCandidacy(self)
}

// onTimer binds a timer to work that may change mappings or state.
func (s *Set) onTimer(timer *loop.Timer, work func()) {
	timer.Init(s.loop, func() {
		work()
		s.finishTimer.Start(0)
	})
}

// finish tells the store and PIM what an event has changed.
func (s *Set) finish() {
	s.publish()
	if len(s.table.changed) > 0 {
		ranges := slices.SortedFunc(maps.Keys(s.table.changed), comparePrefixes)
		clear(s.table.changed)
		s.env.Changed(ranges)
	}
}

func (s *Set) warnOnce(message string, args ...any) {
	if !s.warned[message] {
		s.warned[message] = true
		s.env.Log.Warn(message, args...)
	}
}

// atLimit counts and logs new work that a full table drops.
func (s *Set) atLimit(what string, size, limit int) bool {
	if size < limit {
		return false
	}
	s.dropped.limit++
	s.warnOnce("dropping new "+what+" at their limit", "limit", limit)
	return true
}

func (s *Set) isBorder(index kernel.LinkIndex) bool {
	return slices.ContainsFunc(s.host.Link(index).Names(), func(name string) bool { return s.config.Borders[name] })
}
