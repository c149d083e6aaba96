// Command mcastd is the multicast routing daemon.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/pflag"
	"google.golang.org/grpc/grpclog"

	"mcastd/internal/brief"
	"mcastd/internal/version"
)

func main() {
	s, err := parseFlags(os.Args[1:])
	switch {
	case errors.Is(err, pflag.ErrHelp):
		fmt.Print(usage())
		return
	case err != nil:
		fmt.Fprintf(os.Stderr, "mcastd: %v\nRun mcastd --help for the flags.\n", err)
		os.Exit(2)
	case s.printVersion:
		fmt.Println("mcastd", version.String())
		return
	}

	// A log whose reader has gone must not end the router.
	signal.Ignore(syscall.SIGPIPE)
	queue := newLogQueue(openStandardError(), s.logHandler)
	log := slog.New(s.logHandler(queue))
	// Libraries would otherwise write to standard error themselves, and wait for it.
	slog.SetDefault(log)
	grpclog.SetLoggerV2(grpclog.NewLoggerV2(io.Discard, io.Discard, slog.NewLogLogger(log.Handler(), slog.LevelError).Writer()))

	if s.cleanup {
		if err = s.cleanUp(log); err != nil {
			log.Error("mcastd cannot clean up", "error", err)
		}
	} else if err = runUntilSignal(&daemon{settings: s, log: log, droppedLogLines: queue.dropped.Load}); err != nil {
		log.Error("mcastd cannot run", "error", err)
	}
	queue.close()
	if err != nil {
		os.Exit(1)
	}
}

func runUntilSignal(d *daemon) error {
	reloads := make(chan os.Signal, 1)
	signal.Notify(reloads, syscall.SIGHUP)
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	// From the first signal on, a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	d.reloads = reloads
	return d.run(ctx)
}

func (s *settings) logHandler(out io.Writer) slog.Handler {
	options := &slog.HandlerOptions{Level: slog.Level(s.logLevel), ReplaceAttr: brief.Attr}
	if s.logFormat.json {
		return slog.NewJSONHandler(out, options)
	}
	return slog.NewTextHandler(out, options)
}
