package dataplane

import (
	"errors"
	"fmt"
	"io"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/handover"
	"mcastd/kernel/forward/internal/rendezvous"
)

// Announce makes Cleanup refuse in the calling thread's namespace, until this process ends or closes the result.
func Announce() (io.Closer, error) { return rendezvous.AnnounceDaemon() }

// Cleanup removes what stopped daemons have left in the calling thread's namespace: the entries of both
// planes, the keepers, and the changes that forwarding made to links and bridges. It knows the daemons of
// root, of this process's user and of the given one, and changes nothing while one of them runs.
func Cleanup(user uint32, options Options) error {
	// A daemon that has just been killed takes a moment to close its sockets.
	for deadline := time.Now().Add(time.Second); rendezvous.DaemonRuns(user); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			return errors.New("mcastd is running in this network namespace: stop it first")
		}
	}
	d, err := newDriver(EBPF, options)
	if err != nil {
		return err
	}
	for _, family := range kernel.Families {
		failure := errors.Join(handover.End(family, user, options.Log), clearPlane(d.Driver, family))
		if failure == nil {
			failure = d.bridges.setSettled(family, true)
		}
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("%v: %w", family, failure))
		}
	}
	return err
}

// clearPlane removes what an earlier process left on a plane.
func clearPlane(driver forward.Driver, family kernel.Family) error {
	left, err := driver.Open(family, func(forward.Report) {})
	if err != nil {
		return err
	}
	return left.Close()
}
