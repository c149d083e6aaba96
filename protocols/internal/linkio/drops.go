package linkio

import (
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/models/state"
	"mcastd/protocols/loop"
)

// recentFor is how long a drop counts as recent. It outlasts two default query intervals, so a lasting
// fault stays recent.
const recentFor = 5 * time.Minute

// reason is the models' drop-reason.
type reason uint8

const (
	inputFirewall reason = iota
	outputFirewall
	congestion
	sendError
)

var (
	reasonNames = [...]string{"input-firewall", "output-firewall", "congestion", "send-error"}
	warnings    = [...]string{
		inputFirewall:  "the host's firewall drops messages that arrive",
		outputFirewall: "the host's firewall drops messages that we send",
		congestion:     "the link is too slow or too full, so packets that we send are dropped",
		sendError:      "cannot send",
	}
)

func reasonOf(err error) reason {
	switch {
	case errors.Is(err, syscall.EPERM):
		return outputFirewall
	case isCongestion(err):
		return congestion
	default:
		return sendError
	}
}

// Leaves are those of an entry of the models' lists packet-drop.
type Leaves struct {
	Packets                *uint64
	Recent                 *bool
	LastAddress, LastError *string
}

type dropKey struct {
	name   string
	reason reason
}

type dropRow struct {
	packets     uint64
	recent      bool
	lastAddress netip.Addr
	lastError   string
}

type dropEntry struct {
	dropRow
	recency loop.Timer
}

// Drops is the lists packet-drop below one node of a model.
type Drops struct {
	loop    *loop.Loop
	log     *slog.Logger
	table   *state.Table[dropKey, dropRow]
	entries map[dropKey]*dropEntry
}

// NewDrops adds the lists below the parent to the store. The parent's open key, if it has one, is the name
// of an interface. If it has none, all names are "".
func NewDrops(l *loop.Loop, log *slog.Logger, store *state.Store, parent string, render func(Leaves) ygot.GoStruct) *Drops {
	unnamed := 1
	if strings.Contains(parent, "=*]") {
		unnamed = 0
	}
	return &Drops{loop: l, log: log, entries: map[dropKey]*dropEntry{}, table: state.NewTable(store, state.Spec[dropKey, dropRow]{
		Path:      parent + "/packet-drop[reason=*]",
		FormatKey: func(key dropKey) []string { return []string{key.name, reasonNames[key.reason]}[unnamed:] },
		ParseKey: func(keys []string) (dropKey, bool) {
			keys = slices.Concat(make([]string, unnamed), keys)
			index := slices.Index(reasonNames[:], keys[1])
			return dropKey{keys[0], reason(index)}, index >= 0
		},
		Render: func(_ dropKey, row dropRow, _ time.Time) ygot.GoStruct { return render(row.leaves()) },
	})}
}

func (row dropRow) leaves() Leaves {
	leaves := Leaves{Packets: &row.packets, Recent: &row.recent}
	if row.lastAddress.IsValid() {
		leaves.LastAddress = new(row.lastAddress.String())
	}
	if row.lastError != "" {
		leaves.LastError = &row.lastError
	}
	return leaves
}

// Blocked counts packets that the firewall kept from arriving.
func (d *Drops) Blocked(name string, blocked kernel.Blocked) {
	d.add(dropKey{name, inputFirewall}, blocked.Packets, blocked.Source, nil)
}

// NotSent counts a packet that could not be sent.
func (d *Drops) NotSent(name string, destination netip.Addr, err error) {
	d.add(dropKey{name, reasonOf(err)}, 1, destination, err)
}

// add logs the first drop after a quiet time.
func (d *Drops) add(key dropKey, packets uint64, address netip.Addr, err error) {
	entry := d.entries[key]
	if entry == nil {
		entry = &dropEntry{}
		entry.recency.Init(d.loop, func() { d.endRecency(key) })
		d.entries[key] = entry
	}
	entry.packets += packets
	entry.lastAddress = address
	if key.reason == sendError {
		entry.lastError = err.Error()
	}
	entry.recency.Start(recentFor)
	if entry.recent {
		d.table.Count(key, entry.dropRow)
		return
	}
	entry.recent = true
	d.table.Put(key, entry.dropRow)
	details := []any{"address", address}
	if key.name != "" {
		details = append(details, "interface", key.name)
	}
	if err != nil {
		details = append(details, "error", err)
	}
	d.log.Warn(warnings[key.reason], details...)
}

func (d *Drops) endRecency(key dropKey) {
	if entry := d.entries[key]; entry != nil && entry.recent {
		entry.recency.Stop()
		entry.recent = false
		d.table.Put(key, entry.dropRow)
	}
}

// LinkDown stops an interface's send errors from being recent. They came as its link went down, so they
// are no fault of the link that comes up again.
func (d *Drops) LinkDown(name string) { d.endRecency(dropKey{name, sendError}) }

// Forget deletes an interface's entries.
func (d *Drops) Forget(name string) {
	for index := range reasonNames {
		key := dropKey{name, reason(index)}
		if entry := d.entries[key]; entry != nil {
			entry.recency.Stop()
			delete(d.entries, key)
			d.table.Delete(key)
		}
	}
}

// Close takes the lists out of the store.
func (d *Drops) Close() {
	for _, entry := range d.entries {
		entry.recency.Stop()
	}
	clear(d.entries)
	d.table.Close()
}
