package protocols_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/packet"
)

// These tests are of flows that both a static route and PIM want.

func anySource(flow forward.Flow) forward.Flow { return forward.Flow{Group: flow.Group} }

// channel is the flow of the same source to a source-specific group.
func (r *rig) channel(flow forward.Flow) forward.Flow {
	return forward.Flow{Source: flow.Source, Group: netip.MustParseAddr(r.pick("232.1.1.1", "ff3e::8000:1"))}
}

func TestOutgoingInterfacesAreTheUnionFromTheFirstPacket(t *testing.T) {
	for _, mode := range []string{"sm", "dm", "bidir"} {
		for name, add := range map[string]func(*rig, forward.Flow){
			"exact": func(r *rig, flow forward.Flow) { r.exact("tv", flow, e1, e2) },
			"range": func(r *rig, _ forward.Flow) { r.route("tv", "", r.groups(), e1, e2) },
		} {
			t.Run(mode+"/"+name, func(t *testing.T) {
				bothFamilies(t, func(t *testing.T, r *rig) {
					t.Helper()
					flow := r.flow(e1, 2, 1)
					add(r, flow)
					r.runPIM(mode, "", e1, e3, e4)
					r.member(e3, anySource(flow))
					r.apply()
					both, onlyPIM := []kernel.LinkIndex{e2, e3}, []kernel.LinkIndex{e3}
					if mode == "bidir" { // It also forwards towards the RP.
						both, onlyPIM = append(both, e4), append(onlyPIM, e4)
					}
					r.clock.Advance(10 * time.Second)
					r.keepSending(300*time.Second, flow, e1, both...)
					if out := r.flowRow("tv", flow).GetOutgoingInterface(); !slices.Contains(out, "e3") {
						t.Errorf("the flow's state lists %v, without PIM's interface", out)
					}
					// The source comes back after PIM has forgotten it.
					r.clock.Advance(500 * time.Second)
					r.keepSending(2*time.Second, flow, e1, both...)

					r.routes = nil
					r.apply()
					r.keepSending(2*time.Second, flow, e1, onlyPIM...)
					add(r, flow)
					r.apply()
					r.keepSending(2*time.Second, flow, e1, both...)
					r.pim = ""
					r.apply()
					r.keepSending(2*time.Second, flow, e1, e2)
				})
			})
		}
	}
}

func TestAStaticRouteDecidesTheIncomingInterface(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		flow := r.flow(e1, 2, 1)
		r.route("backdoor", flow.Source.String(), r.groups(), e2)
		r.runPIM("sm", "", e1, e3)
		r.member(e3, flow)
		r.apply()
		r.clock.Advance(time.Second)
		r.keepSending(10*time.Second, flow, e2, e3)
		r.keepSending(10*time.Second, flow, e1)

		r.host.RemoveLink(e2)
		r.clock.Settle()
		r.expect(flow, e1, e3)
		if r.flowRow("backdoor", flow) != nil {
			t.Error("a route with no incoming interface still has the flow")
		}
	})
}

func TestARouteForAnySourceLeavesSourcesElsewhereToPIM(t *testing.T) {
	for _, mode := range []string{"sm", "bidir"} {
		t.Run(mode, func(t *testing.T) {
			bothFamilies(t, func(_ *testing.T, r *rig) {
				local, pushed := r.flow(e1, 2, 1), r.flow(9, 2, 1)
				r.route("provider", "", r.groups(), e2)
				r.runPIM(mode, "", e1, e3, e4)
				r.member(e3, anySource(local))
				r.apply()
				r.clock.Advance(10 * time.Second)
				if mode == "sm" {
					r.keepSending(300*time.Second, local, e1, e3)
					return
				}
				r.keepSending(300*time.Second, local, e1, e3, e4)
				r.expect(pushed, e2, e3, e4)
			})
		})
	}
}

func TestAnOverheardCopyDoesNotTakeAFlowBackFromPIM(t *testing.T) {
	bothFamilies(t, func(_ *testing.T, r *rig) {
		flow := r.channel(r.flow(e1, 2, 1))
		r.route("provider", "", flow.Group.String(), e2)
		r.runPIM("sm", "", e1, e3, e4)
		r.member(e3, flow)
		r.apply()
		r.clock.Advance(time.Second)
		r.send(flow, e1, 64)
		for range 3 {
			r.clock.Advance(5 * time.Second)
			r.expect(flow, e4)
			r.expect(flow, e1, e3)
		}
	})
}

