package interfaces

import (
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/linkconf"
	"mcastd/models/state"
	"mcastd/protocols/loop"
)

// Host is the kernel's side of the links. On Linux it is a *linkconf.Host, which describes the methods.
type Host interface {
	Watch(touched func(kernel.LinkIndex)) (stop func())
	Status(kernel.LinkIndex) (linkconf.Status, error)
	// Counters must be safe for concurrent use.
	Counters(kernel.LinkIndex) (linkconf.Counters, error)
	SetEnabled(kernel.LinkIndex, bool) error
	SetMTU(kernel.LinkIndex, int) error
	SetIPv6(kernel.LinkIndex, bool) error
	SetForwarding(kernel.LinkIndex, kernel.Family, bool) error
	AddAddress(kernel.LinkIndex, netip.Prefix) error
	RemoveAddress(kernel.LinkIndex, netip.Prefix) error
}

// Env is what the worker needs of the world.
type Env struct {
	Host  Host
	Store *state.Store
	Log   *slog.Logger
}

// retryPause is how long a link waits after the kernel has refused something.
const retryPause = 5 * time.Second

// searchPause is the time between two searches for a missing link.
const searchPause = 2 * time.Second

// Worker keeps the links as configured, and their state in the store.
type Worker struct {
	loop   *loop.Loop
	env    Env
	tables tables
	// config is nil before the first Apply, which must not find its addresses removed as unwanted.
	config  map[string]settings
	links   map[kernel.LinkIndex]*link
	named   map[string]*link
	started time.Time
	// search runs while a configured name has no link.
	search loop.Timer
	// unwatch is nil once the worker has stopped.
	unwatch func()
}

// New returns a worker that reports the links, and changes none before Apply.
func New(l *loop.Loop, env Env) *Worker {
	w := &Worker{
		loop: l, env: env, tables: newTables(env.Store, env.Host), started: l.Now(),
		links: map[kernel.LinkIndex]*link{}, named: map[string]*link{},
	}
	w.search.Init(l, w.searchDisabledLinks)
	touched := loop.NewMailbox(l, func(index kernel.LinkIndex, _ struct{}) { w.visit(index) })
	w.unwatch = env.Host.Watch(func(index kernel.LinkIndex) { touched.Post(index, struct{}{}) })
	l.OnFlush(w.tables.flush)
	return w
}

// Apply changes the links whose settings differ. What the kernel refuses is logged and tried again.
func (w *Worker) Apply(config Config) {
	old := w.config
	w.config = map[string]settings{}
	maps.Copy(w.config, config.links)
	changed := map[string]bool{}
	for name := range w.named {
		if old == nil { // Any link may have addresses of an earlier process.
			changed[name] = true
		}
	}
	for name := range old {
		if _, kept := w.config[name]; !kept {
			changed[name] = true
		}
	}
	for name, now := range w.config {
		if before, known := old[name]; !known || !before.equal(now) {
			changed[name] = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(changed)) {
		if l := w.named[name]; l != nil {
			w.visit(l.index)
		} else {
			w.publish(name)
		}
	}
}

// Stop leaves the links as they are, so that traffic flows on through a restart.
func (w *Worker) Stop() {
	if w.unwatch == nil {
		return
	}
	w.unwatch()
	w.unwatch = nil
	w.search.Stop()
	for _, l := range w.links {
		l.retry.Stop()
	}
	w.tables.close()
}

// visit brings one link and its rows up to date.
func (w *Worker) visit(index kernel.LinkIndex) {
	if w.unwatch == nil {
		return
	}
	l := w.links[index]
	if l == nil {
		l = &link{host: w.env.Host, index: index, seen: w.loop.Now(), added: map[netip.Prefix]bool{}}
		l.retry.Init(w.loop, func() { w.visit(index) })
		w.links[index] = l
	}
	err := w.read(l)
	if err == nil && w.config != nil {
		touched, refusal := l.reconcile(w.settingsOf(l))
		if touched {
			err = w.read(l)
		}
		if err == nil {
			w.noteFailure(l, refusal)
		}
	}
	switch {
	case errors.Is(err, linkconf.ErrGone):
		l.retry.Stop()
		delete(w.links, index)
		w.releaseNames(l, l.names())
	case err != nil:
		w.noteFailure(l, err)
	default:
		for _, name := range l.names() {
			w.publish(name)
		}
	}
}

// searchDisabledLinks reads them again, since Linux does not announce an alternative name that one of them gets.
func (w *Worker) searchDisabledLinks() {
	for name := range w.config {
		if w.named[name] != nil {
			continue
		}
		for _, index := range slices.Sorted(maps.Keys(w.links)) {
			if !w.links[index].status.Enabled {
				w.visit(index)
			}
		}
		w.search.Start(searchPause)
		return
	}
}

func (w *Worker) settingsOf(l *link) (wanted settings) {
	for _, name := range l.names() {
		wanted = wanted.or(w.config[name])
	}
	return wanted
}

// reportedAs returns the link that has a row of this name, or nil. A link has one for each of its names that is
// configured, or else for its own name.
func (w *Worker) reportedAs(name string) *link {
	configured := func(name string) bool { _, found := w.config[name]; return found }
	l := w.named[name]
	if l == nil || configured(name) || name == l.status.Name && !slices.ContainsFunc(l.status.AltNames, configured) {
		return l
	}
	return nil
}

func (w *Worker) read(l *link) error {
	status, err := w.env.Host.Status(l.index)
	if err != nil {
		return err
	}
	// RFC 8343 leaves out last-change for a state that was entered before we started.
	if first := l.status.Name == ""; first && w.config != nil || !first && status.Oper != l.status.Oper {
		l.lastChange = w.loop.Now()
	}
	before := l.names()
	l.status = status
	now := l.names()
	w.releaseNames(l, slices.DeleteFunc(before, func(name string) bool { return slices.Contains(now, name) }))
	for _, name := range now {
		w.named[name] = l
	}
	return nil
}

// releaseNames skips those that another link has taken already.
func (w *Worker) releaseNames(l *link, names []string) {
	for _, name := range names {
		if w.named[name] == l {
			delete(w.named, name)
			w.publish(name)
		}
	}
}

func (w *Worker) noteFailure(l *link, err error) {
	if err == nil {
		l.retry.Stop()
		l.failure = ""
		return
	}
	if err.Error() != l.failure {
		l.failure = err.Error()
		w.env.Log.Warn("a link is not as configured", "interface", l.status.Name, "error", err)
	}
	l.retry.Start(retryPause)
}
