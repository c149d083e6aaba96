package protocols_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/models"
	"mcastd/protocols"
)

func TestStaticRoutesForwardFromTheFirstPacket(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		one, ranged := r.flow(e1, 2, 1), r.flow(e1, 3, 2)
		r.exact("one", one, e1, e2)
		r.route("range", "", r.groups(), e1, e3, e4)
		r.apply()
		if r.entries() != 1 {
			t.Errorf("the plane has %d entries before any packet, want that of the exact route", r.entries())
		}
		r.expect(one, e1, e2)
		r.expect(ranged, e1, e3, e4)
		r.expect(ranged, e1, e3, e4)
		r.expect(ranged, e2)

		got := r.flowRow("range", ranged)
		if got.GetPackets() != 2 || got.GetWrongInterfacePackets() != 1 || got.GetIncomingInterface() != "e1" ||
			!slices.Equal(got.GetOutgoingInterface(), []string{"e3", "e4"}) {
			t.Errorf("the flow's state is %+v", got)
		}
	})
}

func TestTheLongestGroupThenTheLongestSourceWins(t *testing.T) {
	bothFamilies(t, func(_ *testing.T, r *rig) {
		subnet := r.pick("10.0.1.0/24", "2001:db8:1::/64")
		r.route("range", "", r.groups(), e1, e2)
		r.route("subnet", subnet, r.groups(), e1, e3)
		r.route("group", "", r.flow(e1, 2, 7).Group.String(), e1, e4)
		r.route("same group", "", r.flow(e1, 2, 7).Group.String(), e1, e2)
		r.route("nowhere", "", r.flow(e1, 2, 8).Group.String(), e1)
		r.apply()
		r.expect(r.flow(9, 2, 1), e1, e2)
		r.expect(r.flow(e1, 2, 1), e1, e3)
		r.expect(r.flow(e1, 2, 7), e1, e2, e4)
		r.expect(r.flow(e1, 2, 8), e1)
	})
}

func TestOneGroupIsRoutedBothWaysAndFollowsASourceThatMoves(t *testing.T) {
	bothFamilies(t, func(_ *testing.T, r *rig) {
		r.route("there", "", r.groups(), e1, e2)
		r.route("back", "", r.groups(), e2, e1)
		r.apply()
		flow := r.flow(e1, 2, 1)
		r.expect(flow, e1, e2)
		r.expect(r.flow(e2, 2, 1), e2, e1)
		// Another router puts the flow on e2 too. Taking it from there would make a loop.
		for range 10 {
			r.expect(flow, e1, e2)
			r.expect(flow, e2)
			r.clock.Advance(time.Second)
		}
		r.clock.Advance(5 * time.Second)
		r.expect(flow, e2)
		r.expect(flow, e2, e1)
	})
}

func TestAChangeOfRoutesActsOnRunningFlows(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		flow := r.flow(e1, 2, 1)
		r.route("tv", "", r.groups(), e1, e2)
		r.apply()
		r.expect(flow, e1, e2)

		r.routes = nil
		r.route("renamed", "", r.groups(), e1, e3)
		r.apply()
		r.expect(flow, e1, e3)
		if r.flowRow("tv", flow) != nil || r.flowRow("renamed", flow).GetPackets() != 2 {
			t.Errorf("the flow did not move to the new route with its counters")
		}

		r.routes = nil
		r.route("renamed", "", r.groups(), e4, e3)
		r.apply()
		r.expect(flow, e4, e3)

		r.routes = nil
		r.apply()
		r.expect(flow, e4)
		if links := r.plane.Links(r.family); r.entries() != 0 || len(links) != 0 {
			t.Errorf("%d entries and the links %v are left", r.entries(), links)
		}
		for rendered := range r.store.All(r.clock.Now()) {
			if strings.HasPrefix(rendered.Path, "/routing/multicast") {
				t.Errorf("%s %v is left", rendered.Path, rendered.Keys)
			}
		}
	})
}

func TestOnlyLearnedFlowsExpire(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		r.exact("one", r.flow(e1, 2, 1), e1, e2)
		r.route("range", "", r.groups(), e1, e3)
		r.apply()
		r.keepSending(300*time.Second, r.flow(e1, 2, 2), e1, e3)
		if packets := r.flowRow("range", r.flow(e1, 2, 2)).GetPackets(); packets != 600 {
			t.Errorf("a running flow has counted %d packets of 600", packets)
		}
		r.clock.Advance(215 * time.Second)
		if r.entries() != 1 || r.flowRow("one", r.flow(e1, 2, 1)) == nil {
			t.Errorf("the plane holds %v, want only the exact route", r.plane.Entries(r.family))
		}
	})
}

