package interfaces_test

import (
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"regexp"
	"testing"

	"mcastd/kernel/netlab"
	lab "mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
)

func TestEveryCounterIsReportedOrPublishedAsAbsent(t *testing.T) {
	r := newRouter(t)
	// Without IPv6 the link is quiet, so the count is exact.
	lab.Must(t, r.peer.Sysctl("net/ipv6/conf/default/disable_ipv6", "1"),
		r.AddBridge("br0", netlab.Flood), netlab.Connect(r.Port("br0", "port"), r.peer.End("uplink", "10.0.5.2/24")))
	r.awaitStatus("br0", "up up")
	sender, err := r.peer.NewSender(traffic.Stream{Group: netip.MustParseAddr("239.1.1.1"), Link: "uplink"})
	lab.Must(t, err)
	lab.Must(t, sender.Send(), sender.Send(), sender.Send(), sender.Close())
	r.await("3", func() string { return fmt.Sprint(r.state("br0").GetStatistics().GetInMulticastPkts()) })
	if count := r.state("port").GetStatistics().InMulticastPkts; count != nil {
		t.Errorf("a veth does not count multicast packets, and reports %d", *count)
	}

	manual, err := os.ReadFile("../../docs/paths.md")
	lab.Must(t, err)
	for field, value := range reflect.ValueOf(r.state("br0").GetStatistics()).Elem().Fields() {
		name := field.Tag.Get("path")
		if absent := regexp.MustCompile("`statistics/" + name + "` .*never reported").Match(manual); absent != value.IsZero() {
			t.Errorf("%s is reported: %t; the manual says that it never is: %t", name, !value.IsZero(), absent)
		}
	}
}