func TestPIMThatStartsLaterLearnsOfARunningStaticFlow(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		flow := r.flow(e1, 2, 1)
		r.exact("tv", flow, e1, e2)
		r.apply()
		r.runPIM("sm", "", e1, e3)
		r.apply()
		r.keepSending(2*time.Second, flow, e1, e2)
		for rendered := range r.store.All(r.clock.Now()) {
			if slices.Equal(rendered.Keys, []string{flow.Group.String(), flow.Source.String(), "false"}) {
				return
			}
		}
		t.Error("PIM has no route for the source, so it would not register it")
	})
}

func TestNothingCrossesIntoPIMsInterfacesFromAnotherVRF(t *testing.T) {
	bothFamilies(t, func(_ *testing.T, r *rig) {
		for _, index := range []kernel.LinkIndex{e2, e4} {
			link := ethernet(index)
			link.VRF = 10
			r.host.SetLink(link)
		}
		flow := r.flow(e1, 2, 1)
		r.exact("red", flow, e2, e4)
		r.runPIM("sm", "", e1, e3)
		r.member(e3, flow)
		r.apply()
		r.clock.Advance(time.Second)
		r.expect(flow, e2, e4)
	})
}

func TestBothClientsKeepForwardingThroughPIMsGracefulRestart(t *testing.T) {
	for name, end := range map[string]func(*rig){"stop": (*rig).stop, "kill": (*rig).kill} {
		t.Run(name, func(t *testing.T) {
			bothFamilies(t, func(_ *testing.T, r *rig) {
				flow := r.flow(e1, 2, 1)
				r.route("tv", "", r.groups(), e1, e2)
				r.runPIM("sm", `"graceful-restart": {"enabled": true, "duration": 10},`, e1, e3)
				r.member(e3, anySource(flow))
				r.apply()
				r.clock.Advance(time.Second)
				r.keepSending(time.Second, flow, e1, e2, e3)
				end(r)
				r.keepSending(time.Second, flow, e1, e2, e3)
				r.apply()
				r.keepSending(20*time.Second, flow, e1, e2, e3)
			})
		})
	}
}

func TestPIMWithoutGracefulRestartLeavesOnlyStaticRoutesBehind(t *testing.T) {
	bothFamilies(t, func(t *testing.T, r *rig) {
		t.Helper()
		flow := r.flow(e1, 2, 1)
		r.multicast = `"graceful-restart": {"enabled": true},`
		r.route("tv", "", r.groups(), e1, e2)
		r.runPIM("sm", "", e1, e3)
		r.member(e3, anySource(flow))
		r.apply()
		r.clock.Advance(time.Second)
		r.expect(flow, e1, e2, e3)
		r.stop()
		r.expect(flow, e1, e2)
		if links := r.plane.Links(r.family); !slices.Equal(links, []kernel.LinkIndex{e1, e2}) {
			t.Errorf("the links %v are still attached", links)
		}
		r.apply()
		r.expect(flow, e1, e2, e3)
	})
}

func TestPIMsReceiversGetAStreamFromAnInterfaceWithoutPIM(t *testing.T) {
	for _, mode := range []string{"sm", "dm"} {
		t.Run(mode, func(t *testing.T) {
			bothFamilies(t, func(_ *testing.T, r *rig) {
				flow, other := r.flow(9, 2, 1), r.flow(9, 3, 1)
				r.route("provider", "", r.groups(), e1, e2)
				r.runPIM(mode, "", e3, e4)
				r.member(e3, anySource(flow))
				r.apply()
				r.clock.Advance(time.Second)
				r.expect(flow, e1, e2, e3)

				r.members = nil
				r.member(e4, flow)
				r.apply()
				r.expect(flow, e1, e2, e4)
				r.expect(other, e1, e2)

				r.members = nil
				r.apply()
				r.expect(flow, e1, e2)
			})
		})
	}
}

func TestARouteForAnySourceDoesNotInterruptPIMsRunningFlows(t *testing.T) {
	for name, event := range map[string]func(*rig, func()){
		"route added": func(r *rig, add func()) { add(); r.apply() },
		"link back": func(r *rig, add func()) {
			r.host.RemoveLink(e2)
			add()
			r.apply()
			r.host.SetLink(ethernet(e2))
			r.clock.Settle()
		},
		"restart": func(r *rig, add func()) { r.stop(); add(); r.apply() },
	} {
		for _, kind := range []string{"asm", "ssm"} {
			t.Run(name+"/"+kind, func(t *testing.T) {
				bothFamilies(t, func(_ *testing.T, r *rig) {
					flow := r.flow(e1, 2, 1)
					if kind == "ssm" {
						flow = r.channel(flow)
					}
					r.runPIM("sm", `"graceful-restart": {"enabled": true, "duration": 10},`, e1, e3, e4)
					r.member(e3, flow)
					r.apply()
					r.clock.Advance(time.Second)
					r.keepSending(time.Second, flow, e1, e3)
					event(r, func() { r.route("provider", "", flow.Group.String(), e2) })
					r.keepSending(15*time.Second, flow, e1, e3)
				})
			})
		}
	}
}

