package igmpmld

import (
	"log/slog"
	"maps"
	"slices"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
	"mcastd/models/state"
	"mcastd/protocols/exchange"
	"mcastd/protocols/internal/linkio"
	"mcastd/protocols/limits"
	"mcastd/protocols/loop"
)

// Env is the world as a Worker sees it.
type Env struct {
	// Family makes the worker IGMP or MLD.
	Family  kernel.Family
	Links   kernel.Links
	Sockets kernel.Sockets
	// Sink is told what the hosts want.
	Sink   exchange.MembershipSink
	Store  *state.Store
	Log    *slog.Logger
	Limits limits.Limits
}

// Worker is IGMP or MLD. Its methods run inside a turn of its loop.
type Worker struct {
	loop    *loop.Loop
	env     Env
	dialect dialect
	inbox   *inbox

	stopWatching func()
	host         *hostaddr.Host

	config     Config
	interfaces map[string]*iface
	// listening holds the interfaces that have a link. The socket is open while there are any.
	listening map[kernel.LinkIndex]*iface
	socket    *linkio.Socket

	// tables is nil while there is no instance.
	tables *tables
	totals totals
	// trackedWishes counts the records of explicit tracking.
	trackedWishes int
	// serial numbers groups and sources in the order of their coming.
	serial uint64
	// unpublished are the interfaces whose rows are out of date.
	unpublished []*iface
}

// New adds a worker to the loop. It does nothing until it is configured.
func New(l *loop.Loop, env Env) *Worker {
	w := &Worker{
		loop: l, env: env, dialect: dialects[env.Family],
		host:       hostaddr.NewHost(),
		interfaces: map[string]*iface{}, listening: map[kernel.LinkIndex]*iface{},
	}
	w.env.Log = env.Log.With("protocol", w.dialect.title)
	w.stopWatching = env.Links.WatchLinks(loop.NewMailbox(l, w.linkChanged).Post)
	w.inbox = newInbox(l, w.receive)
	w.socket = linkio.NewSocket(l, linkio.Handlers{Done: w.queryDone, Blocked: w.firewallDropped})
	l.OnFlush(w.publish)
	return w
}

// Apply moves to a new configuration. An interface whose settings are the same is not touched.
func (w *Worker) Apply(config Config) {
	if w.config.present && (!config.present || config.name != w.config.name) {
		w.endInstance()
	}
	if !config.present {
		return
	}
	if !w.config.present {
		w.tables = newTables(w.loop, w.env, config.name)
		w.totals = totals{since: w.loop.Now()}
		w.inbox.dropped.Store(0)
	}
	old := w.config
	w.config, w.host.Policy = config, config.addresses
	for _, s := range old.interfaces {
		if _, kept := slices.BinarySearchFunc(config.interfaces, s, compareNames); !kept {
			w.interfaces[s.name].remove()
		}
	}
	for _, s := range config.interfaces {
		if i := w.interfaces[s.name]; i != nil {
			i.reconfigure(s)
		} else {
			w.addInterface(s)
		}
	}
	if config.maxima != old.maxima {
		w.applyMaxima()
	}
	for _, s := range config.interfaces {
		if i := w.interfaces[s.name]; i.status == duplicateLink || !config.addresses.Equal(old.addresses) {
			i.followLink()
		}
	}
}

// Stop ends the worker for good. The sink is told nothing, so that a router that restarts gracefully
// goes on forwarding; to withdraw the memberships, apply the zero Config first.
func (w *Worker) Stop() {
	w.stopWatching()
	w.env.Sink = deafSink{}
	w.Apply(Config{})
}

type deafSink struct{}

func (deafSink) SetMembership(exchange.Membership, exchange.Interest) {}

func (w *Worker) endInstance() {
	for _, s := range w.config.interfaces {
		w.interfaces[s.name].remove()
	}
	w.tables.close()
	w.config, w.tables = Config{}, nil
}

func (w *Worker) linkChanged(index kernel.LinkIndex, link *kernel.Link) {
	old := w.host.Set(index, link)
	names := slices.Concat(old.Names(), link.Names())
	if w.host.Lends(old) || w.host.Lends(link) {
		for _, s := range w.config.interfaces {
			if i := w.interfaces[s.name]; i.link != nil && !i.link.Owns(i.address) {
				names = append(names, s.name)
			}
		}
	}
	for _, name := range names {
		if i := w.interfaces[name]; i != nil {
			i.followLink()
		}
	}
}

// owner returns the interface that runs on a link: the first of the link's names that is configured and enabled.
func (w *Worker) owner(link *kernel.Link) string {
	for _, name := range link.Names() {
		at, found := slices.BinarySearchFunc(w.config.interfaces, &settings{name: name}, compareNames)
		if found && w.config.interfaces[at].enabled && w.host.Named(name) == link {
			return name
		}
	}
	return ""
}

func (w *Worker) listen(i *iface, link kernel.LinkIndex) (err error) {
	if !w.socket.IsOpen() {
		if err = w.socket.Open(w.env.Sockets, w.env.Family, kernel.Membership, w.inbox.post); err != nil {
			return err
		}
	}
	if err = w.socket.Listen(link); err != nil {
		w.unlisten(link)
		return err
	}
	w.listening[link] = i
	return nil
}

func (w *Worker) unlisten(link kernel.LinkIndex) {
	w.socket.Unlisten(link)
	if delete(w.listening, link); len(w.listening) > 0 {
		return
	}
	if err := w.socket.Close(); err != nil {
		w.env.Log.Warn("cannot close the socket", "error", err)
	}
}

// inOrder returns a map's values by key, so that the order of Go's maps reaches nobody.
func inOrder[K interface {
	comparable
	Compare(K) int
}, V any](m map[K]V) []V {
	if len(m) == 0 {
		return nil
	}
	values := make([]V, 0, len(m))
	for _, key := range slices.SortedFunc(maps.Keys(m), K.Compare) {
		values = append(values, m[key])
	}
	return values
}
