package bfd

import (
	"cmp"
	"io"
	"log/slog"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"mcastd/internal/zebra"
	"mcastd/kernel"
	"mcastd/kernel/udp"
	"mcastd/models/state"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
)

// linkBacklog is how many packets of one link may wait: several from each of the most neighbours that PIM takes.
const linkBacklog = 8192

// Env is the world as a Worker sees it.
type Env struct {
	UDP udp.Stack
	// FRR takes the sessions over for good once it says that it is chosen. It may be nil. Stop closes it.
	FRR FRR
	// Sink is told of the sessions of both families.
	Sink  exchange.BFDStatusSink
	Store *state.Store
	Log   *slog.Logger
}

// Worker is BFD. It has no configuration, and holds no socket while it has no session.
type Worker struct {
	loop      *loop.Loop
	env       Env
	requests  *loop.Mailbox[exchange.BFDPeer, exchange.BFDRequest]
	packets   *loop.Queue[kernel.LinkIndex, kernel.Packet]
	queueFull atomic.Uint64
	stopped   bool
	// frr is nil while the worker runs the sessions itself.
	frr *frrProvider

	sessions        map[exchange.BFDPeer]*session
	byDiscriminator map[uint32]*session
	heads           map[exchange.BFDPeer]*head
	// pointToPoint holds the session of each link that can have only one neighbour.
	pointToPoint map[linkFamily]*session
	families     [len(kernel.Families)]familySockets
	senders      int
	limitLogged  bool

	tables tables
	totals totals
	// counting runs while the store has yet to see the latest totals.
	counting  loop.Timer
	published totals
	// provider is what the store has been told of it.
	provider providerRow
	buffer   []byte
}

type linkFamily struct {
	link   kernel.LinkIndex
	family kernel.Family
}

type familySockets struct {
	sessions int
	listener udp.Listener
	// caughtUp is the last turn in which the listener was made to catch up.
	caughtUp time.Time
}

// New adds a worker to the loop.
func New(l *loop.Loop, env Env) *Worker {
	w := &Worker{
		loop: l, env: env, tables: newTables(env.Store), sessions: map[exchange.BFDPeer]*session{},
		byDiscriminator: map[uint32]*session{}, pointToPoint: map[linkFamily]*session{}, heads: map[exchange.BFDPeer]*head{},
	}
	w.env.Log = env.Log.With("protocol", "BFD")
	if env.FRR != nil {
		// This inbox comes first, so that no request takes the port once FRR is chosen.
		news := loop.NewMailbox(l, func(struct{}, struct{}) { w.followFRR() })
		env.FRR.Start(func() { news.Post(struct{}{}, struct{}{}) })
	}
	w.requests = loop.NewMailbox(l, w.request)
	w.packets = loop.NewQueue[kernel.LinkIndex](l, linkBacklog, w.receive)
	w.counting.Init(l, w.publishTotals)
	l.OnFlush(w.noteTotals)
	l.OnFlush(w.publishProvider)
	return w
}

// SetBFDSession implements exchange.BFDService. It is safe for concurrent use.
func (w *Worker) SetBFDSession(peer exchange.BFDPeer, request exchange.BFDRequest) {
	w.requests.Post(peer, request)
}

// Stop ends the worker for good, inside a turn of its loop. It tells each peer AdminDown, so that none
// takes a graceful restart for a failure. Calling it again does nothing.
func (w *Worker) Stop() {
	if w.stopped {
		return
	}
	w.stopped = true
	w.endOwnSessions()
	if w.frr != nil {
		w.frr.stop()
	}
	if w.env.FRR != nil {
		w.close(w.env.FRR)
	}
	w.counting.Stop()
	w.tables.close()
}

func (w *Worker) followFRR() {
	for !w.stopped {
		event, ok := w.env.FRR.Next()
		if !ok {
			return
		}
		if event.Kind == zebra.Chosen {
			w.handOver(event.Reason)
		}
		w.frr.handle(event)
	}
}

// handOver gives up the port, and has FRR run the sessions from now on.
func (w *Worker) handOver(reason string) {
	w.env.Log.Info("FRR's bfdd runs the sessions", "reason", reason)
	requests := map[exchange.BFDPeer]exchange.BFDRequest{}
	for peer, s := range w.sessions {
		if !s.ended {
			requests[peer] = s.request
		}
	}
	for peer, h := range w.heads {
		if !h.ended {
			requests[peer] = h.request
		}
	}
	w.endOwnSessions()
	w.frr = newFRRProvider(w)
	for _, peer := range slices.SortedFunc(maps.Keys(requests), comparePeers) {
		w.frr.request(peer, requests[peer])
		if s := w.frr.sessions[peer]; s != nil {
			s.interrupt() // FRR 8.4 takes our AdminDown for a failure.
		}
	}
}

func (w *Worker) endOwnSessions() {
	for _, s := range slices.SortedFunc(maps.Values(w.sessions), func(a, b *session) int { return cmp.Compare(a.localDiscr, b.localDiscr) }) {
		s.end()
		s.remove()
	}
	for _, h := range slices.SortedFunc(maps.Values(w.heads), func(a, b *head) int { return cmp.Compare(a.last.MyDiscriminator, b.last.MyDiscriminator) }) {
		h.end()
		h.remove()
	}
}

func (w *Worker) request(peer exchange.BFDPeer, request exchange.BFDRequest) {
	s := w.sessions[peer]
	switch {
	case w.stopped:
	case w.frr != nil:
		w.totals.used = w.totals.used || request.Wanted()
		w.frr.request(peer, request)
	case peer.Address.IsMulticast():
		w.requestHead(peer, request)
	case !request.Wanted():
		if s != nil {
			s.end()
			s.linger()
		}
	case s == nil:
		w.addSession(peer, request)
	case s.ended || s.request.Local != request.Local || s.request.LinkName != request.LinkName || s.request.TailOnly != request.TailOnly:
		s.end()
		s.remove()
		w.addSession(peer, request)
	default:
		s.change(request)
	}
}

func (w *Worker) addSession(peer exchange.BFDPeer, request exchange.BFDRequest) {
	s := newSession(w, peer, request)
	for s.localDiscr == 0 || w.byDiscriminator[s.localDiscr] != nil {
		s.localDiscr = w.loop.Rand().Uint32()
	}
	w.sessions[peer], w.byDiscriminator[s.localDiscr] = s, s
	if request.PointToPoint {
		w.pointToPoint[s.place()] = s
	}
	w.families[s.place().family].sessions++
	w.totals.used = true
	s.settle()
}

func (s *session) place() linkFamily { return linkFamily{s.peer.Link, kernel.FamilyOf(s.peer.Address)} }

func (s *session) remove() {
	w := s.w
	for _, timer := range [...]*loop.Timer{&s.periodic, &s.detection.Timer, &s.removal} {
		timer.Stop()
	}
	delete(w.sessions, s.peer)
	delete(w.byDiscriminator, s.localDiscr)
	if w.pointToPoint[s.place()] == s {
		delete(w.pointToPoint, s.place())
	}
	s.hangUp()
	family := &w.families[s.place().family]
	if family.sessions--; family.sessions == 0 && family.listener != nil {
		w.close(family.listener)
		family.listener = nil
	}
}

func (w *Worker) close(socket io.Closer) {
	if err := socket.Close(); err != nil {
		w.env.Log.Warn("cannot close a socket", "error", err)
	}
}
