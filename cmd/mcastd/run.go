package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sync/errgroup"

	"mcastd/internal/version"
	"mcastd/kernel/forward/dataplane"
	"mcastd/models/state"
	"mcastd/proto/actions"
	"mcastd/protocols"
	"mcastd/server"
	"mcastd/server/auth"
	"mcastd/server/statedir"
	"mcastd/server/txn"
)

// daemon holds the parts that outlive the server.
type daemon struct {
	*settings
	log             *slog.Logger
	droppedLogLines func() uint64
	reloads         <-chan os.Signal
	dir             *statedir.Dir
	linux           *protocols.Linux
	router          *protocols.Router
}

// run is the daemon's life. It ends when the context does, or when any part fails.
func (d *daemon) run(ctx context.Context) (err error) {
	d.access.Log = d.log
	presence, err := dataplane.Announce()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, presence.Close()) }()
	if d.dir, err = statedir.Open(d.access.StateDir); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.dir.Close()) }()
	if d.linux, err = protocols.OpenLinux(d.dataplane, d.limits, state.NewStore(), d.log); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.linux.Close()) }()
	if d.linux.FRR, err = d.bfd.openFRR(); err != nil {
		return err
	}
	d.router = protocols.New(d.linux.Env)
	defer d.router.Stop()

	parts, ctx := errgroup.WithContext(ctx)
	parts.Go(func() error { return d.linux.Run(ctx) })
	parts.Go(func() error { d.router.Run(ctx); return nil })
	parts.Go(func() error { return d.serve(ctx, parts) })
	return parts.Wait()
}

func (d *daemon) serve(ctx context.Context, parts *errgroup.Group) error {
	// Credentials and ports come first, so that a daemon which cannot have them stops before it has
	// touched the network. A client that connects early waits in the backlog.
	addresses := hostAddresses()
	guard, err := auth.New(d.access)
	if err != nil {
		return err
	}
	defer guard.Close()
	listener, err := listen("--listen", d.access.Listen)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }() // Serve has closed it, unless the start failed.
	var debugListener net.Listener
	if d.debugListen != "" {
		if debugListener, err = listen("--debug-listen", d.debugListen); err != nil {
			return err
		}
		parts.Go(func() error { return d.serveDebug(ctx, debugListener) })
	}
	config, err := txn.Open(txn.Options{
		Dir: d.dir, Store: d.linux.Store, Prepare: d.router.Prepare, ConfigFile: d.configFile, Log: d.log,
	})
	if err != nil {
		return err
	}
	defer config.Close()
	d.coverNewAddresses(guard, listener, addresses)
	endpoint, err := server.New(server.Options{
		Guard: guard, Config: config, Store: d.linux.Store, Subscriptions: d.subscriptions, Quota: setQuota(d.limits), Log: d.log,
	})
	if err != nil {
		return err
	}
	defer endpoint.Stop()
	actions.RegisterActionsServer(endpoint, d.router.Actions())
	parts.Go(func() error { return endpoint.Serve(listener) })

	d.warnIfUnreachable("--listen", listener)
	if debugListener != nil {
		d.warnIfUnreachable("--debug-listen", debugListener)
	}
	d.log.Info("ready", "version", version.String(), "listen", listener.Addr().String())
	d.tellSystemd(systemd.SdNotifyReady)
	for {
		select {
		case <-d.reloads:
			if err := endpoint.Reload(); err != nil {
				d.log.Error("cannot reload the certificates and users, so the earlier ones stay", "error", err)
			}
		case <-ctx.Done():
			d.log.Info("stopping")
			d.tellSystemd(systemd.SdNotifyStopping)
			return nil
		}
	}
}

// tellSystemd waits only briefly for a socket that nobody reads. The message is still sent once there is room.
func (d *daemon) tellSystemd(message string) {
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		if _, err := systemd.SdNotify(false, message); err != nil {
			d.log.Warn("cannot notify systemd", "error", err)
		}
	}()
	select {
	case <-sent:
	case <-time.After(stallTimeout):
		d.log.Warn("systemd is not reading its notification socket", "message", message)
	}
}
