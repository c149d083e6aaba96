package protocols

import (
	"net/netip"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/models"
	"mcastd/protocols/exchange"
	"mcastd/protocols/igmpmld"
	"mcastd/protocols/internal/mfib"
	"mcastd/protocols/internal/static"
	"mcastd/protocols/loop"
	"mcastd/protocols/msdp"
	"mcastd/protocols/pim"
)

// instanceWorkers lists the workers of an instance. PIM stops before those that feed it: in a graceful
// restart it must not act on what they withdraw as they stop.
var instanceWorkers = slices.Concat(familyWorkers(kernel.IPv4), familyWorkers(kernel.IPv6), []definition[*instance]{msdpWorker})

func familyWorkers(family kernel.Family) []definition[*instance] {
	return []definition[*instance]{
		mfibWorker(family),
		pimWorker(family),
		staticWorker(family),
		membershipWorker(family),
	}
}

const msdpLoop = "msdp"

var (
	// forwardingLoops run the MFIB and its clients.
	forwardingLoops = perFamily[string]{kernel.IPv4: "pim-ipv4", kernel.IPv6: "pim-ipv6"}
	membershipLoops = perFamily[string]{kernel.IPv4: "igmp", kernel.IPv6: "mld"}
)

// instance is one multicast router: an environment, and the workers that run in it. They reach links,
// routes, sockets, the plane and the store only through that environment.
type instance struct {
	env     Env
	bfd     exchange.BFDService
	workers workers

	// The workers that others call.
	mfib    perFamily[*mfib.Table]
	pim     perFamily[looped[*pim.Worker]]
	members perFamily[looped[*igmpmld.Worker]]
	msdp    looped[*msdp.Worker]
}

func newInstance(r *Router, env Env) *instance {
	in := &instance{env: env}
	if r.bfd.worker != nil {
		in.bfd = r.bfd.worker
	}
	in.workers = start(instanceWorkers, in, r.loopNamed)
	return in
}

// prepare takes a tree whose /routing is the instance's own.
func (in *instance) prepare(root *models.Root) (commit func(), err error) {
	return in.workers.prepare(newCandidate(root, in.env.Limits, in.env.Plane))
}

func mfibWorker(family kernel.Family) definition[*instance] {
	return define(forwardingLoops[family],
		func(c *candidate) (mfib.Config, error) { return mfib.ParseConfig(c.root, family, c.links[family]) },
		func(in *instance, l *loop.Loop) *mfib.Table {
			in.mfib[family] = mfib.New(l, mfib.Env{Family: family, Driver: in.env.Plane, Store: in.env.Store, Log: in.env.Log})
			return in.mfib[family]
		})
}

func pimWorker(family kernel.Family) definition[*instance] {
	return define(forwardingLoops[family],
		func(c *candidate) (pim.Config, error) {
			return pim.ParseConfig(c.root, family, c.limits, c.links[family])
		},
		func(in *instance, l *loop.Loop) *pim.Worker {
			env := pim.Env{
				Family: family, Links: in.env.Links, Routes: in.env.Routes, Sockets: in.env.Sockets, MFIB: in.mfib[family],
				BFD: in.bfd, Store: in.env.Store, Log: in.env.Log, Limits: in.env.Limits,
			}
			if family == kernel.IPv4 {
				env.MSDP = laterMSDP{in}
			}
			return in.pim[family].set(l, pim.New(l, env))
		})
}

func staticWorker(family kernel.Family) definition[*instance] {
	return define(forwardingLoops[family],
		func(c *candidate) (static.Config, error) {
			return static.ParseConfig(c.root, family, c.limits, c.links[family])
		},
		func(in *instance, l *loop.Loop) *static.Worker {
			return static.New(l, static.Env{
				Family: family, Links: in.env.Links, MFIB: in.mfib[family], Store: in.env.Store, Log: in.env.Log, Limits: in.env.Limits,
			})
		})
}

func membershipWorker(family kernel.Family) definition[*instance] {
	return define(membershipLoops[family],
		func(c *candidate) (igmpmld.Config, error) { return igmpmld.ParseConfig(c.root, family, c.limits) },
		func(in *instance, l *loop.Loop) *igmpmld.Worker {
			return in.members[family].set(l, igmpmld.New(l, igmpmld.Env{
				Family: family, Links: in.env.Links, Sockets: in.env.Sockets, Sink: in.pim[family].worker,
				Store: in.env.Store, Log: in.env.Log, Limits: in.env.Limits,
			}))
		})
}

var msdpWorker = define(msdpLoop,
	func(c *candidate) (msdp.Config, error) { return msdp.ParseConfig(c.root, c.limits) },
	func(in *instance, l *loop.Loop) *msdp.Worker {
		return in.msdp.set(l, msdp.New(l, msdp.Env{
			Links: in.env.Links, Routes: in.env.Routes, TCP: in.env.TCP, PIM: in.pim[kernel.IPv4].worker,
			Store: in.env.Store, Log: in.env.Log, Limits: in.env.Limits,
		}))
	})

// laterMSDP stands for MSDP in PIM, which is built first. Each needs the other.
type laterMSDP struct{ instance *instance }

func (m laterMSDP) SetLocalSource(flow forward.Flow, source exchange.Source) {
	m.instance.msdp.worker.SetLocalSource(flow, source)
}

func (m laterMSDP) SetWantedGroup(group netip.Addr, wanted bool) {
	m.instance.msdp.worker.SetWantedGroup(group, wanted)
}
