package protocols

import (
	"mcastd/kernel"
	"mcastd/protocols/bfd"
	"mcastd/protocols/exchange"
	"mcastd/protocols/interfaces"
	"mcastd/protocols/keychain"
	"mcastd/protocols/loop"
)

// sharedWorkers lists the workers that serve every instance.
func sharedWorkers(env Env) (list []definition[*Router]) {
	if env.Interfaces != nil {
		list = append(list, interfacesWorker)
	}
	list = append(list, keyChainWorker)
	if env.UDP != nil {
		list = append(list, bfdWorker)
	}
	return list
}

var interfacesWorker = define("interfaces",
	func(c *candidate) (interfaces.Config, error) { return interfaces.ParseConfig(c.root) },
	func(r *Router, l *loop.Loop) *interfaces.Worker {
		return interfaces.New(l, interfaces.Env{Host: r.env.Interfaces, Store: r.env.Store, Log: r.env.Log})
	})

var keyChainWorker = define(msdpLoop,
	func(c *candidate) (keychain.Config, error) { return keychain.ParseConfig(c.root) },
	func(r *Router, l *loop.Loop) *keychain.Worker { return keychain.New(l, r.env.Store) })

var bfdWorker = define("bfd",
	func(*candidate) (struct{}, error) { return struct{}{}, nil },
	func(r *Router, l *loop.Loop) unconfigured {
		return unconfigured{r.bfd.set(l, bfd.New(l, bfd.Env{UDP: r.env.UDP, FRR: r.env.FRR, Sink: bfdSink{r}, Store: r.env.Store, Log: r.env.Log}))}
	})

// unconfigured is BFD, which has no settings but those that PIM passes on.
type unconfigured struct{ *bfd.Worker }

func (unconfigured) Apply(struct{}) {}

// bfdSink stands for the PIM workers, which are built after BFD.
type bfdSink struct{ router *Router }

func (s bfdSink) SetBFDStatus(peer exchange.BFDPeer, status exchange.BFDStatus) {
	s.router.defaultInstance.pim[kernel.FamilyOf(peer.Address)].worker.SetBFDStatus(peer, status)
}
