//go:build field

package integration_test

import (
	"net/netip"
	"strings"
	"testing"

	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab/traffic"
)

const staticRoutesPath = "/routing/multicast/static-routes"

func TestFieldStaticRoutesCarryEveryPacketThroughRestarts(t *testing.T) {
	t.Parallel()
	staticRoutesAlone(t)
}

func TestFieldStaticRoutesShareAFlowWithPIM(t *testing.T) {
	t.Parallel()
	staticRoutesBesidePIM(t)
}

// staticStream is one source's stream, and the receivers that must get all of it.
type staticStream struct {
	source    netip.Addr
	receivers []*traffic.Receiver
}

func expectWhole(t *testing.T, l *lab.Lab, streams []staticStream, when string) {
	t.Helper()
	for _, s := range streams {
		for _, receiver := range s.receivers {
			if tally := l.Expect(receiver, s.source, 10); tally.First != 0 || tally.Lost != 0 || tally.Duplicated != 0 {
				t.Fatalf("%s, the stream of %v: %+v", when, s.source, tally)
			}
		}
	}
}

func staticRoutesAlone(t *testing.T, flags ...string) {
	t.Helper()
	l := lab.New(t)
	source, r, viewer := l.Host("source"), l.Router("r", flags...), l.Host("viewer")
	l.Segment(source, r)
	l.Segment(r, viewer)
	r.Update("/routing/multicast", `{"graceful-restart": {"enabled": true}, "static-routes": {"route": [
		{"name": "one4", "group": "%v", "source": "%v", "incoming-interface": "net1", "outgoing-interface": ["net2"]},
		{"name": "one6", "group": "%v", "source": "%v", "incoming-interface": "net1", "outgoing-interface": ["net2"]},
		{"name": "range4", "group": "239.1.0.0/16", "incoming-interface": "net1", "outgoing-interface": ["net2", "later"]},
		{"name": "range6", "group": "ff0e::/64", "incoming-interface": "net1", "outgoing-interface": ["net2"]}]}}`,
		lab.SSMGroup(kernel.IPv4, 1), source.Address(kernel.IPv4), lab.SSMGroup(kernel.IPv6, 1), source.Address(kernel.IPv6))

	var streams []staticStream
	for _, family := range kernel.Families {
		for _, group := range []netip.Addr{lab.SSMGroup(family, 1), lab.Group(family, 1)} {
			streams = append(streams, staticStream{source.Address(family), []*traffic.Receiver{viewer.Receive(group)}})
			source.Send(traffic.Stream{Group: group, Rate: 10})
		}
	}
	expectWhole(t, l, streams, "at the start")

	o := operate(t, r)
	for command, want := range map[string]string{
		"show static routes -g 239.1.1.1":                            "range4 239.1.0.0/16 * net1 net2,later up later:no-link",
		"show static flows -6":                                       "range6 ff0e::1:1 " + source.Address(kernel.IPv6).String() + " net1 net2",
		"why " + source.Address(kernel.IPv4).String() + " 239.1.1.1": "The static route range4 takes it from net1, and it leaves by net2.",
	} {
		if got := strings.Join(strings.Fields(o.must("%s", command)), " "); !strings.Contains(got, want) {
			t.Errorf("mcastctl %s gave %q, want %q in it", command, got, want)
		}
	}

	for _, end := range []func(){r.Stop, r.Kill} {
		end()
		expectWhole(t, l, streams, "with no daemon")
		r.Start()
		r.AwaitPresent(staticRoutesPath + "/route[name=range6]/flow/packets")
		expectWhole(t, l, streams, "after the restart")
	}

	r.Delete("/routing/multicast")
	r.AwaitGone(staticRoutesPath)
	received := func() uint64 { return streams[0].receivers[0].Tallies()[streams[0].source].Received }
	witness := r.Receive(lab.SSMGroup(kernel.IPv4, 1))
	l.Expect(witness, streams[0].source, 3)
	before := received()
	if l.Expect(witness, streams[0].source, 5); received() != before {
		t.Error("the stream goes on after its route was deleted")
	}
}

func staticRoutesBesidePIM(t *testing.T, flags ...string) {
	t.Helper()
	l := lab.New(t)
	source, r, viewer, recorder := l.Host("source"), l.Router("r", flags...), l.Host("viewer"), l.Host("recorder")
	l.Segment(source, r)
	l.Segment(r, viewer)
	r.Enable(lab.Multicast{RP: r})
	l.Segment(r, recorder)
	r.Update(staticRoutesPath, `{"route": [
		{"name": "4", "group": "239.1.0.0/16", "incoming-interface": "net1", "outgoing-interface": ["net3"]},
		{"name": "6", "group": "ff0e::1:1", "source": "%v", "incoming-interface": "net1", "outgoing-interface": ["net3"]}]}`,
		source.Address(kernel.IPv6))

	var streams []staticStream
	for _, family := range kernel.Families {
		group := lab.Group(family, 1)
		streams = append(streams, staticStream{source.Address(family), []*traffic.Receiver{viewer.Receive(group), recorder.Receive(group)}})
		r.Await(lab.Routes(group)+"/outgoing-interface/name", "net2")
		source.Send(traffic.Stream{Group: group, Rate: 10})
	}
	expectWhole(t, l, streams, "at the start")
	r.Await(staticRoutesPath+"/route[name=4]/flow/outgoing-interface", "net2,net3")

	r.Delete(staticRoutesPath + "/route[name=4]")
	streams[0].receivers = streams[0].receivers[:1]
	expectWhole(t, l, streams, "without one static route")

	r.Delete("/routing/control-plane-protocols/pim")
	expectWhole(t, l, []staticStream{{streams[1].source, streams[1].receivers[1:]}}, "without PIM")
}
