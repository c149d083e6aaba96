package mfib

import (
	"log/slog"
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/loop"
)

// retryInterval is the pause before asking the kernel again for something that it refused.
const retryInterval = time.Second

// Env is what a table needs of the world.
type Env struct {
	Family kernel.Family
	Driver forward.Driver
	Log    *slog.Logger
}

// Table opens the plane for the first client that starts, and closes it after the last.
type Table struct {
	loop *loop.Loop
	env  Env
	// clients is in the order of their owners.
	clients []*Client

	// plane is nil while no client runs.
	plane forward.Plane
	// frozen is set during a graceful stop, which must leave the plane as it is.
	frozen bool
	// persistent means that the plane would go on forwarding after a crash.
	persistent       bool
	leftoversHandled bool
	detaching        []kernel.LinkIndex
	retry            loop.Timer

	entries entries
	restart restart
	reports reports
}

// New returns a table that leaves the plane alone until all its clients are configured.
func New(l *loop.Loop, env Env) *Table {
	env.Log = env.Log.With("family", env.Family.String())
	t := &Table{loop: l, env: env}
	t.retry.Init(l, t.tryAgain)
	t.entries.init(t)
	t.restart.init(t)
	t.reports.table = t
	return t
}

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
		return err
	}
	t.plane = plane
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
	if t.anyClient(func(c *Client) bool { return c.settings.Enabled }) {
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
	for _, c := range t.clients {
		if c.settings.Enabled {
			c.Retry()
		}
	}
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
}

// settle does what was put off until the end of the turn.
func (t *Table) settle() {
	t.entries.installQueued()
	t.restart.dropUnclaimed()
	for _, link := range t.detaching {
		if !t.inUse(link) {
			t.plane.Detach(link)
		}
	}
	t.detaching = nil
}

func (t *Table) warnOf(what string, err error) {
	if err != nil {
		t.env.Log.Warn(what, "error", err)
	}
}
