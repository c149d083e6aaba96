//go:build guest

package forward_test

import (
	"testing"

	"mcastd/kernel"
)

// The guest has more classifiers and actions than the build machines.
func TestVerdictsOfOtherClassifiersAndActions(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.setUpFilters(h)
		flower := "protocol " + [...]string{kernel.IPv4: "ip", kernel.IPv6: "ipv6"}[r.family] + " flower "
		for _, step := range []struct {
			change    string
			forwarded bool
			named     []string
		}{
			{change: "add dev a ingress prio 100 matchall action pass", forwarded: true},
			{change: "add dev a ingress prio 200 " + flower + "ip_proto tcp action drop", forwarded: true},
			{change: "add dev a ingress prio 50 " + flower + "dst_ip " + r.flow.Group.String() + " action drop"},
			{change: "del dev a ingress prio 50", forwarded: true},
			{change: "add dev a ingress prio 20 matchall action police rate 1gbit burst 1m conform-exceed drop/continue", forwarded: true},
			{change: "add dev a ingress prio 10 matchall action police rate 1gbit burst 1m drop", named: []string{"ingress matchall filter with priority 10"}},
		} {
			h.tc("filter " + step.change)
			r.awaitForwarding(step.forwarded, step.named...)
		}
	})
}
