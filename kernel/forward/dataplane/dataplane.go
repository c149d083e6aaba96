// Package dataplane picks the driver that forwards multicast data.
package dataplane

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/ebpf"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/forward/mroute"
	"mcastd/kernel/internal/netns"
)

// Choice is the value of the --dataplane flag.
type Choice uint8

// The choices.
const (
	// Auto is Kernel where the kernel has multicast routing, and else EBPF.
	Auto Choice = iota
	Kernel
	EBPF
)

var names = []string{Auto: "auto", Kernel: "kernel", EBPF: "ebpf"}

func (c Choice) String() string { return names[c] }

// Set implements flag.Value.
func (c *Choice) Set(name string) error {
	index := slices.Index(names, name)
	if index < 0 {
		return fmt.Errorf("%q is not auto, kernel or ebpf", name)
	}
	*c = Choice(index)
	return nil
}

// Type implements pflag.Value.
func (Choice) Type() string { return "auto|kernel|ebpf" }

// Options are the settings of a driver.
type Options struct {
	// Entries is how many entries each family must have room for.
	Entries int
	// Log is told which plane was picked, and of settings that hinder it.
	Log *slog.Logger
}

// New returns the driver for the namespace of the calling thread. It needs no privilege.
func New(choice Choice, options Options) (forward.Driver, error) {
	switch {
	case choice == Kernel && !mroute.Supported(kernel.IPv4) && !mroute.Supported(kernel.IPv6):
		return nil, errors.New("the kernel has no multicast routing: use --dataplane ebpf")
	case choice == Auto && kernelSuffices():
		choice = Kernel
	case choice == Auto:
		choice = EBPF
	}
	d, err := newDriver(choice, options)
	if err != nil {
		return nil, err
	}
	options.Log.Info("forwarding plane chosen", "dataplane", choice.String())
	return d, nil
}

func newDriver(choice Choice, options Options) (*driver, error) {
	cache, err := mroute.New()
	if err != nil {
		return nil, err
	}
	cache.Log = options.Log
	program, err := ebpf.New(options.Entries)
	if err != nil {
		return nil, err
	}
	program.Log = options.Log
	namespace, err := netns.Current()
	if err != nil {
		return nil, err
	}
	d := &driver{Driver: program, other: cache, bridges: &bridges{namespace: namespace, log: options.Log}, log: options.Log}
	if choice == Kernel {
		d.Driver, d.other = cache, program
	}
	return d, nil
}

// kernelSuffices reports whether the kernel routes multicast of every family that it has.
func kernelSuffices() bool {
	_, noIPv6 := os.Stat("/proc/thread-self/net/if_inet6")
	return mroute.Supported(kernel.IPv4) && (mroute.Supported(kernel.IPv6) || noIPv6 != nil)
}

type driver struct {
	forward.Driver
	other   forward.Driver
	bridges *bridges
	log     *slog.Logger
}

// Open first removes what an earlier process left on the other plane, which would double every packet.
func (d *driver) Open(family kernel.Family, report func(forward.Report)) (forward.Plane, error) {
	failure := clearPlane(d.other, family)
	plane, err := d.Driver.Open(family, report)
	if err != nil {
		return nil, err
	}
	if failure != nil {
		d.log.Warn("cannot clear the other forwarding plane", "family", family.String(), "error", failure)
	}
	return d.bridges.wrap(family, plane.(*core.Plane)), nil
}
