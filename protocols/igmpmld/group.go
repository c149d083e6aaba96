package igmpmld

import (
	"net/netip"
	"time"

	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/igmpmld/packet"
	"mcastd/protocols/loop"
)

// group is a group record (RFC 9776 §6.2), together with what the configuration holds in the group.
// Whatever changes it ends with commit.
type group struct {
	membership
	i *iface
	// excluding is the filter mode that the hosts have brought about. The timer runs while it is set.
	excluding bool
	// mapped means that an ssm-map covers the group.
	mapped  bool
	sources map[netip.Addr]*source
	running runningSources
	// supplied are the sources that an ssm-map gives the group.
	supplied []*source
	// touched are the sources that changed since the last commit.
	touched []*source

	// These are nil until they are needed, which for most groups is never.
	older   *olderHosts
	pending *pendingQueries
	hosts   *hosts
}

// olderHosts holds the Older Host Present timers, from IGMPv1 on.
type olderHosts [packet.IGMPv2]loop.Timer

// membership is what groups and sources have in common.
type membership struct {
	address  netip.Addr
	reporter netip.Addr
	timer    loop.Timer
	created  time.Time
	serial   uint64
	// static means that the configuration holds it: for a group, for any source.
	static bool
	// doubted means that a query has lowered the timer, and no host has answered.
	doubted bool
	// told is what the sink last heard.
	told exchange.Interest
}

func (w *Worker) newMembership(address netip.Addr) membership {
	w.serial++
	return membership{address: address, created: w.loop.Now(), serial: w.serial}
}

// group returns the group with the address, and makes it if need be.
func (i *iface) group(address netip.Addr) *group {
	g := i.groups[address]
	if g == nil {
		g = &group{membership: i.w.newMembership(address), i: i, mapped: len(i.mappedSources(address)) > 0}
		g.timer.Init(i.w.loop, func() {
			if more := g.timeToAnswer(&g.membership); more > 0 {
				g.timer.Start(more)
			} else {
				g.expire()
			}
			g.commit()
		})
		i.groups[address] = g
		i.w.totals.groups++
		i.changed()
	}
	return g
}

// anySource reports whether somebody has joined the group without naming sources.
func (g *group) anySource() bool { return g.excluding || g.static }

// lightweight reports whether the group follows RFC 5790, where an any-source join leaves the source
// records alone. A mapped group must, since such a join does not stand in for the sources of others.
func (g *group) lightweight() bool { return g.i.lite || g.mapped }

// setAnySource changes who holds (*,G).
func (g *group) setAnySource(excluding, static bool) {
	if g.excluding == excluding && g.static == static {
		return
	}
	was := g.anySource()
	if g.excluding, g.static = excluding, static; !was {
		g.i.countEntries(1)
	} else if !g.anySource() {
		g.i.countEntries(-1)
	}
	g.mapSources()
}

// mapSources gives the group the sources that the ssm-maps call for, and looks at all the others again.
func (g *group) mapSources() {
	mapped := g.i.mappedSources(g.address)
	g.mapped = len(mapped) > 0
	supplied := func(source netip.Addr) bool {
		return g.static || g.excluding && g.i.judgeByPolicy(forward.Flow{Source: source, Group: g.address}) == accepted
	}
	g.supplied = nil
	for _, address := range mapped {
		if supplied(address) {
			g.supplied = append(g.supplied, g.source(address))
		}
	}
	for _, s := range inOrder(g.sources) {
		s.mapped = hasAddress(mapped, s.address) && supplied(s.address)
		s.changed()
	}
}

// lower shortens the group timer for a query.
func (g *group) lower(delay time.Duration) {
	g.doubted = true
	g.timer.Hasten(delay)
}

// expire goes back to INCLUDE mode, with the sources whose timers still run (RFC 9776 §6.5).
func (g *group) expire() {
	g.timer.Stop()
	g.untrackAnySource()
	if g.older != nil {
		g.older[0].Stop()
		g.older[1].Stop()
	}
	for _, s := range inOrder(g.sources) {
		// The policies have not judged a source that hosts named only to exclude it.
		if s.timer.Remaining() > 0 && (s.requested || g.i.judge(s.flow()) == accepted) {
			s.requested = true
		} else if s.learned() {
			s.forget()
		}
	}
	g.setAnySource(false, g.static)
}

// revoke ends an any-source join before its time. What hosts named only to exclude it goes too, since in
// INCLUDE mode its running timer would stand for a join.
func (g *group) revoke() {
	for _, s := range inOrder(g.sources) {
		if s.learned() && !s.requested {
			s.forget()
		}
	}
	g.expire()
}

// commit tells the sink and the store what changed, and deletes the group if it is empty. What is
// gained goes before (*,G), and what is lost after it, so no step lets a wrong source in or cuts a
// wanted one off.
func (g *group) commit() {
	for _, s := range g.touched {
		if interest := s.interest(); interest != exchange.NoInterest {
			g.tell(&s.membership, s.flow(), interest)
		}
	}
	interest := exchange.NoInterest
	if g.anySource() && !g.mapped {
		interest = exchange.Include
	}
	g.tell(&g.membership, g.flow(), interest)
	for _, s := range g.touched {
		g.tell(&s.membership, s.flow(), s.interest())
	}

	alive := g.anySource() || len(g.sources) > 0
	if alive {
		g.publish()
	}
	for _, s := range g.touched {
		s.touched = false
		s.publish()
	}
	g.touched = nil
	for _, s := range g.supplied {
		s.publish() // It ends with the group timer, which may have moved.
	}
	if !alive {
		g.remove()
	}
}

func (g *group) flow() forward.Flow { return forward.Flow{Group: g.address} }

func (g *group) tell(m *membership, flow forward.Flow, interest exchange.Interest) {
	if m.told != interest {
		m.told = interest
		g.i.w.env.Sink.SetMembership(exchange.Membership{Link: g.i.link.Index, Flow: flow}, interest)
	}
}

func (g *group) remove() {
	if g.pending != nil {
		g.pending.timer.Stop()
	}
	i := g.i
	delete(i.groups, g.address)
	delete(i.late, g.address)
	i.w.totals.groups--
	i.w.tables.groups.Delete(i.key(g.flow()))
	i.changed()
}

// expiry is when the group timer ends, or in INCLUDE mode the last source timer.
func (g *group) expiry() time.Time {
	if g.excluding {
		return g.timer.Deadline()
	}
	if len(g.running) == 0 {
		return time.Time{}
	}
	return g.running[0].timer.Deadline()
}
