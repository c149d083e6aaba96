package msdp

import (
	"log/slog"
	"net/netip"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/tcp"
	"mcastd/models/state"
	"mcastd/protocols/exchange"
	"mcastd/protocols/limits"
	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

// Env is the world as the worker sees it.
type Env struct {
	Links  kernel.Links
	Routes kernel.Routes
	TCP    tcp.Stack
	// PIM hears of remote sources. It is not used before a group is wanted.
	PIM    exchange.RemoteSourceSink
	Store  *state.Store
	Log    *slog.Logger
	Limits limits.Limits
}

// Worker is the MSDP speaker. It implements exchange.SourceAnnouncer, whose methods are safe for
// concurrent use. The other methods must run in a turn of its loop.
type Worker struct {
	loop   *loop.Loop
	env    Env
	epoch  time.Time
	config Config
	// tables is nil while there is no instance.
	tables *tables

	totals summaryRow

	host       host
	peers      peerTable
	sessions   sessionTable
	admission  admission
	rpf        rpfTable
	rejections rejectionTable
	sas        saTable
	order      floodOrder
	held       heldRefreshes
	local      localSources
	wanted     wantedGroups

	sockets *loop.Mailbox[socketOwner, struct{}]
}

// socketOwner is told when its socket may be ready.
type socketOwner interface{ ready() }

// New returns a worker with no instance.
func New(l *loop.Loop, env Env) *Worker {
	w := &Worker{loop: l, env: env, epoch: l.Now()}
	w.peers = peerTable{w: w, byAddress: make(map[netip.Addr]*peer), listeners: make(map[netip.Addr]*listener)}
	w.admission = admission{w: w, logged: make(map[limit]bool)}
	w.rejections = rejectionTable{w: w, byFlow: make(map[packet.Entry]*rejection)}
	w.sessions.w, w.sas.w = w, w
	w.order.init(w)
	w.held.init(w)
	// A turn drains the inboxes in this order.
	w.host.init(w)
	w.rpf.init(w)
	w.wanted.init(w)
	w.local.init(w)
	w.sockets = loop.NewMailbox(l, func(owner socketOwner, _ struct{}) { owner.ready() })
	l.OnFlush(w.flush)
	return w
}

// Stop closes every socket, withdraws what PIM was told, and removes the worker's timers and rows.
func (w *Worker) Stop() { w.Apply(Config{}) }

func (w *Worker) watch(socket tcp.Socket, owner socketOwner) {
	socket.Watch(func() { w.sockets.Post(owner, struct{}{}) })
}

// flush does a bounded share of each kind of bulk work, so that timers get their turn between shares.
func (w *Worker) flush() {
	if w.tables == nil {
		return
	}
	w.followHost()
	w.sessions.read()
	w.rpf.reviewOrigins()
	w.local.originateBacklog()
	w.order.compact()
	w.sessions.write()
	w.sas.publishStale(share)
	w.peers.publishTouched()
	if old, _ := w.tables.summary.Get(struct{}{}); old != w.totals {
		w.tables.summary.Count(struct{}{}, w.totals)
	}
	if w.sessions.busy() || len(w.sas.staleRows)+len(w.local.backlog)+w.rpf.unreviewed > 0 {
		w.loop.Wake()
	}
}

// share is how many items of a backlog one turn handles: a few milliseconds' worth.
const share = 8192

// take removes up to limit items from the front of a backlog, and lets go of an empty one.
func take[T any](backlog *[]T, limit int) []T {
	taken := (*backlog)[:min(len(*backlog), limit)]
	if *backlog = (*backlog)[len(taken):]; len(*backlog) == 0 {
		*backlog = nil
	}
	return taken
}

// tick is an instant in four bytes: tenths of a second since the worker began.
type tick uint32

const tickLen = 100 * time.Millisecond

func (w *Worker) now() tick { return tick(w.loop.Now().Sub(w.epoch) / tickLen) }

func (t tick) since(earlier tick) time.Duration { return time.Duration(t-earlier) * tickLen }

func (t tick) add(span time.Duration) tick { return t + tick(span/tickLen) }
