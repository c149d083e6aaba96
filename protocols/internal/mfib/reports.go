package mfib

import (
	"net/netip"
	"sync/atomic"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/loop"
)

// reportsPerLane holds the burst that 10,000 new flows make on one link.
const reportsPerLane = 16384

// reports brings the plane's reports to the clients. Each sees what it would if it were the only one.
type reports struct {
	table *Table
	queue *loop.Queue[reportLane, forward.Report]
	lost  atomic.Uint64
}

// reportLane keeps a flood for unknown groups from crowding out the packets of known ones.
type reportLane struct {
	link kernel.LinkIndex
	miss bool
}

func (r *reports) open() {
	r.queue = loop.NewQueue[reportLane](r.table.loop, reportsPerLane, r.deliver)
}

// post is safe for concurrent use.
func (r *reports) post(report forward.Report) {
	if !r.queue.PostSized(reportLane{report.Link, report.Kind == forward.Miss}, report, len(report.Packet)) {
		r.lost.Add(1)
	}
}

func (r *reports) deliver(report forward.Report) {
	for _, c := range r.table.clients {
		if !c.running {
			continue
		}
		if its, relevant := r.asSeenBy(c, report); relevant {
			c.Report(its)
		}
	}
}

// asSeenBy corrects a WrongLink or a Register that was judged by another client's incoming interface.
func (r *reports) asSeenBy(c *Client, report forward.Report) (its forward.Report, relevant bool) {
	if report.Kind != forward.WrongLink && report.Kind != forward.Register {
		return report, true
	}
	entries := &r.table.entries
	if first := entries.routes[report.Flow]; first == nil || first.client == c {
		return report, true
	}
	own := entries.routeOf(report.Flow, c)
	if report.Kind == forward.Register {
		return report, own != nil && accepts(own.entry, report.Link)
	}
	if own == nil {
		report.Kind = forward.Miss
		return report, true
	}
	return report, !accepts(own.entry, report.Link)
}

// OthersNeedMiss reports whether an entry that was set before its source started would keep another
// client from learning of that source.
func (c *Client) OthersNeedMiss(group netip.Addr, link kernel.LinkIndex) bool {
	return c.table.anyClient(func(other *Client) bool { return other != c && other.needsMiss(group, link) })
}

// Announce tells that a flow's entry is accepting packets from a link. The other clients get the report
// that the entry keeps from them: a miss if they have no route, or that theirs expects another link.
func (c *Client) Announce(flow forward.Flow, link kernel.LinkIndex) {
	for _, other := range c.table.clients {
		if other == c || !other.needsMiss(flow.Group, link) {
			continue
		}
		if own := c.table.entries.routeOf(flow, other); own == nil {
			other.Report(forward.Report{Kind: forward.Miss, Flow: flow, Link: link})
		} else if !accepts(own.entry, link) {
			other.Report(forward.Report{Kind: forward.WrongLink, Flow: flow, Link: link})
		}
	}
}

func (c *Client) needsMiss(group netip.Addr, link kernel.LinkIndex) bool {
	return c.running && c.NeedsMiss != nil && c.NeedsMiss(group, link)
}
