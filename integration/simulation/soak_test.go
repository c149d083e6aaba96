//go:build soak

package simulation_test

import (
	"flag"
	"testing"

	"mcastd/kernel"
)

var (
	firstSeed = flag.Uint64("first", 1, "the first seed of TestSoakSeeds")
	seedCount = flag.Uint64("seeds", 10_000, "how many seeds TestSoakSeeds runs")
)

func TestSoakSeeds(t *testing.T) { simulateSeeds(t, *firstSeed, *firstSeed+*seedCount-1, smallNetwork) }

func TestSoakUnnumberedSeeds(t *testing.T) {
	simulateSeeds(t, *firstSeed, *firstSeed+*seedCount/5-1, unnumberedNetwork)
}

func TestSoakStaticRouteSeeds(t *testing.T) {
	simulateSeeds(t, *firstSeed, *firstSeed+*seedCount/5-1, recordingNetwork)
}

func TestSoakLargeNetwork(t *testing.T) {
	simulateSeeds(t, 1, 1, func(n *network) size {
		n.families = kernel.Families[:]
		return size{domains: 8, routersEach: 25, hostLANs: 40, groups: 16, streams: 32, steps: 200}
	})
}
