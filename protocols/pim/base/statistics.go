package base

import (
	"time"

	"mcastd/protocols/pim/packet"
)

// Cause is why something was dropped.
type Cause uint8

// The causes, as the container statistics/dropped describes them.
const (
	WrongInterface Cause = iota
	BadAddress
	WrongRP
	WrongMode
	RouteLimit
	NeighborLimit
	notNeighbor
	sendError
	inputFirewall
	forwardingError
	causes
)

// warningPause is the least time between two warnings of one kind that packets can cause.
const warningPause = time.Minute

type byType [packet.TypeDFElection + 1]uint64

type counters struct {
	since                    time.Time
	received, sent, errors   byType
	badChecksums, badFormats uint64
	dropped                  [causes]uint64
	// reportsLostBefore is the MFIB's count at since.
	reportsLostBefore uint64
}

type statistics struct {
	counters
	router    *Router
	warned    map[string]time.Time
	published familyRow
}

func (s *statistics) reset() {
	r := s.router
	s.counters, s.published = counters{since: r.Loop.Now(), reportsLostBefore: r.forwarding.LostReports()}, familyRow{}
	s.warned = make(map[string]time.Time)
	r.inboxes.lostPackets.Store(0)
}

// Drop counts something that was dropped. The first drop at a limit is logged.
func (r *Router) Drop(cause Cause) {
	if r.statistics.dropped[cause]++; r.statistics.dropped[cause] > 1 {
		return
	}
	if cause == RouteLimit {
		r.Log.Warn("the table of routes is at its limit, so new ones are dropped", "limit", r.Limits.Routes)
	}
	if cause == NeighborLimit {
		r.Log.Warn("a link is at its limit of neighbors, so new ones are ignored", "limit", maxNeighbors)
	}
}

// Reject counts a message that a mode could not use, under its type and under the cause.
func (r *Router) Reject(kind packet.Type, cause Cause) {
	r.statistics.errors[kind]++
	r.Drop(cause)
}

// WarnRarely logs a warning, unless it has lately logged the same one. The text must be a constant.
func (r *Router) WarnRarely(text string, attributes ...any) {
	if last, ok := r.statistics.warned[text]; !ok || r.Loop.Now().Sub(last) >= warningPause {
		r.statistics.warned[text] = r.Loop.Now()
		r.Log.Warn(text, attributes...)
	}
}

type familyRow struct {
	counters
	routes, waiting int
	restarting      bool
	openError       string
}

func (s *statistics) publish() {
	r := s.router
	row := familyRow{
		counters: s.counters, routes: r.routes.count, waiting: r.forwarding.Waiting(),
		restarting: r.forwarding.Restarting(), openError: r.openError,
	}
	switch last := s.published; {
	case row == last:
	case row.since.Equal(last.since) && row.restarting == last.restarting && row.openError == last.openError:
		r.tables.family.Count(struct{}{}, row)
	default:
		r.tables.family.Put(struct{}{}, row)
	}
	s.published = row
}
