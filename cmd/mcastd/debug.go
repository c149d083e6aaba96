package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"mcastd/internal/version"
)

const (
	debugConnections = 32
	debugTimeout     = 10 * time.Second
)

// serveDebug serves --debug-listen until the context ends.
func (d *daemon) serveDebug(ctx context.Context, listener net.Listener) error {
	pages := http.NewServeMux()
	pages.Handle("GET /metrics", promhttp.HandlerFor(d.metrics(), promhttp.HandlerOpts{}))
	pages.Handle("/debug/pprof/", loopbackOnly(pprof.Index))
	pages.Handle("/debug/pprof/profile", loopbackOnly(pprof.Profile))
	pages.Handle("/debug/pprof/symbol", loopbackOnly(pprof.Symbol))
	pages.Handle("/debug/pprof/trace", loopbackOnly(pprof.Trace))
	web := &http.Server{
		Handler: pages, ReadTimeout: debugTimeout, WriteTimeout: debugTimeout, IdleTimeout: 2 * time.Minute,
		ErrorLog: slog.NewLogLogger(d.log.Handler(), slog.LevelDebug),
	}
	context.AfterFunc(ctx, func() { _ = web.Close() })
	if err := web.Serve(netutil.LimitListener(listener, debugConnections)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// loopbackOnly keeps strangers from profiles, which cost CPU and show the daemon's insides.
func loopbackOnly(page http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if client, err := netip.ParseAddrPort(r.RemoteAddr); err != nil || !client.Addr().IsLoopback() {
			http.Error(w, "profiles are served only to clients on loopback", http.StatusForbidden)
			return
		}
		page(w, r)
	}
}

// metrics are about the daemon itself. The state of the protocols is in gNMI.
func (d *daemon) metrics() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(registry)
	add.NewGauge(prometheus.GaugeOpts{
		Name: "mcastd_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version.String()},
	}).Set(1)
	counter := func(name, help string, labels prometheus.Labels, read func() float64) {
		add.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help, ConstLabels: labels}, read)
	}
	for _, l := range d.router.Loops() {
		worker := prometheus.Labels{"worker": l.Name}
		counter("mcastd_worker_turns_total", "Batches of events that a worker has handled.", worker,
			func() float64 { turns, _ := l.Usage(); return float64(turns) })
		counter("mcastd_worker_busy_seconds_total", "Time that a worker has spent on them.", worker,
			func() float64 { _, busy := l.Usage(); return busy.Seconds() })
	}
	const drops, dropsHelp = "mcastd_control_packets_dropped_total", "IGMP, MLD and PIM packets that never reached a worker."
	counter(drops, dropsHelp, prometheus.Labels{"reason": "malformed"}, func() float64 { return float64(d.linux.Drops().Malformed) })
	counter(drops, dropsHelp, prometheus.Labels{"reason": "overflow"}, func() float64 { return float64(d.linux.Drops().Overflowed) })
	counter("mcastd_log_lines_dropped_total", "Lines of the log that standard error did not take.", nil,
		func() float64 { return float64(d.droppedLogLines()) })
	return registry
}
