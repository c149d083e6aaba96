package main

import (
	"encoding/json"
	"io"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

type loggedLine struct {
	Number int
	Lines  int
}

func jsonErrorLog(out io.Writer) (*slog.Logger, *logQueue) {
	s := &settings{logFormat: logFormat{json: true}, logLevel: logLevel(slog.LevelError)}
	queue := newLogQueue(out, s.logHandler)
	return slog.New(s.logHandler(queue)), queue
}

func TestUnreadLogDropsLinesAndSaysHowManyAtTheGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const total = 100
		reader, writer := io.Pipe()
		log, queue := jsonErrorLog(writer)
		for number := range total {
			log.Error("long", "stack", strings.Repeat("x", logQueueBytes/50), "number", number) // Only a stack is not cut short.
		}
		dropped := int(queue.dropped.Load())
		if dropped < total/2 || dropped > total/2+1 {
			t.Fatalf("%d of %d lines were dropped by a queue that has room for 49", dropped, total)
		}
		decoder := json.NewDecoder(reader)
		expect := func(want loggedLine) {
			var got loggedLine
			if err := decoder.Decode(&got); err != nil || got != want {
				t.Fatalf("read %+v (%v), want %+v", got, err, want)
			}
		}
		next := 0
		for next < total {
			var got loggedLine
			if err := decoder.Decode(&got); err != nil || got.Lines == 0 && got.Number != next {
				t.Fatalf("read %+v (%v) where line %d belongs", got, err, next)
			}
			next, dropped = next+max(got.Lines, 1), dropped-got.Lines
		}
		if next != total || dropped != 0 {
			t.Errorf("the log accounts for %d lines, and differs from the counter by %d", next, dropped)
		}
		log.Error("later", "number", total)
		expect(loggedLine{Number: total})
		queue.close()
	})
}

func TestStopDoesNotWaitForAnUnreadLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		defer func() { _ = reader.Close() }()
		log, queue := jsonErrorLog(writer)
		log.Error("last")
		start := time.Now()
		queue.close()
		log.Error("too late")
		if waited := time.Since(start); waited != logFlushTimeout {
			t.Errorf("it waited %v", waited)
		}
	})
}

type fullDisk struct {
	full bool
	strings.Builder
}

func (d *fullDisk) Write(line []byte) (int, error) {
	if d.full {
		return 0, syscall.ENOSPC
	}
	return d.Builder.Write(line)
}

func TestLinesThatAFullDiskRefusesAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := &fullDisk{full: true}
		log, queue := jsonErrorLog(disk)
		log.Error("first")
		log.Error("second")
		synctest.Wait()
		disk.full = false
		log.Error("third")
		queue.close()
		if text := disk.String(); queue.dropped.Load() != 2 || !strings.Contains(text, `"lines":2`) || !strings.Contains(text, "third") {
			t.Errorf("%d lines count as dropped, and the log is:\n%s", queue.dropped.Load(), text)
		}
	})
}