func TestStaticRoutesFollowTheirInterfaces(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		flow := r.flow(e1, 2, 1)
		expectDown := func(status models.StaticRoutesRouteOperStatus, link string, reason models.E_McastdMulticast_InterfaceFault) {
			t.Helper()
			if got := row[models.StaticRoutesRoute](r, "tv"); got.GetOperStatus() != status || got.GetDownInterface(link).GetReason() != reason {
				t.Errorf("the route is %v with %s %v, want %v and %v", got.GetOperStatus(), link, got.GetDownInterface(link).GetReason(), status, reason)
			}
		}
		change := func(index kernel.LinkIndex, edit func(*kernel.Link)) {
			link := ethernet(index)
			edit(&link)
			r.host.SetLink(link)
			r.clock.Settle()
		}
		r.exact("tv", flow, e1, e2, 5)
		r.apply()
		r.expect(flow, e1, e2)
		expectDown(models.StaticRoutesRouteOperStatusUp, "e5", models.McastdMulticast_InterfaceFault_no_link)
		if !strings.Contains(r.log.String(), "interface=e5 reason=no-link") {
			t.Errorf("the log does not name the missing interface:\n%s", &r.log)
		}

		change(6, func(l *kernel.Link) { l.AltNames = []string{"e5"} })
		r.expect(flow, e1, e2, 6)

		change(e2, func(l *kernel.Link) { l.VRF = 10 })
		r.expect(flow, e1, 6)
		expectDown(models.StaticRoutesRouteOperStatusUp, "e2", models.McastdMulticast_InterfaceFault_other_vrf)

		change(e1, func(l *kernel.Link) { l.Up = false })
		r.expect(flow, e1)
		expectDown(models.StaticRoutesRouteOperStatusDown, "e1", models.McastdMulticast_InterfaceFault_link_down)
		change(e1, func(*kernel.Link) {})
		r.expect(flow, e1, 6)
	})
}

func TestWhatThePlaneRefusesIsReportedAndTriedAgain(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		first, second := r.flow(e1, 2, 1), r.flow(e1, 2, 2)
		r.exact("first", first, e1, e2)
		r.exact("second", second, e1, e2, e3)
		r.apply()
		r.stop()
		r.launch()
		commit, err := r.router.Prepare(r.config())
		if err != nil {
			t.Fatal(err)
		}
		r.plane.Capacity, r.plane.MaxLinks = 1, 2
		commit()
		r.clock.Settle()
		totals := row[models.ForwardingAddressFamily](r).GetStatistics()
		if r.flowRow("second", second).GetForwardingError() == "" || totals.GetWaitingEntries() != 1 || totals.GetRefusedChanges() == 0 ||
			row[models.StaticRoutesRoute](r, "second").GetDownInterface("e3").GetError() == "" {
			t.Errorf("the refusals are not in the state: %+v", totals)
		}
		r.plane.Capacity, r.plane.MaxLinks = 0, 0
		r.clock.Advance(time.Second)
		r.expect(second, e1, e2, e3)
		if text := r.flowRow("second", second).GetForwardingError(); text != "" {
			t.Errorf("the flow still reports %q", text)
		}
	})
}

func TestAFloodOnOneInterfaceLeavesRoomOnAnother(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		r.limits.Routes = 200
		r.route("there", "", r.groups(), e1, e2)
		r.route("back", "", r.groups(), e2, e1)
		r.apply()
		for host := range 150 {
			r.send(r.flow(e1, host+2, 1), e1, 64)
		}
		r.expect(r.flow(e2, 2, 1), e2, e1)
		if dropped := row[models.ForwardingAddressFamily](r).GetStatistics().GetStaticFlowLimit(); r.entries() != 91 || dropped != 60 {
			t.Errorf("%d entries and %d drops, want 91 and 60", r.entries(), dropped)
		}
	})
}

func TestAFlowWithTTLOneSaysSo(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		r.route("tv", "", r.groups(), e1, e2)
		r.apply()
		flow := r.flow(e1, 2, 1)
		if out := r.send(flow, e1, 1); len(out) > 0 || !r.flowRow("tv", flow).GetTtlTooLow() {
			t.Errorf("the packet left by %v, and the flow is %+v", out, r.flowRow("tv", flow))
		}
	})
}

