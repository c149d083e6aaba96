package pim

import (
	"log/slog"
	"net/netip"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/models/state"
	"mcastd/protocols/exchange"
	"mcastd/protocols/internal/mfib"
	"mcastd/protocols/limits"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/bidir"
	"mcastd/protocols/pim/dm"
	"mcastd/protocols/pim/rp"
	"mcastd/protocols/pim/sm"
)

// Env is what a worker needs of the world.
type Env struct {
	Family  kernel.Family
	Links   kernel.Links
	Routes  kernel.Routes
	Sockets kernel.Sockets
	// MFIB is the instance's forwarding table. If it is nil, the worker has one to itself, on Driver.
	MFIB   *mfib.Table
	Driver forward.Driver
	// MSDP and BFD may be nil. MSDP is for IPv4 only.
	MSDP   exchange.SourceAnnouncer
	BFD    exchange.BFDService
	Store  *state.Store
	Log    *slog.Logger
	Limits limits.Limits
}

// Worker is one family's PIM. Its Set methods are safe for concurrent use; the others belong in a turn.
type Worker struct {
	config Config
	router *base.Router
	rps    *rp.Set
	sparse *sm.Mode
	bidir  *bidir.Mode
}

// New returns a worker that is off until Apply.
func New(l *loop.Loop, env Env) *Worker {
	w := &Worker{}
	w.router = base.New(l, base.Env{
		Family: env.Family, Links: env.Links, Routes: env.Routes, Sockets: env.Sockets,
		MFIB: env.MFIB, Driver: env.Driver, BFD: env.BFD, Store: env.Store, Log: env.Log, Limits: env.Limits,
	}, w.mapGroup)
	w.rps = newRPSet(w.router, w.mappingsChanged)
	w.sparse = sm.New(w.router, sm.Env{MSDP: env.MSDP, Invalid: w.rps.Invalid})
	dm.Attach(w.router)
	w.bidir = bidir.New(w.router)
	w.bidir.WrongRP = func(group, named, sender netip.Addr) {
		w.rps.Invalid(rp.Invalid{Group: group, RP: named, Origin: sender, RPT: true, Mode: rp.Bidir})
	}
	return w
}

// Apply moves to a configuration. The first call also clears what a crash left of a family that is
// off, or has no graceful restart.
func (w *Worker) Apply(config Config) {
	if !config.base.Enabled {
		w.rps.Stop() // Its farewells need the links.
		w.router.Apply(config.base)
		w.sparse.Apply(sm.Config{})
		w.bidir.SetRPs(nil)
		w.config = config
		return
	}
	if config.dormant && !w.config.dormant {
		w.router.Log.Warn("an interface has dm or bidir, which stays off until the address family has that container too")
	}
	denseChanged := config.dense != w.config.dense
	w.config = config
	w.sparse.Apply(config.sparse)
	w.bidir.Apply(config.bidir)
	w.router.Apply(config.base)
	w.rps.Apply(config.rp)
	if denseChanged {
		w.router.Remap(w.router.Family.Multicast())
	}
}

// Stop ends the worker. With graceful restart it says nothing, and the plane goes on forwarding.
func (w *Worker) Stop() {
	if !w.router.StopsGracefully() {
		w.rps.Stop()
	}
	w.router.Stop()
	w.sparse.Apply(sm.Config{})
	w.bidir.Stop()
	w.rps.Stop()
}

// SetMembership implements exchange.MembershipSink.
func (w *Worker) SetMembership(key exchange.Membership, interest exchange.Interest) {
	w.router.SetMembership(key, interest)
}

// SetRemoteSource implements exchange.RemoteSourceSink.
func (w *Worker) SetRemoteSource(flow forward.Flow, source exchange.Source) {
	w.sparse.SetRemoteSource(flow, source)
}

// SetBFDStatus implements exchange.BFDStatusSink.
func (w *Worker) SetBFDStatus(peer exchange.BFDPeer, status exchange.BFDStatus) {
	w.router.SetBFDStatus(peer, status)
}

func (w *Worker) mappingsChanged(ranges []netip.Prefix) {
	w.bidir.SetRPs(w.rps.BidirRPs())
	w.router.Remap(ranges...)
}

// mapGroup decides the mode of a group: SSM by range, else that of its RP, else dense if that is on.
func (w *Worker) mapGroup(group netip.Addr) base.Mapping {
	if w.config.rp.SSM.PermitsGroup(group) {
		return base.Mapping{Kind: base.SSM}
	}
	switch mapping := w.rps.Lookup(group); {
	case mapping.Mode == rp.Bidir:
		return base.Mapping{Kind: base.Bidir, RP: mapping.RP}
	case mapping.Mode == rp.None && w.config.dense:
		return base.Mapping{Kind: base.Dense}
	default:
		return base.Mapping{Kind: base.Sparse, RP: mapping.RP}
	}
}
