//go:build field && guest

package integration_test

import (
	"testing"

	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
	igmp "mcastd/protocols/igmpmld/packet"
)

func TestGuestInputRuleIsObeyedOnTheKernelPlaneAndInAVRF(t *testing.T) {
	t.Parallel()
	s := newGuardedSite(t, "--dataplane", "kernel")
	s.blockAtInput()
	s.r.Enable(lab.Multicast{RP: s.r})
	for _, family := range kernel.Families {
		s.expectOnlyTheReceiverIsHeard(family, igmp.IGMPv3)
	}
	// Only a kernel that routes IPv6 multicast shows MLDv1 reports to the input hook.
	s.expectOnlyTheReceiverIsHeard(kernel.IPv6, igmp.MLDv1)
	for _, family := range kernel.Families {
		s.expectDropsAreCounted(family)
	}

	s.r.Delete(lab.Protocols)
	for _, command := range []string{
		"ip link add red up type vrf table 10", "ip link set net1 master red", "ip link set net2 master red",
		"ip address replace " + s.lan.Primary(s.r, kernel.IPv6).String() + "/64 dev net2 nodad",
	} {
		netlabtest.Run(t, s.r.Namespace, command)
	}
	s.r.Enable(lab.Multicast{})
	for _, family := range kernel.Families {
		s.expectOnlyTheReceiverIsHeard(family, igmp.IGMPv3)
		s.expectDropsAreCounted(family)
	}
	// With this setting no raw socket outside the VRF gets a packet, so the firewall's verdict is unknown.
	netlabtest.Must(t, s.r.Sysctl("net/ipv4/raw_l3mdev_accept", "0"))
	for _, family := range kernel.Families {
		s.speak(s.receiver, family, igmp.IGMPv3, 0, lab.Group(family, 99))
		s.r.AwaitPresent(lab.MemberGroup(s.lan.Name, lab.Group(family, 99)))
	}
}

func TestGuestManualsDefaultDropFirewallLetsStreamsFlowOnTheKernelPlane(t *testing.T) {
	t.Parallel()
	expectStreamsThroughTheManualsFirewall(t, "--dataplane", "kernel")
}