func TestAFlowThatWasInstalledAheadAlsoTellsOfItsTTL(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		low, fine := r.flow(e1, 2, 1), r.flow(e1, 2, 2)
		r.exact("low", low, e1, e2)
		r.exact("fine", fine, e1, e2)
		r.apply()
		r.send(low, e1, 1)
		r.expect(fine, e1, e2)
		r.clock.Advance(2 * time.Second)
		if !r.flowRow("low", low).GetTtlTooLow() || r.flowRow("fine", fine).GetTtlTooLow() || r.plane.Entries(r.family)[fine].Register {
			t.Errorf("the flows are %+v and %+v", r.flowRow("low", low), r.flowRow("fine", fine))
		}
		r.expect(low, e1, e2)
		if r.flowRow("low", low).GetTtlTooLow() {
			t.Error("ttl-too-low outlasts a packet that was forwarded")
		}
	})
}

func TestStaticRoutesOutlastTheProcessOnlyWithGracefulRestart(t *testing.T) {
	for name, end := range map[string]func(*rig){"stop": (*rig).stop, "kill": (*rig).kill} {
		t.Run(name, func(t *testing.T) {
			bothFamilies(t, func(t *testing.T, r *rig) {
				t.Helper()
				kept, removed := r.flow(e1, 2, 1), r.flow(e1, 2, 2)
				r.multicast = `"graceful-restart": {"enabled": true},`
				r.route("range", "", r.groups(), e1, e2)
				r.exact("removed", removed, e3, e4)
				r.apply()
				r.expect(kept, e1, e2)
				end(r)
				r.expect(kept, e1, e2)
				r.expect(removed, e3, e4)

				r.routes = r.routes[:1]
				r.apply()
				r.expect(kept, e1, e2)
				r.expect(removed, e3)
				if links := r.plane.Links(r.family); r.flowRow("range", kept).GetPackets() != 3 || !slices.Equal(links, []kernel.LinkIndex{e1, e2}) {
					t.Errorf("the counters did not go on, or the links are %v", links)
				}

				r.multicast = ""
				r.apply()
				r.stop()
				r.expect(kept, e1)
			})
		})
	}
}

func TestStaticRoutesThatCannotWorkAreRefused(t *testing.T) {
	for _, c := range []struct{ source, group, want string }{
		{"", "10.0.0.1", "/group: 10.0.0.1 is not multicast"},
		{"", "0.0.0.0/0", "is not multicast"},
		{"", "224.0.0.251", "local to its link"},
		{"", "ff02::/16", "local to its link"},
		{"2001:db8::1", "239.1.1.1", "/source: 2001:db8::1 is not ipv4"},
		{"239.1.1.1", "239.1.1.2", "is a group, not a sender"},
		{"0.0.0.0", "239.1.1.1", "leave source out"},
		{"fe80::1", "ff0e::1", "never leave their link"},
		{"", "224.0.0.0/4", ""},
		{"::/0", "ff00::/8", ""},
	} {
		r := newRig(t, kernel.IPv4)
		r.route("tv", c.source, c.group, e1, e2)
		if err := protocols.Check(r.config()); (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("(%s,%s) gives %v, want %q", c.source, c.group, err, c.want)
		}
	}
	r := newRig(t, kernel.IPv4)
	r.route("tv", "", r.groups(), e1, e1)
	if err := protocols.Check(r.config()); !strings.Contains(fmt.Sprint(err), `"e1" is the incoming interface`) {
		t.Errorf("a route back to its incoming interface gives %v", err)
	}
}

func TestStaticRoutesAndPIMShareThePlanesLimitOnLinks(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		r.plane.MaxLinks = 3
		r.runPIM("sm", "", e1, e2)
		r.route("tv", "", r.groups(), e1, e2, e3)
		r.apply()
		r.route("more", "", r.groups(), e4)
		if _, err := r.router.Prepare(r.config()); !strings.Contains(fmt.Sprint(err), "4 interfaces are more than the 3") {
			t.Errorf("a fourth link gives %v", err)
		}
	})
}

func TestAFlowThatWasFirstOverheardStaysWithItsRoute(t *testing.T) {
	bothFamilies(t, func(_ *testing.T, r *rig) {
		flow := r.flow(e1, 2, 1)
		r.route("there", "", r.groups(), e1, e2)
		r.apply()
		r.expect(flow, e2)
		r.expect(flow, e1, e2)
		r.route("back", "", r.groups(), e2, e1)
		r.apply()
		r.expect(flow, e2)
		r.expect(flow, e1, e2)
	})
}

func TestAFlowWhoseTTLIsRaisedStopsSayingSo(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		r.route("tv", "", r.groups(), e1, e2)
		r.apply()
		flow := r.flow(e1, 2, 1)
		r.send(flow, e1, 1)
		r.expect(flow, e1, e2)
		if r.flowRow("tv", flow).GetTtlTooLow() || r.plane.Entries(r.family)[flow].Register {
			t.Errorf("the flow is %+v, and the plane holds %v", r.flowRow("tv", flow), r.plane.Entries(r.family))
		}
	})
}
