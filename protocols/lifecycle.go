package protocols

import "mcastd/protocols/loop"

// worker is the lifecycle of every worker, whose plain configuration is a C. It is built idle, takes any
// number of configurations, and is stopped once. All of that happens in turns of its loop.
type worker[C any] interface {
	// Apply cannot fail: a missing link or a dead peer is state.
	Apply(C)
	Stop()
}

// definition says how to configure and build one worker of an owner O: the router, or an instance.
type definition[O any] struct {
	loop  string
	check func(*candidate) error
	build func(O, *loop.Loop) running
}

// running is a worker with its types erased.
type running struct {
	loop    *loop.Loop
	prepare func(*candidate) (apply func(), err error)
	stop    func()
}

// define describes a worker that runs on the named loop. Parse must have no effects.
func define[O, C any, W worker[C]](loopName string, parse func(*candidate) (C, error), build func(O, *loop.Loop) W) definition[O] {
	return definition[O]{
		loop: loopName,
		check: func(c *candidate) error {
			_, err := parse(c)
			return err
		},
		build: func(owner O, l *loop.Loop) running {
			w := build(owner, l)
			return running{loop: l, stop: w.Stop, prepare: func(c *candidate) (func(), error) {
				config, err := parse(c)
				return func() { w.Apply(config) }, err
			}}
		},
	}
}

// check returns the first refusal among workers that are not running.
func check[O any](definitions []definition[O], c *candidate) error {
	for _, d := range definitions {
		if err := d.check(c); err != nil {
			return err
		}
	}
	return nil
}

// workers are built, configured and stopped in the order of their definitions.
type workers []running

func start[O any](definitions []definition[O], owner O, loopNamed func(string) *loop.Loop) (all workers) {
	for _, d := range definitions {
		l := loopNamed(d.loop)
		l.Call(func() { all = append(all, d.build(owner, l)) })
	}
	return all
}

func (all workers) prepare(c *candidate) (commit func(), err error) {
	applies := make([]func(), len(all))
	for i, w := range all {
		if applies[i], err = w.prepare(c); err != nil {
			return nil, err
		}
	}
	return func() { all.each(func(i int) { applies[i]() }) }, nil
}

func (all workers) stop() { all.each(func(i int) { all[i].stop() }) }

// each gives one turn to each run of workers that share a loop. The MFIB then sees the changes of all its
// clients together.
func (all workers) each(do func(index int)) {
	for next := 0; next < len(all); {
		l := all[next].loop
		l.Call(func() {
			for ; next < len(all) && all[next].loop == l; next++ {
				do(next)
			}
		})
	}
}

// looped is a worker with the loop in whose turns it may be used.
type looped[W any] struct {
	loop   *loop.Loop
	worker W
}

// set records a worker as it is built, for those that must call it.
func (l *looped[W]) set(on *loop.Loop, worker W) W {
	*l = looped[W]{on, worker}
	return worker
}

func (l *looped[W]) call(work func(W)) { l.loop.Call(func() { work(l.worker) }) }
