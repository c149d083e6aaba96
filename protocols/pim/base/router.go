package base

import (
	"cmp"
	"log/slog"
	"maps"
	"net/netip"
	"slices"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/models/state"
	"mcastd/protocols/exchange"
	"mcastd/protocols/internal/mfib"
	"mcastd/protocols/limits"
	"mcastd/protocols/loop"
)

// Env is what a router needs of the world.
type Env struct {
	Family  kernel.Family
	Links   kernel.Links
	Routes  kernel.Routes
	Sockets kernel.Sockets
	// MFIB is the instance's forwarding table. If it is nil, the router has one to itself, on Driver.
	MFIB   *mfib.Table
	Driver forward.Driver
	// BFD may be nil, and then no session is asked for.
	BFD    exchange.BFDService
	Store  *state.Store
	Log    *slog.Logger
	Limits limits.Limits
}

// Router is one family's PIM, apart from its modes. It starts and stops its parts, and is the modes' way to
// them. SetMembership and SetBFDStatus are safe for concurrent use; everything else belongs to the turns of
// its loop.
type Router struct {
	Loop *loop.Loop
	Env

	config    Config
	openError string
	listeners []Listener

	inboxes    inboxes
	host       *hostaddr.Host
	interfaces interfaceTable
	receiver   receiver
	sender     sender
	outboxes   outboxes
	groups     groupTable
	members    memberTable
	rpf        rpfTable
	routes     routeTable
	forwarding forwarding
	restart    restart
	statistics statistics
	tables     tables
}

// New returns a router that is off until Apply. mapGroup tells the mode and the RP of a group; call
// Remap when its answers change.
func New(l *loop.Loop, env Env, mapGroup func(netip.Addr) Mapping) *Router {
	if env.MFIB == nil {
		env.MFIB = mfib.New(l, mfib.Env{Family: env.Family, Driver: env.Driver, Log: env.Log})
	}
	env.Log = env.Log.With("protocol", "pim", "family", env.Family.String())
	r := &Router{Loop: l, Env: env, host: hostaddr.NewHost()}
	r.receiver.router, r.routes.router, r.statistics.router = r, r, r
	r.interfaces.init(r)
	r.groups = groupTable{byAddress: make(map[netip.Addr]*Group), mapGroup: mapGroup}
	r.members.init(r)
	r.rpf.init(r.host)
	r.tables = newTables(r)
	r.restart.init(r)
	r.outboxes.byKey = make(map[outboxKey]*Outbox)
	r.sender.init(r)
	l.OnFlush(r.flush)
	r.inboxes.open(r)
	return r
}

// Listen adds a listener.
func (r *Router) Listen(listener Listener) { r.listeners = append(r.listeners, listener) }

// Running reports whether PIM is on, with its socket and its plane.
func (r *Router) Running() bool { return r.forwarding.Running() }

// Apply moves to a configuration.
func (r *Router) Apply(config Config) {
	if !config.Enabled {
		r.shutDown()
		r.forwarding.Configure(mfib.Settings{})
		return
	}
	previous := r.config
	r.config = config
	if !previous.Enabled {
		r.statistics.reset()
	}
	r.forwarding.Configure(mfib.Settings{Enabled: true, Graceful: config.Restart > 0, Hold: config.Restart})
	r.start()
}

// start opens whatever is configured and not open. It is also the retry after a failure.
func (r *Router) start() {
	if !r.Running() {
		r.open()
	}
	r.forwarding.notePersistence()
	r.interfaces.configure()
}

// StopsGracefully reports whether Stop will leave the plane forwarding.
func (r *Router) StopsGracefully() bool { return r.config.Restart > 0 }

// Stop ends the router for good. With graceful restart it says nothing and leaves the plane
// forwarding. Without, it prunes its trees, says goodbye and leaves nothing behind.
func (r *Router) Stop() {
	if r.sender.mute = r.StopsGracefully(); r.sender.mute {
		r.forwarding.Freeze()
	}
	r.shutDown()
	r.inboxes.stopWatching()
	r.tables.close()
}

func (r *Router) open() {
	err := r.sender.socket.Open(r.Sockets, r.Family, kernel.PIM, r.inboxes.postPacket)
	if err == nil {
		if err = r.forwarding.Start(); err != nil {
			r.sender.close()
		}
	}
	if err != nil {
		if text := err.Error(); text != r.openError {
			r.openError = text
			r.Log.Error("cannot start; trying again", "error", err)
		}
		r.forwarding.RetryLater()
		return
	}
	r.openError = ""
	r.rpf.tracker = r.Routes.NewTracker(r.inboxes.routeChanges.Post)
	r.restart.begin()
	for _, group := range r.groups.within(r.Family.Multicast()) {
		group.createTree()
	}
}

func (r *Router) shutDown() {
	if !r.config.Enabled {
		return
	}
	r.restart.awaitingHellos.Stop()
	r.forwarding.GiveUpRestart()
	for _, group := range r.groups.within(r.Family.Multicast()) {
		group.deleteTree()
	}
	r.outboxes.send()
	r.config = Config{}
	r.interfaces.configure()
	if r.Running() {
		r.interfaces.detach(nil)
		r.rpf.tracker.Close()
		r.sender.close()
	}
	r.forwarding.Stop()
	r.rpf.tracker, r.openError, r.interfaces.detached = nil, "", nil
	r.outboxes.discard()
	r.tables.routedDrops.Forget("")
	r.tables.family.Delete(struct{}{})
}

func (r *Router) flush() {
	r.rpf.resolveStaleLinks()
	r.routes.update()
	r.groups.deleteIdle()
	if r.Running() {
		r.interfaces.detachIdle()
		r.outboxes.send()
	}
	if r.config.Enabled {
		r.statistics.publish()
	}
}

func (r *Router) warnOf(what string, err error) {
	if err != nil {
		r.Log.Warn(what, "error", err)
	}
}

// sortedKeys keeps the order of a map from reaching the wire.
func sortedKeys[K cmp.Ordered, V any](m map[K]V) []K { return slices.Sorted(maps.Keys(m)) }
