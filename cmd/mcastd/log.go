package main

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// logQueueBytes holds about 25,000 lines.
	logQueueBytes = 4 << 20
	// logFlushTimeout is how long the process waits at its end for the log's reader.
	logFlushTimeout = 2 * time.Second
)

// logQueue is an io.Writer that never waits. One goroutine writes the lines out, and those that find the
// queue full are dropped and counted.
type logQueue struct {
	out io.Writer
	// notices formats the line that tells of a gap, straight to out.
	notices slog.Handler
	dropped atomic.Uint64
	wake    chan struct{}
	done    chan struct{}

	mutex   sync.Mutex
	entries []logEntry
	size    int
	closed  bool
}

// logEntry is a line, and how many were dropped right after it.
type logEntry struct {
	line         []byte
	droppedAfter uint64
}

func newLogQueue(out io.Writer, format func(io.Writer) slog.Handler) *logQueue {
	q := &logQueue{out: out, notices: format(out), wake: make(chan struct{}, 1), done: make(chan struct{})}
	go q.run()
	return q
}

// Write takes one line.
func (q *logQueue) Write(line []byte) (int, error) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	switch {
	case q.closed:
	case len(q.entries) > 0 && q.size+len(line) > logQueueBytes:
		q.entries[len(q.entries)-1].droppedAfter++
		q.dropped.Add(1)
	default:
		q.entries, q.size = append(q.entries, logEntry{line: bytes.Clone(line)}), q.size+len(line)
		select {
		case q.wake <- struct{}{}:
		default:
		}
	}
	return len(line), nil
}

func (q *logQueue) next() (entry logEntry, ok bool) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if len(q.entries) == 0 {
		return logEntry{}, false
	}
	entry, q.entries[0] = q.entries[0], logEntry{}
	q.entries, q.size = q.entries[1:], q.size-len(entry.line)
	return entry, true
}

func (q *logQueue) run() {
	defer close(q.done)
	var unreported uint64
	for range q.wake {
		for entry, ok := q.next(); ok; entry, ok = q.next() {
			if _, err := q.out.Write(entry.line); err != nil { // The disk is full, or the reader has gone.
				q.dropped.Add(1)
				unreported++
			}
			if unreported += entry.droppedAfter; unreported > 0 && q.report(unreported) == nil {
				unreported = 0
			}
		}
	}
}

// report ignores --log-level, since errors may be among the lost lines.
func (q *logQueue) report(lines uint64) error {
	notice := slog.NewRecord(time.Now(), slog.LevelWarn, "log lines were dropped because standard error did not take them", 0)
	notice.AddAttrs(slog.Uint64("lines", lines))
	return q.notices.Handle(context.Background(), notice)
}

// close writes what is queued, unless the reader takes too long.
func (q *logQueue) close() {
	q.mutex.Lock()
	q.closed = true
	close(q.wake)
	q.mutex.Unlock()
	select {
	case <-q.done:
	case <-time.After(logFlushTimeout):
	}
}
