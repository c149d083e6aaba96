package igmpmld

import (
	"time"

	"mcastd/kernel"
	"mcastd/protocols/igmpmld/packet"
	"mcastd/protocols/internal/linkio"
)

// lateQueries are a group's queries that a slow link has delayed.
type lateQueries struct {
	waiting int
	// answerBy is when hosts will have had their time to answer the last that was sent.
	answerBy time.Time
}

// send fills in the querier's variables and transmits a query.
func (i *iface) send(query packet.Query) {
	if !i.address.IsValid() {
		return
	}
	class := linkio.Urgent
	if query.Group.IsValid() {
		class = linkio.Bulk
	}
	query.Robustness, query.Interval = i.operRobustness(), i.operQueryInterval()
	for _, p := range query.Packets(i.address, i.link.MTU) {
		p.Link = i.link.Index
		if i.w.socket.Transmit(p, class) && query.Group.IsValid() {
			late := i.late[query.Group]
			late.waiting++
			i.late[query.Group] = late
		}
	}
}

func (w *Worker) queryDone(outcome linkio.Outcome) {
	i := w.listening[outcome.Link]
	if outcome.Err == nil {
		w.totals.sent[packet.KindQuery]++
	} else {
		w.totals.sendFailed++
	}
	if i == nil {
		return
	}
	if outcome.Err != nil {
		w.tables.drops.NotSent(i.name, outcome.Destination, outcome.Err)
	}
	// A specific query goes to its group.
	if late := i.late[outcome.Destination]; outcome.Delayed && late.waiting > 0 {
		i.late[outcome.Destination] = lateQueries{late.waiting - 1, w.loop.Now().Add(i.lastMemberInterval)}
	}
}

// timeToAnswer is how much longer a membership must last at the end of its timer. Hosts cannot answer a
// query that is still waiting for the link, and would lose their stream.
func (g *group) timeToAnswer(m *membership) time.Duration {
	switch late, ok := g.i.late[g.address]; {
	case !ok || !m.doubted:
		return 0
	case late.waiting > 0:
		return g.i.lastMemberInterval
	default:
		return max(late.answerBy.Sub(g.i.w.loop.Now()), 0)
	}
}

func (w *Worker) firewallDropped(blocked kernel.Blocked) {
	if i := w.listening[blocked.Link]; i != nil {
		w.totals.blocked += blocked.Packets
		w.tables.drops.Blocked(i.name, blocked)
	}
}