func TestAStaticFlowLosesPIMsReceiversWithPIM(t *testing.T) {
	for _, mode := range []string{"sm", "dm", "bidir"} {
		t.Run(mode, func(t *testing.T) {
			bothFamilies(t, func(_ *testing.T, r *rig) {
				flow := r.flow(9, 2, 1)
				r.route("tv", "", flow.Group.String(), e1, e2)
				r.member(e3, anySource(flow))
				r.apply()
				r.expect(flow, e1, e2)
				r.runPIM(mode, "", e3, e4)
				r.apply()
				r.clock.Advance(10 * time.Second)
				if mode == "bidir" {
					r.expect(flow, e1, e2, e3, e4)
				} else {
					r.expect(flow, e1, e2, e3)
				}
				r.pim = ""
				r.apply()
				r.expect(flow, e1, e2)
			})
		})
	}
}

func TestARouteThatIsRemovedDuringARestartStopsAtOnce(t *testing.T) {
	bothFamilies(t, func(_ *testing.T, r *rig) {
		flow := r.flow(e1, 2, 1)
		r.exact("tv", flow, e2, e4)
		r.exact("other", r.flow(e1, 2, 2), e2, e4)
		r.runPIM("sm", `"graceful-restart": {"enabled": true, "duration": 60},`, e1, e2, e3)
		r.member(e1, flow)
		r.apply()
		r.clock.Advance(time.Second)
		r.expect(flow, e2, e4)
		r.stop()
		r.apply()
		r.keepSending(10*time.Second, flow, e2, e4)
		r.routes = r.routes[1:]
		r.apply()
		r.expect(flow, e2)
	})
}

// restartBIDIR restarts a router on which a static route has split a BIDIR group by source.
func (r *rig) restartBIDIR() (local, pushed forward.Flow) {
	r.t.Helper()
	local, pushed = r.flow(e1, 2, 1), r.flow(9, 2, 1)
	r.route("provider", "", r.groups(), e2)
	r.runPIM("bidir", `"graceful-restart": {"enabled": true, "duration": 20},`, e1, e3, e4)
	r.member(e3, anySource(local))
	r.apply()
	r.clock.Advance(10 * time.Second)
	r.expect(local, e1, e3, e4)
	r.expect(pushed, e2, e3, e4)
	r.stop()
	r.apply()
	return local, pushed
}

func TestABIDIRGroupWithAStaticRouteLosesNothingInARestart(t *testing.T) {
	bothFamilies(t, func(_ *testing.T, r *rig) {
		local, pushed := r.restartBIDIR()
		for range 60 {
			r.expect(local, e1, e3, e4)
			r.expect(pushed, e2, e3, e4)
			r.clock.Advance(time.Second / 2)
		}
	})
}

func TestABIDIRGroupWithAStaticRouteYieldsToANewDFInARestart(t *testing.T) {
	bothFamilies(t, func(_ *testing.T, r *rig) {
		local, pushed := r.restartBIDIR()
		loseElection := func(link kernel.LinkIndex) {
			from, to := netip.MustParseAddr(r.pick(r.flow(link, 7, 0).Source.String(), "fe80::7")), packet.AllRouters(r.family)
			for _, message := range []packet.Message{
				&packet.Hello{Holdtime: packet.HoldForever, HasHoldtime: true, Bidir: true},
				&packet.DFElection{Subtype: packet.DFWinner, RP: r.flow(e4, 9, 0).Source},
			} {
				r.host.Deliver(kernel.PIM, kernel.Packet{
					Link: link, Source: from, Destination: to, HopLimit: 1, Payload: packet.Append(nil, message, from, to),
				})
			}
			r.clock.Settle()
		}
		r.keepSending(time.Second, local, e1, e3, e4)
		loseElection(e3)
		r.expect(local, e1, e4)
		r.expect(pushed, e2, e4)
		loseElection(e1)
		r.expect(local, e1)
	})
}
