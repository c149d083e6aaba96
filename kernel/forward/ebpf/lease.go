package ebpf

import (
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// lease is how long the program forwards with no daemon. The kernel plane's keeper waits as long.
const lease = time.Hour

// monotonicTime reads the program's clock.
func monotonicTime() uint64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Every kernel has this clock.
	return uint64(now.Nano())
}

func (o *objects) renewLease() error {
	return put(o.McastdPlane2, uint32(0), bpfPlane{LeaseEnd: monotonicTime() + uint64(lease)})
}

func leaseHasEnded(table *ebpf.Map) bool {
	var plane bpfPlane
	return table.Lookup(new(uint32(0)), &plane) == nil && plane.LeaseEnd <= monotonicTime()
}
