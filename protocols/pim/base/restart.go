package base

import (
	"net/netip"
	"time"

	"mcastd/kernel/forward"
	"mcastd/protocols/loop"
)

// helloWait is Triggered_Hello_Delay, within which every neighbour answers our first Hello.
const helloWait = 5 * time.Second

// restart is PIM's part of a graceful restart. The MFIB keeps the inherited entries forwarding.
type restart struct {
	router *Router
	// awaitingHellos keeps us from acting as DR where a neighbour that we have yet to hear is.
	awaitingHellos loop.Timer
}

func (s *restart) init(r *Router) {
	s.router = r
	s.awaitingHellos.Init(r.Loop, s.electDRs)
}

func (s *restart) begin() {
	if r := s.router; r.forwarding.Restarting() {
		s.awaitingHellos.Start(min(helloWait, r.config.Restart/2))
	}
}

// HelloWait is how long after a link has come up every neighbour's Hello is in. A graceful restart
// shortens it, so that half of its time is left to relearn the routes.
func (r *Router) HelloWait() time.Duration {
	const wait = triggeredHelloDelay + helloWait + defaultPropagationDelay
	if r.forwarding.Restarting() {
		return min(wait, r.config.Restart/2)
	}
	return wait
}

func (s *restart) electDRs() {
	s.awaitingHellos.Stop()
	for _, link := range s.router.LinksUp() {
		link.review()
	}
	s.router.rpf.chooseAgain()
}

// Inherited returns, during a graceful restart, the entry that the earlier process had for the flow.
// Its Out holds the links that Forward has not named yet, which go on forwarding meanwhile. The route
// is touched when the restart ends.
func (t *Route) Inherited() (forward.Entry, bool) { return t.group.router.forwarding.Inherited(t.Flow) }

// Disown stops forwarding to an inherited link before the restart ends, as after a lost assert.
func (t *Route) Disown(link *Link) { t.forwarded.Disown(t.Flow, link.Index) }

// DisownShared takes a link that has another DF by now out of the inherited (*,G) entries of the groups
// with the mapping, whether or not they have a route yet.
func (r *Router) DisownShared(link *Link, mapping Mapping) {
	r.forwarding.DisownShared(link.Index, func(group netip.Addr) bool { return r.groups.mapGroup(group) == mapping })
}
