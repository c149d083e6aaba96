package simulation_test

import (
	"slices"
	"sync"
	"testing"

	"mcastd/kernel/kerneltest"
)

func TestSlowLinkSeeds(t *testing.T) {
	var mutex sync.Mutex
	var shapers []*kerneltest.Shaper
	t.Cleanup(func() {
		if !replaying() && !slices.ContainsFunc(shapers, func(s *kerneltest.Shaper) bool { return s.Dropped > 0 }) {
			t.Error("no link's queue ever filled, so the seeds show nothing")
		}
	})
	simulateSeeds(t, 1, 4, func(n *network) size {
		n.newShaper = func() *kerneltest.Shaper {
			mutex.Lock()
			defer mutex.Unlock()
			// The queue is so short that a few messages fill it.
			shapers = append(shapers, &kerneltest.Shaper{BitsPerSecond: 16_000, Limit: 400, Clock: n.clock.Now})
			return shapers[len(shapers)-1]
		}
		return smallNetwork(n)
	})
}
