package bfd

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"mcastd/internal/zebra"
	"mcastd/kernel"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
)

const (
	// probeInterval is how often a session is registered again, to see that bfdd answers. Zebra does not
	// tell its clients when bfdd dies.
	probeInterval = time.Second
	// maxUnansweredProbes leaves room for a bfdd or a zebra that is only busy.
	maxUnansweredProbes = 3
	// maxForeign bounds the sessions of FRR's own daemons that are remembered.
	maxForeign = 2 * maxSenders

	noAnswer     = "bfdd does not answer: set bfdd=yes in /etc/frr/daemons, and restart FRR"
	noMultipoint = "FRR has no multipoint BFD: it needs --bfd builtin, and no bfdd in this network namespace"
)

// FRR is a client of zebra. Its methods do not block, but for Close.
type FRR interface {
	// Start calls wake whenever Next has an event.
	Start(wake func())
	Next() (zebra.Event, bool)
	Register(zebra.Session)
	Deregister(zebra.Session)
	Close() error
}

// frrProvider has FRR's bfdd run the sessions. It opens no UDP socket, and so starts no keeper.
type frrProvider struct {
	w      *Worker
	client FRR
	// problem is why bfdd cannot run sessions, or "".
	problem string
	// reachable means that there is a connection to zebra.
	reachable bool

	sessions map[exchange.BFDPeer]*frrSession
	// refused holds the requests that bfdd cannot serve, for their rows.
	refused map[exchange.BFDPeer]exchange.BFDRequest
	// foreign holds the sessions that other clients of bfdd have been seen to use.
	foreign map[exchange.BFDPeer]bool
	// failedLinks holds where a session has failed.
	failedLinks map[linkFamily]bool

	probe loop.Timer
	// unanswered counts the probes since bfdd was last heard.
	unanswered int
}

func newFRRProvider(w *Worker) *frrProvider {
	p := &frrProvider{
		w: w, client: w.env.FRR, problem: "zebra has not answered yet", sessions: map[exchange.BFDPeer]*frrSession{},
		refused: map[exchange.BFDPeer]exchange.BFDRequest{}, foreign: map[exchange.BFDPeer]bool{}, failedLinks: map[linkFamily]bool{},
	}
	p.probe.Init(w.loop, p.sendProbe)
	return p
}

func comparePeers(a, b exchange.BFDPeer) int {
	return cmp.Or(cmp.Compare(a.Link, b.Link), a.Address.Compare(b.Address))
}

func (p *frrProvider) ordered() []*frrSession {
	return slices.SortedFunc(maps.Values(p.sessions), func(a, b *frrSession) int { return comparePeers(a.peer, b.peer) })
}

func (p *frrProvider) request(peer exchange.BFDPeer, request exchange.BFDRequest) {
	s, refusal := p.sessions[peer], ""
	switch {
	case !request.Wanted():
	case peer.Address.IsMulticast() || request.TailOnly:
		refusal = noMultipoint
	case s == nil && len(p.sessions) >= maxSenders:
		refusal = errTooMany.Error()
	}
	served := request.Wanted() && refusal == ""
	if s != nil && !served {
		s.end()
	}
	p.setRefusal(peer, request, refusal)
	if !served {
		return
	}
	if s != nil && !samePlace(s.request, request) {
		s.remove()
		s = nil
	}
	if s == nil {
		s = newFRRSession(p, peer, request)
	}
	s.change(request)
}

func samePlace(a, b exchange.BFDRequest) bool {
	return a.Local == b.Local && a.LinkName == b.LinkName && a.KernelName == b.KernelName && a.VRF == b.VRF
}

func (p *frrProvider) setRefusal(peer exchange.BFDPeer, request exchange.BFDRequest, refusal string) {
	w := p.w
	old, was := p.refused[peer]
	if was && (refusal == "" || old.LinkName != request.LinkName) {
		delete(p.refused, peer)
		w.tables.sessions.Delete(sessionKey{old.LinkName, peer.Address})
	}
	if refusal == "" {
		return
	}
	if len(p.refused) == 0 {
		w.env.Log.Warn("the session stays down", "interface", request.LinkName, "neighbor", peer.Address, "reason", refusal)
	}
	p.refused[peer] = request
	w.tables.sessions.Put(sessionKey{request.LinkName, peer.Address}, frrRow(peer, request, exchange.BFDDown, refusal))
	if !peer.Address.IsMulticast() {
		w.env.Sink.SetBFDStatus(peer, exchange.BFDStatus{State: exchange.BFDDown})
	}
}

