package protocols

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/tcp"
	"mcastd/kernel/udp"
	"mcastd/models"
	"mcastd/models/state"
	"mcastd/protocols/bfd"
	"mcastd/protocols/interfaces"
	"mcastd/protocols/limits"
	"mcastd/protocols/loop"
)

// Env is the world of a router: Linux, or a simulation.
type Env struct {
	Links   kernel.Links
	Routes  kernel.Routes
	Sockets kernel.Sockets
	TCP     tcp.Stack
	Plane   forward.Driver
	// UDP may be nil in a simulation that needs no BFD.
	UDP udp.Stack
	// FRR may be nil, for a router that always runs BFD itself. The router closes it as it stops.
	FRR bfd.FRR
	// Interfaces is nil in a simulation, whose links are not configured through the router.
	Interfaces interfaces.Host

	Store  *state.Store
	Log    *slog.Logger
	Limits limits.Limits
	// NewLoop is nil for real time. A simulation gives loops that it drives itself, and does not call Run.
	NewLoop func() *loop.Loop
}

// Router is the workers of one network namespace. Calls of Prepare, of its commits and of Stop must
// not overlap.
type Router struct {
	env   Env
	loops []NamedLoop
	// shared has the workers that serve every instance.
	shared          workers
	bfd             looped[*bfd.Worker]
	defaultInstance *instance
}

// NamedLoop is a worker's loop, and the worker's name for metrics.
type NamedLoop struct {
	Name string
	*loop.Loop
}

// New returns a router that does nothing until a configuration is committed.
func New(env Env) *Router {
	if env.NewLoop == nil {
		env.NewLoop = func() *loop.Loop { return loop.New(time.Now, rand.Uint64()) }
	}
	r := &Router{env: env}
	r.shared = start(sharedWorkers(env), r, r.loopNamed)
	r.defaultInstance = newInstance(r, env)
	return r
}

func (r *Router) loopNamed(name string) *loop.Loop {
	at := slices.IndexFunc(r.loops, func(l NamedLoop) bool { return l.Name == name })
	if at < 0 {
		at, r.loops = len(r.loops), append(r.loops, NamedLoop{name, r.env.NewLoop()})
	}
	return r.loops[at].Loop
}

// Loops returns the workers' loops.
func (r *Router) Loops() []NamedLoop { return slices.Clone(r.loops) }

// Prepare refuses a configuration, or returns the function that puts it into effect. It changes
// nothing itself.
func (r *Router) Prepare(root *models.Root) (commit func(), err error) {
	c := newCandidate(root, r.env.Limits, r.env.Plane)
	if r.env.Interfaces == nil {
		if err := interfacesWorker.check(c); err != nil {
			return nil, err
		}
	}
	commitShared, err := r.shared.prepare(c)
	if err != nil {
		return nil, err
	}
	commitInstance, err := r.defaultInstance.prepare(root)
	if err != nil {
		return nil, err
	}
	return func() {
		commitShared()
		commitInstance()
	}, nil
}

// Run runs each loop on a goroutine of its own until the context ends. A panic in one ends the process.
func (r *Router) Run(ctx context.Context) {
	var running sync.WaitGroup
	for _, l := range r.loops {
		running.Go(func() {
			// BFD does not wait for the others to stop, since its peers would take the silence for a failure.
			if l.Run(ctx); l.Loop == r.bfd.loop {
				r.bfd.call((*bfd.Worker).Stop)
			}
		})
	}
	running.Wait()
}

// Stop ends the workers, once Run has returned.
func (r *Router) Stop() {
	if r.bfd.worker != nil {
		r.bfd.call((*bfd.Worker).Stop)
	}
	r.defaultInstance.workers.stop()
	r.shared.stop()
}
