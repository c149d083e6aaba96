//go:build field && guest

package integration_test

import (
	"syscall"
	"testing"

	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
)

// onVLAN has the source's frames reach the host in VLAN 10. The bridge has further VLANs, which must not change.
const onVLAN = `ip link set br1 type bridge vlan_filtering 1; bridge vlan add dev port vid 10 pvid untagged
	bridge vlan add dev br1 vid 9-11 self; ip link add net1 link br1 type vlan id 10`

const snoopingForEachVLAN = `; ip link set br1 type bridge mcast_vlan_snooping 1
	bridge vlan global set dev br1 vid 10 mcast_query_response_interval 10 mcast_startup_query_interval 100 mcast_querier 1`

// Later kernels pass everything up to a bridge that has allmulticast, so only this one shows the loss.
func TestGuestVLANOfASnoopingBridgeGetsItsStreamsThroughAGracefulStop(t *testing.T) {
	t.Parallel()
	for plane, c := range map[string]struct{ stacking, show, set string }{
		"ebpf":   {onVLAN, "ip -d link show br1", "ip link set br1 type bridge mcast_router %d"},
		"kernel": {onVLAN + snoopingForEachVLAN, "bridge -d vlan show dev br1 vid 10", "bridge vlan set dev br1 vid 10 mcast_router %d"},
	} {
		t.Run(plane, func(t *testing.T) {
			t.Parallel()
			s := newBridgedSite(t, c.stacking, "--dataplane", plane)
			before, vlans := s.hostState(), s.shell("bridge -d vlan")
			s.r.Start()
			s.r.Enable(lab.Multicast{})
			s.awaitRouterSetting(c.show, 2)
			s.shell(c.set, 1)
			s.awaitRouterSetting(c.show, 2)
			s.configure(true)
			s.awaitRouterSetting("bridge -d vlan show dev br1 vid 11", 1)
			s.r.Stop()
			s.expectStreams(25)

			// Without the setting they stop, so the bridge really snoops.
			s.shell(c.set, 1)
			s.awaitSilence()
			s.shell(c.set, 2)
			if output, err := s.cleanup(); err != nil {
				t.Fatalf("--cleanup ended with %v:\n%s", err, output)
			}
			s.expectHostState(before, "--cleanup")
			if now := s.shell("bridge -d vlan"); now != vlans {
				t.Errorf("the VLANs were:\n%s\nand are:\n%s", vlans, now)
			}
		})
	}
}

func TestGuestKilledKeepersAreReplacedAndCarryTheNextCrash(t *testing.T) {
	t.Parallel()
	const untagged = "bridge -d vlan show dev net1 vid 1"
	s := newBridgedSite(t, "ip link set br1 type bridge vlan_filtering 1 mcast_vlan_snooping 1; "+onBridgeItself, "--dataplane", "kernel")
	before := s.hostState()
	s.r.Start()
	s.configure(true)
	s.awaitRouterSetting(untagged, 2)
	killed := s.keepers()
	if len(killed) != 2 {
		t.Fatalf("the keepers are %v", killed)
	}
	for _, id := range killed {
		netlabtest.Must(t, syscall.Kill(id, syscall.SIGKILL))
	}
	s.r.AwaitLogCount("has been replaced", 2)
	s.r.Kill()
	s.expectStreams(25)
	s.r.Start()
	s.r.Await(lab.PIMFamily(kernel.IPv6)+"/status/restarting", true)
	s.expectStreams(1)
	s.setGraceful(false)
	s.r.Stop()
	s.expectHostState(before, "a clean stop")
	s.awaitRouterSetting(untagged, 1)
}
