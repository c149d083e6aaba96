package mfib

import (
	"net/netip"
	"time"

	"mcastd/internal/planestate"
	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// Owner is a kind of client. An earlier one decides the incoming interface of a flow.
type Owner uint8

// The owners.
const (
	Static Owner = iota
	PIM
	owners
)

// Handlers is how a table calls a client, always in a turn. The first four are needed.
type Handlers struct {
	// Report takes a report of the plane, from any client's link.
	Report func(forward.Report)
	// Uses reports whether the client forwards from or to a link that it has attached.
	Uses func(kernel.LinkIndex) bool
	// Retry is called a second after a failure, to start or attach again.
	Retry func()
	// Refused tells that the plane would not change the entry of a flow. The table tries again.
	Refused func(forward.Flow, error)

	// Flush is the client's last chance in a turn to Queue its entries.
	Flush func()
	// NeedsMiss reports whether the client must hear of a source of the group that starts on the link.
	NeedsMiss func(group netip.Addr, link kernel.LinkIndex) bool
	// Receivers returns the links that want an (S,G), for when an earlier owner decides where it comes from.
	// Call ReceiversChanged when its answers may have changed.
	Receivers func(forward.Flow) []kernel.LinkIndex
	// Covers reports whether the client wants sources of the group that it cannot name beforehand. A (*,G)
	// entry would hide them, so the table then gives each source an entry of its own.
	Covers func(group netip.Addr) bool
	// Shared tells that another client has begun or ceased to want an (S,G). The flow then causes no miss.
	// It may Queue an entry, which counts in the change that is under way.
	Shared func(forward.Flow)
	// LinkState tells, at the end of a turn, of a link that was attached or detached or whose state changed.
	LinkState func(kernel.LinkIndex, planestate.Link)
	// RestartEnding is called as the hold time runs out. Settle follows the last reports of the restart,
	// and must Set what follows from them, since all else that was inherited is then removed.
	RestartEnding, Settle func()
}

// Settings is what the table needs of a client's configuration.
type Settings struct {
	Enabled bool
	// Graceful means that the client's entries must outlast the process.
	Graceful bool
	// Hold is how long inherited entries stay for the client to claim. Zero is the turn in which it starts.
	Hold time.Duration
}

// Client is one owner's access to the table. Apart from Configure, Start and RetryLater, its methods
// are for while it is running.
type Client struct {
	Handlers
	table *Table
	owner Owner

	settings            Settings
	configured, running bool
	waiting             int
}

// Configure must precede Start, and follow each change of the settings.
func (c *Client) Configure(settings Settings) {
	t := c.table
	c.settings, c.configured = settings, true
	if !t.writable() {
		return
	}
	if t.restart.hold() == 0 {
		t.restart.finish()
	}
	t.persist()
}

// Start opens the plane, unless another client has. After an error Retry will be called.
func (c *Client) Start() error {
	if c.table.plane == nil {
		if err := c.table.open(); err != nil {
			c.RetryLater()
			return err
		}
	}
	c.running = true
	return nil
}

// Running reports whether the client is between Start and Stop.
func (c *Client) Running() bool { return c.running }

// RetryLater has Retry called within a second.
func (c *Client) RetryLater() { c.table.retry.Hasten(retryInterval) }

// Freeze begins a graceful stop of the process: from now on no client changes the plane.
func (c *Client) Freeze() {
	if t := c.table; t.writable() {
		t.settle()
		t.restart.reset()
		t.frozen = true
	}
}

// GiveUpRestart ends the client's hold on inherited entries, before it withdraws its own to stop.
func (c *Client) GiveUpRestart() {
	if c.settings.Hold > 0 {
		c.table.restart.cancel()
	}
}

// Stop is for when the client has withdrawn its routes and detached its links.
func (c *Client) Stop() {
	t := c.table
	c.running, c.settings, c.configured = false, Settings{}, true
	if !t.enabled() {
		t.retry.Stop()
		t.openError = ""
	}
	switch {
	case t.plane == nil:
	case !t.anyClient((*Client).Running):
		t.close()
	case !t.frozen:
		t.entries.queueAllSources()
		t.persist()
	}
}

// Persistent reports whether the client's entries would outlast a crash.
func (c *Client) Persistent() bool { return c.settings.Graceful && c.table.persistent }

// Attach starts forwarding from and to a link, or takes note of its changes. After an error Retry will be called.
func (c *Client) Attach(link *kernel.Link) error {
	err := c.table.linkStates.attach(link)
	if err != nil {
		c.Detach(link.Index)
		c.RetryLater()
		return err
	}
	c.table.links[link.Index] = link
	return nil
}

// LinkName returns the name of an attached link.
func (c *Client) LinkName(index kernel.LinkIndex) (string, bool) {
	if link := c.table.links[index]; link != nil {
		return link.Name, true
	}
	return "", false
}

// Detach takes a link from the plane at the end of the turn, unless a client Uses it then.
func (c *Client) Detach(link kernel.LinkIndex) {
	if t := c.table; t.writable() {
		t.detaching = append(t.detaching, link)
		t.linkStates.touch(link)
	}
}

// Waiting counts the client's routes whose entry the plane has refused.
func (c *Client) Waiting() int { return c.waiting }

// Meter reads the counters of entries. It is safe for concurrent use, even after the plane has ended.
type Meter interface {
	Counters(forward.Flow) (forward.Counters, bool)
}

// Meter returns the plane's counters, for rows of state.
func (c *Client) Meter() Meter { return c.table.plane }

// LostReports counts the reports that found their queue full. It is safe for concurrent use.
func (c *Client) LostReports() uint64 { return c.table.reports.lost.Load() }
