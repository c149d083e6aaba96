// Package txn owns the configuration. A change builds a candidate tree, validates it, has the workers
// prepare it, saves it, and only then commits it, so that it happens wholly or not at all.
package txn

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"mcastd/models"
	"mcastd/models/rules"
	"mcastd/models/schema"
	"mcastd/models/state"
)

// ErrNotSaved is matched by the error of a change that failed because it could not be stored.
var ErrNotSaved = errors.New("the configuration could not be saved, so nothing was changed")

// ErrClosed is the error of a change that came after Close.
var ErrClosed = errors.New("the daemon is stopping")

// Prepare turns a valid configuration into the function that puts it into effect, or refuses it with a
// *schema.Error. It has no effects, and does not change the tree. Commit cannot fail, and returns once
// the workers have applied the configuration. No two calls of either overlap.
type Prepare func(*models.Root) (commit func(), err error)

// Storage is a *statedir.Dir, which describes the methods.
type Storage interface {
	File() string
	Load() []byte
	Pending() bool
	Save(config, rollback []byte) error
	Imported(source []byte) bool
	Import(source, config []byte) (backup string, err error)
}

// Options are what a Manager works with.
type Options struct {
	Dir     Storage
	Store   *state.Store
	Prepare Prepare
	// ConfigFile is the daemon's --config, or empty.
	ConfigFile string
	Log        *slog.Logger
}

// Manager makes the changes, one at a time. Its methods are safe to call concurrently.
type Manager struct {
	options Options

	mu      sync.Mutex
	running *schema.Data
	// pending is nil unless a commit awaits its confirmation.
	pending *pendingCommit
	closed  bool
}

// candidate is a configuration that nothing but a failure to save it can stop.
type candidate struct {
	tree   *schema.Data
	commit func()
}

// Apply makes the edits, in their order, as one transaction.
func (m *Manager) Apply(ctx context.Context, edits []schema.Edit) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	next, err := m.edit(ctx, edits)
	if err != nil || next.tree == m.running {
		return err
	}
	if err := m.save(next.tree, nil); err != nil {
		return err
	}
	m.commit(next)
	return nil
}

// Close waits for a change in progress, and refuses later ones. A commit that awaits its confirmation
// is rolled back at the next start.
func (m *Manager) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.endPending()
}

func (m *Manager) edit(ctx context.Context, edits []schema.Edit) (candidate, error) {
	if m.closed {
		return candidate{}, ErrClosed
	}
	if m.pending != nil {
		return candidate{}, m.pending.pendingError()
	}
	tree := m.running
	for _, edit := range edits {
		if err := ctx.Err(); err != nil {
			return candidate{}, err
		}
		tree = edit.Apply(tree)
	}
	tree, err := tree.KeepSecrets(m.running)
	if err != nil {
		return candidate{}, err
	}
	if schema.Equal(tree, m.running) {
		return candidate{tree: m.running, commit: func() {}}, nil
	}
	return m.prepare(tree)
}

func (m *Manager) prepare(tree *schema.Data) (candidate, error) {
	root := tree.Model()
	if err := rules.Check(root); err != nil {
		return candidate{}, err
	}
	commit, err := m.options.Prepare(root)
	return candidate{tree, commit}, err
}

// save takes a rollback unless it is nil.
func (m *Manager) save(tree, rollback *schema.Data) error {
	var before []byte
	if rollback != nil {
		before = rollback.AppendJSON(nil, schema.IETF)
	}
	if err := m.options.Dir.Save(tree.AppendJSON(nil, schema.IETF), before); err != nil {
		return fmt.Errorf("%w: %w", ErrNotSaved, err)
	}
	return nil
}

func (m *Manager) commit(next candidate) {
	m.running = next.tree
	m.options.Store.Configure(next.tree.Visible(), next.commit)
}
