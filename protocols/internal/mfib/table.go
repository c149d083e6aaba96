package mfib

import (
	"log/slog"
	"maps"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/models/state"
	"mcastd/protocols/loop"
)

// retryInterval is the pause before asking the kernel again for something that it refused.
const retryInterval = time.Second

// Env is what a table needs of the world.
type Env struct {
	Family kernel.Family
	Driver forward.Driver
	// Store is nil for a table that publishes no state.
	Store *state.Store
	Log   *slog.Logger
}

// Table opens the plane for the first client that starts, and closes it after the last.
type Table struct {
	loop   *loop.Loop
	env    Env
	config Config
	// clients is in the order of their owners.
	clients []*Client

	// plane is nil while no client runs.
	plane     forward.Plane
	openError string
	// links has the attached links.
	links map[kernel.LinkIndex]*kernel.Link
	// frozen is set during a graceful stop, which must leave the plane as it is.
	frozen bool
	// persistent means that the plane would go on forwarding after a crash.
	persistent       bool
	leftoversHandled bool
	detaching        []kernel.LinkIndex
	retry            loop.Timer

	linkStates linkStates
	entries    entries
	restart    restart
	reports    reports
	status     status
}

// New returns a table that leaves the plane alone until all its clients are configured.
func New(l *loop.Loop, env Env) *Table {
	env.Log = env.Log.With("family", env.Family.String())
	t := &Table{loop: l, env: env, links: make(map[kernel.LinkIndex]*kernel.Link)}
	t.retry.Init(l, t.tryAgain)
	t.entries.init(t)
	t.restart.init(t)
	t.linkStates.init(t)
	t.reports.table = t
	t.status.init(t)
	return t
}

// Apply takes a configuration. The clients get theirs later in the same turn.
func (t *Table) Apply(config Config) {
	changed := !maps.Equal(config.beforeFilters, t.config.beforeFilters)
	if t.config = config; changed && t.writable() {
		for _, link := range t.links {
			t.linkStates.place(link)
		}
	}
}

// Stop removes the table's state. The plane ends with the last client.
func (t *Table) Stop() { t.status.close() }

// GracefulRestart reports whether a client with no such setting of its own is to outlast the process.
func (t *Table) GracefulRestart() bool { return t.config.gracefulRestart }

// Join adds a client. The first call gives the table its place among the loop's inboxes and flushes.
func (t *Table) Join(owner Owner, handlers Handlers) *Client {
	if len(t.clients) == 0 {
		t.reports.open()
		t.loop.OnFlush(t.flush)
	}
	c := &Client{table: t, owner: owner, Handlers: handlers}
	t.clients = append(t.clients, c)
	slices.SortFunc(t.clients, func(a, b *Client) int { return int(a.owner) - int(b.owner) })
	return c
}

func (t *Table) anyClient(is func(*Client) bool) bool { return slices.ContainsFunc(t.clients, is) }

func (t *Table) enabled() bool {
	return t.anyClient(func(c *Client) bool { return c.settings.Enabled })
}

func (t *Table) graceful() bool {
	return t.anyClient(func(c *Client) bool { return c.settings.Graceful })
}

// inUse reports whether any client forwards from or to the link.
func (t *Table) inUse(link kernel.LinkIndex) bool {
	return t.anyClient(func(c *Client) bool { return c.running && c.Uses(link) })
}

func (t *Table) open() error {
	plane, err := t.env.Driver.Open(t.env.Family, t.reports.post)
	if err != nil {
		t.openError = err.Error()
		return err
	}
	t.plane, t.openError = plane, ""
	t.linkStates.open()
	t.status.noteAdoption(t.linkStates.plane)
	t.restart.begin()
	t.persist()
	return nil
}

func (t *Table) close() {
	if t.frozen {
		t.warnOf("cannot release the forwarding plane", t.plane.Release())
	} else {
		t.warnOf("cannot close the forwarding plane", t.plane.Close())
	}
	t.plane, t.frozen, t.persistent, t.detaching = nil, false, false, nil
	t.linkStates.close()
	clear(t.links)
	t.restart.reset()
	t.entries.init(t)
}

func (t *Table) persist() {
	graceful := t.graceful()
	err := t.plane.Persist(graceful)
	t.warnOf("forwarding would not survive a crash", err)
	t.persistent = graceful && err == nil
}

// clearLeftovers removes what a crash left of a family that is not configured now.
func (t *Table) clearLeftovers() {
	if t.leftoversHandled || t.anyClient(func(c *Client) bool { return !c.configured }) {
		return
	}
	t.leftoversHandled = true
	if t.enabled() {
		return
	}
	plane, err := t.env.Driver.Open(t.env.Family, func(forward.Report) {})
	if err == nil {
		err = plane.Close()
	}
	if err != nil {
		t.env.Log.Debug("cannot look for leftover forwarding entries", "error", err)
	}
}

func (t *Table) tryAgain() {
	t.linkStates.aroundRetry(func() {
		for _, c := range t.clients {
			if c.settings.Enabled {
				c.Retry()
			}
		}
	})
	if t.writable() {
		t.entries.retry()
	}
}

func (t *Table) writable() bool { return t.plane != nil && !t.frozen }

func (t *Table) flush() {
	t.clearLeftovers()
	for _, c := range t.clients {
		if c.Flush != nil {
			c.Flush()
		}
	}
	if t.writable() {
		t.settle()
	}
	t.linkStates.publish()
	t.status.publish(t)
}

// settle does what was put off until the end of the turn.
func (t *Table) settle() {
	t.entries.installQueued()
	t.restart.dropUnclaimed()
	for _, link := range t.detaching {
		if !t.inUse(link) {
			t.plane.Detach(link)
			delete(t.links, link)
		}
	}
	t.detaching = nil
}

func (t *Table) warnOf(what string, err error) {
	if err != nil {
		t.env.Log.Warn(what, "error", err)
	}
}
