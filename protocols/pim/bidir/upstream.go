package bidir

import (
	"net/netip"

	"mcastd/kernel/forward"
	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

type upstreamState uint8

const (
	notJoined upstreamState = iota
	joined
)

func (s upstreamState) String() string { return [...]string{"NotJoined", "Joined"}[s] }

// upstream is the state machine of RFC 5015 §3.4.2.
type upstream struct {
	state upstreamState
	// df is the neighbour that has been joined. It is nil in NotJoined, and while there is no DF.
	df         *base.Neighbor
	generation uint32
	// dfChanges is the election's count at the last Join.
	dfChanges uint32
	// rpa is the last RPA used.
	rpa netip.Addr
	// timer is JT.
	timer loop.Timer
}

func wildcard(rpa netip.Addr) packet.Source {
	return packet.Source{Address: rpa, Sparse: true, Wildcard: true, RPT: true}
}

// enterUpstream makes every transition of the upstream machine. The DF is RPF_DF(RPA), in the state Joined.
func (t *tree) enterUpstream(state upstreamState, df *base.Neighbor, reason string) {
	machine := fsm.Machine{Name: "BIDIR upstream", Flow: forward.Flow{Group: t.group.Address}}
	fsm.Move(t.router().Log, machine, &t.upstream.state, state, reason)
	t.joinTowards(df)
}

// joinTowards moves the Join to a DF, or with nil withdraws it.
func (t *tree) joinTowards(df *base.Neighbor) {
	u, dfChanges := &t.upstream, t.rpa.cached.dfChanges
	if df == u.df && (df == nil || u.rpa == t.rpa.address) {
		if df != nil && df.Hello.GenerationID != u.generation {
			u.generation = df.Hello.GenerationID
			u.timer.Hasten(df.Link.TOverride())
		}
		if df != nil && u.dfChanges != dfChanges {
			u.dfChanges = dfChanges
			t.sendJoin() // It has stepped down in between, and forgotten its Joins.
		}
		return
	}
	if u.df.Alive() {
		u.df.Outbox().Prune(t.group.Address, wildcard(u.rpa))
	}
	u.timer.Stop()
	u.df = df
	if df == nil {
		return
	}
	remapped := u.rpa.IsValid() && u.rpa != t.rpa.address
	u.generation, u.dfChanges, u.rpa = df.Hello.GenerationID, dfChanges, t.rpa.address
	t.sendJoin()
	if remapped {
		// The DF drops the Join if the new mapping reaches it a moment later.
		u.timer.Hasten(df.Link.OverrideInterval())
	}
}

func (t *tree) sendJoin() {
	u := &t.upstream
	u.df.Outbox().Join(t.group.Address, wildcard(u.rpa))
	u.timer.Start(u.df.Link.TPeriodic())
}

func (t *tree) isForDF(m base.JoinPrune) bool {
	return m.Upstream != nil && m.Upstream == t.upstream.df
}

// seeJoin suppresses for no longer than the other router's Join holds (RFC 7761 §4.5.4).
func (t *tree) seeJoin(m base.JoinPrune) {
	if t.isForDF(m) {
		t.upstream.timer.Extend(min(m.From.Link.TSuppressed(), base.Holdtime(m.Holdtime)))
	}
}

func (t *tree) seePrune(m base.JoinPrune) {
	switch {
	case !t.isForDF(m):
	case m.From == m.Upstream:
		t.sendJoin() // A PruneEcho: the DF has stopped already.
	default:
		t.upstream.timer.Hasten(m.From.Link.TOverride())
	}
}
