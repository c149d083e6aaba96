package msdp_test

import (
	"slices"
	"testing"
	"time"

	"mcastd/protocols/msdp/packet"
)

// These tests play neighbours that do only what RFC 3618 requires, and as late as it allows.

// leastStatePeriod is the shortest that a neighbour may keep an SA (RFC 3618 §5.3).
const leastStatePeriod = 90 * second

func TestRelayedSANeverExpiresAtANeighborWithTheShortestStatePeriod(t *testing.T) {
	// The RP announces at once, then each minute from any phase (§5.1), and once more for a new session (§5.2).
	for phase := 1; phase <= 60; phase += 14 {
		for extra := 1; extra < 120; extra += 12 {
			r := newRouter(t)
			remotes := r.withPeers(a, b)
			for now := range 240 {
				if now == 0 || now%60 == phase%60 || now == extra {
					remotes[0].originate(flow(1))
				}
				r.Advance(second)
			}
			times := append(timesOf(remotes[1].take(packet.SourceActive)), r.elapsed())
			for i := 1; i < len(times); i++ {
				if times[i]-times[i-1] >= leastStatePeriod {
					t.Fatalf("with the phase %d s and an extra SA at %d s, it was relayed at %v", phase, extra, times)
				}
			}
		}
	}
}

func TestStreamOutlivesABreakWithANeighborThatSendsNoCache(t *testing.T) {
	r := newRouter(t)
	r.want("239.1.1.1", true)
	p := r.withPeers(a)[0]
	p.originate(flow(1)) // It carries no packet: that is optional (§8).
	r.Advance(59 * second)
	p.hangUp()
	r.Advance(30 * second) // ConnectRetry-Period
	p = r.connect(a)
	r.Advance(60 * second)
	expect(t, "the RP that PIM knows", r.remoteSources[flow(1)], ip(a))
	p.originate(flow(1))
	r.Advance(60 * second)
	r.expectCache(flow(1))
}

func TestSAAndItsPacketAndItsRouteMayComeInAnyOrder(t *testing.T) {
	for _, order := range [][]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
		r := newRouter(t)
		r.want("239.1.1.1", true)
		p := r.withPeers(a)[0]
		for _, step := range order {
			[]func(){
				func() { r.route(farRP+"/32", a) },
				func() { p.relay(farRP, flow(1)) },
				func() {
					p.write(packet.AppendSA(nil, packet.SourceActive, addr(farRP), []packet.Entry{flow(1)}, dataPacket(flow(1), 30)))
				},
			}[step]()
			r.Advance(time.Second)
		}
		expect(t, "the RP that PIM knows", r.remoteSources[flow(1)], ip(farRP))
		if slices.Index(order, 0) < slices.Index(order, 2) {
			expect(t, "packets", len(r.packets), 1)
		}
	}
}
