package static

import (
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/models/state"
	"mcastd/protocols/internal/mfib"
	"mcastd/protocols/limits"
	"mcastd/protocols/loop"
)

// warningPause is the least time between two warnings that packets can cause.
const warningPause = time.Minute

// Env is what a worker needs of the world.
type Env struct {
	Family kernel.Family
	Links  kernel.Links
	// MFIB runs on the worker's loop.
	MFIB   *mfib.Table
	Store  *state.Store
	Log    *slog.Logger
	Limits limits.Limits
}

// Worker is one family's static routes. Its methods belong in a turn.
type Worker struct {
	loop   *loop.Loop
	env    Env
	config Config
	mfib   *mfib.Client
	// stale means that the configuration or a link has changed in this turn. The work waits for the end of
	// it, when PIM has seen the same change.
	stale        bool
	startError   string
	stopWatching func()
	warned       map[string]time.Time

	ports  ports
	rules  rules
	flows  flows
	tables tables
}

// New returns a worker with no routes.
func New(l *loop.Loop, env Env) *Worker {
	env.Log = env.Log.With("protocol", "static", "family", env.Family.String())
	w := &Worker{loop: l, env: env, warned: make(map[string]time.Time)}
	w.mfib = env.MFIB.Join(mfib.Static, mfib.Handlers{
		Report: w.flows.receive, Shared: w.flows.sharingChanged, Flush: w.flush, Uses: w.ports.uses,
		Covers: func(group netip.Addr) bool { return w.rules.cover(group) },
		Retry:  func() { w.stale = w.stale || w.startError != "" || w.ports.anyRefused() },
		Refused: func(flow forward.Flow, err error) {
			w.warnRarely("the forwarding plane refused a change; trying again", "flow", flow, "error", err)
		},
	})
	w.ports.init(w.mfib, env.Log)
	w.flows.init(w)
	w.tables = newTables(env.Store)
	links := loop.NewMailbox(l, func(index kernel.LinkIndex, link *kernel.Link) {
		w.stale = w.ports.linkChanged(index, link) || w.stale
	})
	w.stopWatching = env.Links.WatchLinks(links.Post)
	return w
}

// Apply moves to a configuration. Flows whose interfaces stay the same are not disturbed.
func (w *Worker) Apply(config Config) {
	w.stale = w.stale || !slices.EqualFunc(config.routes, w.config.routes, route.equal)
	w.config = config
	enabled := len(config.routes) > 0
	w.mfib.Configure(mfib.Settings{Enabled: enabled, Graceful: enabled && w.env.MFIB.GracefulRestart()})
}

// Stop ends the worker. With graceful restart the plane goes on forwarding.
func (w *Worker) Stop() {
	if w.mfib.Running() && w.env.MFIB.GracefulRestart() {
		w.mfib.Freeze()
	}
	w.config = Config{}
	w.reconcile()
	w.stopWatching()
	w.tables.close()
}

func (w *Worker) flush() {
	if w.stale {
		w.reconcile()
	}
	w.flows.flush()
}

// reconcile brings the links, the rules and the flows in line with the configuration.
func (w *Worker) reconcile() {
	w.stale = false
	started := len(w.config.routes) > 0 && w.start()
	w.ports.resolve(w.config.routes, w.startError)
	w.tables.publishRoutes(w.config.routes, &w.ports)
	if next := compile(w.config.routes, &w.ports); started || !next.equal(&w.rules) {
		w.rules = next
		w.flows.rulesChanged(started)
	}
	if len(w.config.routes) == 0 {
		w.startError = ""
		w.mfib.Stop()
	}
}

// start reports whether the worker has just begun to run.
func (w *Worker) start() bool {
	if w.mfib.Running() {
		return false
	}
	err := w.mfib.Start()
	if err == nil {
		w.startError = ""
		return true
	}
	if err.Error() != w.startError {
		w.startError = err.Error()
		w.env.Log.Error("cannot start; trying again", "error", err)
	}
	return false
}

// warnRarely logs a warning, unless it has lately logged the same one. The text must be a constant.
func (w *Worker) warnRarely(text string, attributes ...any) {
	if last, ok := w.warned[text]; !ok || w.loop.Now().Sub(last) >= warningPause {
		w.warned[text] = w.loop.Now()
		w.env.Log.Warn(text, attributes...)
	}
}
