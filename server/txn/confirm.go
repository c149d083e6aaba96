package txn

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"mcastd/models/schema"
)

// The errors of a commit that needs confirming.
var (
	ErrPending    = errors.New("a commit awaits its confirmation")
	ErrNotPending = errors.New("no commit awaits confirmation")
	ErrOtherID    = errors.New("the commit that awaits confirmation has another ID")
)

// pendingCommit is a commit that is rolled back unless it is confirmed.
type pendingCommit struct {
	id       string
	before   *schema.Data
	deadline time.Time
	timer    *time.Timer
}

func (t *pendingCommit) pendingError() error {
	return fmt.Errorf("%w: confirm or cancel %q, or wait %v for its rollback", ErrPending, t.id, time.Until(t.deadline).Round(time.Second))
}

// Try is Apply, except that the change is rolled back after a while, or at a restart, unless it is
// confirmed. No other change is taken meanwhile.
func (m *Manager) Try(ctx context.Context, edits []schema.Edit, id string, rollbackAfter time.Duration) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	next, err := m.edit(ctx, edits)
	if err != nil {
		return err
	}
	before := m.running
	if err := m.save(next.tree, before); err != nil {
		return err
	}
	m.commit(next)
	m.startPending(id, before, rollbackAfter)
	return nil
}

// Confirm makes the pending commit permanent.
func (m *Manager) Confirm(id string) error {
	return m.withPending(id, func() error {
		if err := m.save(m.running, nil); err != nil {
			return err
		}
		m.endPending()
		return nil
	})
}

// Cancel rolls the pending commit back.
func (m *Manager) Cancel(id string) error { return m.withPending(id, m.rollBack) }

// Postpone sets the time, from now, after which the pending commit is rolled back.
func (m *Manager) Postpone(id string, rollbackAfter time.Duration) error {
	return m.withPending(id, func() error {
		m.startPending(id, m.pending.before, rollbackAfter)
		return nil
	})
}

func (m *Manager) withPending(id string, act func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.closed:
		return ErrClosed
	case m.pending == nil:
		return ErrNotPending
	case m.pending.id != id:
		return fmt.Errorf("%w: it is %q, not %q", ErrOtherID, m.pending.id, id)
	}
	return act()
}

func (m *Manager) startPending(id string, before *schema.Data, rollbackAfter time.Duration) {
	m.endPending()
	started := &pendingCommit{id: id, before: before, deadline: time.Now().Add(rollbackAfter)}
	m.pending = started
	started.timer = time.AfterFunc(rollbackAfter, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.pending != started {
			return // It ended while the timer waited for the lock.
		}
		if err := m.rollBack(); err != nil {
			m.options.Log.Error("cannot roll back a commit: restart the daemon to do so", slog.String("id", id), slog.Any("error", err))
			return
		}
		m.options.Log.Warn("rolled back a commit that was not confirmed in time", slog.String("id", id))
	})
}

func (m *Manager) endPending() {
	if m.pending != nil {
		m.pending.timer.Stop()
		m.pending = nil
	}
}

func (m *Manager) rollBack() error {
	previous, err := m.prepare(m.pending.before)
	if err != nil {
		return err
	}
	m.saveRollback(previous.tree)
	m.endPending()
	m.commit(previous)
	return nil
}

// saveRollback cannot fail: the file that it would replace already starts the daemon with the same tree.
func (m *Manager) saveRollback(tree *schema.Data) {
	if err := m.options.Dir.Save(tree.AppendJSON(nil, schema.IETF), nil); err != nil {
		m.options.Log.Warn("cannot save the rollback, which holds all the same", slog.Any("error", err))
	}
}