func (p *frrProvider) handle(event zebra.Event) {
	switch event.Kind {
	case zebra.Replay:
		p.reachable, p.unanswered = true, 0
		clear(p.foreign)
		p.setProblem("")
		for _, s := range p.ordered() {
			s.replay()
		}
	case zebra.Unreachable:
		p.reachable = false
		p.setProblem(event.Reason)
	case zebra.Reported:
		p.unanswered = 0
		p.report(event.Status)
	case zebra.Chosen:
	}
}

func (p *frrProvider) report(status zebra.Status) {
	if p.problem == noAnswer { // It was only slow.
		p.setProblem("")
		for _, s := range p.ordered() {
			s.registerAfresh()
		}
	}
	peer := exchange.BFDPeer{Link: status.Link, Address: status.Peer}
	candidates := []*frrSession{p.sessions[peer]}
	if status.Link == 0 {
		candidates = p.ordered()
	}
	ours, wasUp := false, false
	for _, s := range candidates {
		if s != nil && s.matches(status) {
			ours, wasUp = true, s.state == zebra.Up
			s.report(status)
		}
	}
	if !ours && len(p.foreign) < maxForeign {
		p.foreign[peer] = true
	}
	if status.State == zebra.Up && !wasUp {
		p.greet(status.Link)
	}
}

// greet has PIM send a Hello on a link that has failed, when any session there comes up. BGP is about to
// route over it, while both ends would wait for a periodic Hello to be PIM neighbours again.
func (p *frrProvider) greet(link kernel.LinkIndex) {
	for _, family := range kernel.Families {
		if p.failedLinks[linkFamily{link, family}] {
			p.w.env.Sink.SetBFDStatus(exchange.BFDPeer{Link: link, Address: family.Unspecified()}, exchange.BFDStatus{Interrupted: true})
		}
	}
}

func (p *frrProvider) noteFailure(peer exchange.BFDPeer) {
	if p.w.totals.failures++; len(p.failedLinks) < maxForeign {
		p.failedLinks[linkFamily{peer.Link, kernel.FamilyOf(peer.Address)}] = true
	}
}

// setProblem makes the state of every session unknown, which is no failure.
func (p *frrProvider) setProblem(problem string) {
	if problem == p.problem {
		return
	}
	p.problem = problem
	switch {
	case len(p.sessions) == 0:
	case problem != "":
		p.w.env.Log.Warn("FRR cannot run the sessions, so only Hellos guard the neighbors", "reason", problem)
	default:
		p.w.env.Log.Info("FRR is back")
	}
	for _, s := range p.ordered() {
		if problem != "" {
			s.forget()
		}
		s.settle()
	}
}

func (p *frrProvider) sendProbe() {
	if len(p.sessions) == 0 {
		p.unanswered = 0
		return
	}
	p.probe.Start(probeInterval)
	if !p.reachable {
		return
	}
	if p.unanswered++; p.unanswered > maxUnansweredProbes {
		p.setProblem(noAnswer)
	}
	for i, s := range p.ordered() {
		switch {
		case s.state == unreported && p.w.loop.Now().Sub(s.registered) >= maxUnansweredProbes*probeInterval:
			s.registerAfresh() // bfdd drops a request in silence, as for a VRF that it does not know yet.
		case i == 0 && s.state != unreported:
			s.register()
		}
	}
}

// stop leaves a session to the next run if forwarding goes on meanwhile, so that the neighbour notices nothing.
func (p *frrProvider) stop() {
	for _, s := range p.ordered() {
		if !s.request.SurvivesCrash && !s.protected() {
			s.remove()
		}
		s.stopTimers()
	}
	clear(p.sessions)
	p.probe.Stop()
}
