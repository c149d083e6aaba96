package igmpmld

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel/forward"
	"mcastd/models/state"
	"mcastd/protocols/exchange"
	"mcastd/protocols/igmpmld/packet"
)

// byKind counts messages.
type byKind [packet.KindLeave + 1]uint64

// totals is the instance's row. An entry is (*,G) or (S,G) on one interface.
type totals struct {
	since                  time.Time
	entries, groups        int
	received, sent, errors byKind
	faults                 [faultCount]uint64
	refusals               [refusalCount]uint64
	queueFull, sendFailed  uint64
	// blocked counts the messages that the firewall kept from arriving.
	blocked uint64
}

type interfaceRow struct {
	interfaceFacts
	joined     []netip.Addr
	limitDrops uint64
}

type interfaceFacts struct {
	status        status
	querier       netip.Addr
	isQuerier     bool
	version       uint8
	robustness    uint8
	queryInterval time.Duration
	groups        int
}

// flowKey names a row of a group, a source or an ignored join.
type flowKey struct {
	name string
	flow forward.Flow
}

type hostKey struct {
	flowKey
	host netip.Addr
}

// timed is a row whose expiry may move without that being a change.
type timed[R comparable] struct {
	facts R
	// expires is zero where no timer runs.
	expires time.Time
}

type groupRow struct {
	created                 time.Time
	reporter                netip.Addr
	exclude, static, mapped bool
	compatibility           uint8
}

type sourceRow struct {
	created                           time.Time
	reporter                          netip.Addr
	excluded, static, mapped, tracked bool
	hosts                             uint32
}

type ignoredRow struct {
	reason   refusal
	reporter netip.Addr
}

func write[R comparable](table *state.Table[flowKey, timed[R]], key flowKey, row timed[R]) {
	if old, ok := table.Get(key); !ok || old.facts != row.facts {
		table.Put(key, row)
	} else if !old.expires.Equal(row.expires) {
		table.Refresh(key, row)
	}
}

func (i *iface) key(flow forward.Flow) flowKey { return flowKey{i.name, flow} }

// changed has the interface's row written at the end of the turn.
func (i *iface) changed() {
	if !i.unpublished {
		i.unpublished = true
		i.w.unpublished = append(i.w.unpublished, i)
	}
}

func (w *Worker) publish() {
	for _, i := range w.unpublished {
		if i.unpublished = false; w.interfaces[i.name] == i {
			i.publish()
		}
	}
	w.unpublished = nil
	if w.tables == nil {
		return
	}
	dropped := w.inbox.dropped.Load()
	if dropped > 0 && w.totals.queueFull == 0 {
		w.env.Log.Warn("messages arrive faster than they can be handled, so some are dropped")
	}
	w.totals.queueFull = dropped
	if old, ok := w.tables.global.Get(struct{}{}); !ok || old.entries != w.totals.entries || old.groups != w.totals.groups {
		w.tables.global.Put(struct{}{}, w.totals)
	} else if old != w.totals {
		w.tables.global.Count(struct{}{}, w.totals)
	}
}

func (i *iface) publish() {
	row := interfaceRow{joined: i.joined, limitDrops: i.limitDrops, interfaceFacts: interfaceFacts{
		status:        i.status,
		querier:       cmp.Or(i.querier.other.address, i.address, i.w.env.Family.Unspecified()),
		isQuerier:     i.isQuerier(),
		version:       i.w.dialect.number(i.operVersion()),
		robustness:    i.operRobustness(),
		queryInterval: i.operQueryInterval(),
		groups:        len(i.groups),
	}}
	table := i.w.tables.interfaces
	if old, ok := table.Get(i.name); !ok || old.interfaceFacts != row.interfaceFacts || !slices.Equal(old.joined, row.joined) {
		table.Put(i.name, row)
	} else if old.limitDrops != row.limitDrops {
		table.Count(i.name, row)
	}
}

func (g *group) publish() {
	row := groupRow{
		created: g.created, reporter: g.reporter, exclude: g.anySource(), static: g.static, mapped: g.mapped,
		compatibility: g.i.w.dialect.number(g.compatibility()),
	}
	write(g.i.w.tables.groups, g.i.key(g.flow()), timed[groupRow]{row, g.expiry()})
}

func (s *source) publish() {
	i := s.g.i
	if !s.held() {
		i.w.tables.sources.Delete(i.key(s.flow()))
		return
	}
	row := sourceRow{
		created: s.created, reporter: s.reporter, excluded: s.told == exchange.Exclude, static: s.static, mapped: s.mapped,
		tracked: i.explicitTracking, hosts: uint32(len(s.wishes)),
	}
	write(i.w.tables.sources, i.key(s.flow()), timed[sourceRow]{row, s.expiry()})
}

func (w *wish) table() *state.Table[hostKey, bool] {
	if w.source == nil {
		return w.g.i.w.tables.anySourceHosts
	}
	return w.g.i.w.tables.hosts
}

func (w *wish) key() hostKey {
	if w.source == nil {
		return hostKey{w.g.i.key(w.g.flow()), w.host}
	}
	return hostKey{w.g.i.key(w.source.flow()), w.host}
}
