package sm_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// beRP makes the router the RP, and returns the header of a Register from the source's DR.
func (b *bench) beRP() kernel.Packet {
	b.useRP(b.router.Loopback)
	dr := b.Address(sourceLAN, 2)
	b.names[dr.String()] = "DR"
	return kernel.Packet{Source: dr, Destination: b.rp, HopLimit: 60}
}

func (b *bench) register(header kernel.Packet) {
	b.packets++
	b.parent.SendPacket(header, &packet.Register{Data: pimtest.Packet(b.flow, 63, b.packets)})
}

func (b *bench) nullRegister(header kernel.Packet) {
	b.parent.SendPacket(header, &packet.Register{Null: true, Source: b.flow.Source, Group: b.flow.Group})
}

// RFC 7761 §4.4.2.
func TestRendezvousPoint(t *testing.T) {
	rows(t, []row{
		{"with no receivers: stop, and keep the source for a while", func(b *bench) {
			b.register(b.beRP())
			b.says("Register-Stop to DR")
			b.Advance(185 * time.Second)
			b.joined(b.star)
			b.has(b.sg, "joined=true", "rp-address="+b.rp.String())
			b.has(b.star, "upstream=this-router", "incoming-interface=")
			b.saysBetween(25*time.Second, 25*time.Second, "Prune(S,G) to parent")
		}},
		{"with receivers: deliver and join, and stop once the source tree has the packet", func(b *bench) {
			header := b.beRP()
			b.joined(b.star)
			b.carries(func() { b.register(header) }, b.lan)
			b.says("Join(S,G) to parent")
			b.carries(func() { b.data(b.up); b.packets--; b.register(header) }, b.lan)
			b.says("Register-Stop to DR")
			b.carries(func() { b.register(header) })
			b.nullRegister(header)
			b.says("Register-Stop to DR", "Register-Stop to DR")
			b.forwards(b.up, b.lan)
		}},
		{"a Null-Register joins, and is not stopped before the source tree delivers", func(b *bench) {
			header := b.beRP()
			b.joined(b.star)
			b.carries(func() { b.nullRegister(header) })
			b.says("Join(S,G) to parent")
			b.forwards(b.up, b.lan)
		}},
		{"with no route to the source, Registers go on being delivered", func(b *bench) {
			header := b.beRP()
			b.router.Host.RemoveRoute(b.Subnet(sourceLAN))
			b.joined(b.star)
			for range 3 {
				b.carries(func() { b.register(header) }, b.lan)
				b.Advance(time.Minute)
			}
			b.says()
		}},
		{"a checksum over the whole message is accepted", func(b *bench) {
			header := b.beRP()
			b.joined(b.star)
			header.Payload = append([]byte{0x21, 0, 0, 0, 0, 0, 0, 0}, pimtest.Packet(b.flow, 63, 0)...)
			binary.BigEndian.PutUint16(header.Payload[2:], kernel.Checksum(header.Payload))
			b.carries(func() { b.parent.SendPacket(header, nil) }, b.lan)
		}},
		{"another of our addresses: stop, count and notify", func(b *bench) {
			header := b.beRP()
			header.Destination = b.up.Address(b.router.Number)
			b.joined(b.star)
			b.router.Events = nil
			b.carries(func() { b.register(header) })
			b.says("Register-Stop to DR")
			b.Require(b.router.Status(), "statistics/dropped/wrong-rp=1", "statistics/error/register=1", "status/routes=1")
			b.Require(b.router.TakeEvent("pim-rp-event"), "event-type=invalid-register", "message-origin="+header.Source.String())
		}},
		{"not the group's RP: stop", func(b *bench) {
			header := b.beRP()
			b.useRP(b.Address(rpLAN, 1))
			b.register(header)
			b.says("Register-Stop to DR")
			b.RequireNoRoutes()
		}},
		{"an SSM group: stop, and deliver nothing", func(b *bench) {
			header := b.beRP()
			b.flow.Group = b.SSMGroup(1)
			b.hosts.Join(b.flow)
			b.sent()
			b.carries(func() { b.register(header) })
			b.says("Register-Stop to DR")
		}},
		{"a packet that no router may forward: silence", func(b *bench) {
			header := b.beRP()
			b.flow.Group = packet.AllRouters(b.Family)
			b.register(header)
			b.says()
			b.Require(b.router.Status(), "statistics/dropped/bad-address=1", "status/routes=0")
		}},
	})
}

func TestRPLowersTheTTLAndPassesCongestionOn(t *testing.T) {
	const capable, congested = 0xb9, 0xbb
	for _, family := range kernel.Families {
		b := newBench(t, family)
		header := b.beRP()
		header.TrafficClass = congested
		b.joined(b.star)
		var got []byte
		b.router.Plane.Transmit = func(_ kernel.LinkIndex, data []byte) { got = data }
		for inner, want := range map[uint8]uint8{capable: congested, 0xb8: 0xb8} {
			b.parent.SendPacket(header, &packet.Register{Data: withClass(pimtest.Packet(b.flow, 5, 0), inner)})
			if wanted := withClass(pimtest.Packet(b.flow, 4, 0), want); !bytes.Equal(got, wanted) {
				t.Errorf("%x was forwarded, want %x", got, wanted)
			}
		}
	}
}

func anycastRP(n *pimtest.Network, address netip.Addr, members ...netip.Addr) string {
	var entries []string
	for _, member := range members {
		entries = append(entries, fmt.Sprintf(`{"anycast-address": "%v", "rp-address": "%v"}`, address, member))
	}
	return n.StaticRP(address) + fmt.Sprintf(`, "ietf-pim-sm:sm": {"asm": {"anycast-rp": {"%v-anycast-rp": [%s]}}}`,
		n.Family, strings.Join(entries, ","))
}

// RFC 4610 §3 and §4.
func TestAnycastMember(t *testing.T) {
	member := func(b *bench) (fromDR, fromPeer kernel.Packet) {
		fromDR, peer := b.beRP(), b.Address(rpLAN, 9)
		b.rp = b.Address(255, 99)
		b.names[peer.String()], fromDR.Destination = "peer", b.rp
		b.setSource(b.flow.Source)
		b.router.AddLoopback(b.rp)
		b.router.Family = anycastRP(b.Network, b.rp, b.router.Loopback, peer)
		b.router.Apply()
		b.Advance(10 * time.Second)
		return fromDR, kernel.Packet{Source: peer, Destination: b.router.Loopback}
	}
	// Null-Registers must go on, at most 185 s apart, to keep the member's state (RFC 7761 §4.4.2).
	stopsByItself := func(b *bench, answer func()) {
		b.setSource(b.lan.Address(100))
		for range 3 {
			b.data(b.lan)
			b.says("Register to peer")
			answer()
			b.Advance(time.Second)
		}
		for range 3 {
			for range 95 {
				b.data(b.lan)
				answer()
				b.Advance(time.Second)
			}
			if said := slices.Compact(b.sent()); !slices.Equal(said, []string{"Null-Register to peer"}) {
				b.t.Fatalf("the router said %q, want only Null-Registers", said)
			}
		}
	}
	rows(t, []row{
		{"a DR's Register is copied with its TTL, from our own address", func(b *bench) {
			fromDR, _ := member(b)
			b.nullRegister(fromDR)
			if p := b.Take(packet.TypeRegister)[0].Packet; p.HopLimit != fromDR.HopLimit || p.Source != b.router.Loopback {
				b.t.Errorf("the copy has TTL %d and source %v", p.HopLimit, p.Source)
			}
			b.says("Register-Stop to DR")
		}},
		{"a member's Register is delivered and not copied", func(b *bench) {
			_, fromPeer := member(b)
			b.joined(b.star)
			b.carries(func() { b.register(fromPeer) }, b.lan)
			b.says("Join(S,G) to parent")
		}},
		{"the DR is stopped once the members have stopped us", func(b *bench) {
			fromDR, fromPeer := member(b)
			b.register(fromDR)
			b.says("Register to peer")
			b.parent.SendPacket(fromPeer, &packet.RegisterStop{Source: b.flow.Source, Group: b.flow.Group})
			b.register(fromDR)
			b.says("Register to peer", "Register-Stop to DR")
		}},
		{"a silent member does not keep the DR registering", func(b *bench) {
			fromDR, _ := member(b)
			b.register(fromDR)
			b.Advance(3 * time.Second)
			b.register(fromDR)
			b.says("Register to peer", "Register to peer", "Register-Stop to DR")
		}},
		{"a member that is a DR registers to the others", func(b *bench) {
			_, fromPeer := member(b)
			b.setSource(b.lan.Address(100))
			b.data(b.lan)
			b.says("Register to peer")
			b.parent.SendPacket(fromPeer, &packet.RegisterStop{Source: b.flow.Source, Group: b.flow.Group})
			b.registersIn("prune")
		}},
		{"it stops after 3 s if a member sends no Register-Stop", func(b *bench) {
			member(b)
			stopsByItself(b, func() {})
		}},
		{"or sends them from another address", func(b *bench) {
			_, fromPeer := member(b)
			fromPeer.Source = b.Address(rpLAN, 8)
			stopsByItself(b, func() {
				b.parent.SendPacket(fromPeer, &packet.RegisterStop{Source: b.flow.Source, Group: b.flow.Group})
			})
		}},
	})
}

func TestAnycastRPsCarryEveryPacketBothWays(t *testing.T) {
	pimtest.BothFamilies(t, func(_ *testing.T, n *pimtest.Network) {
		west, westRP, eastRP, east := n.Router("west"), n.Router("west-rp"), n.Router("east-rp"), n.Router("east")
		left, right, middle := n.LAN("left", west), n.LAN("right", east), n.LAN("middle", eastRP)
		n.LAN("a", west, westRP).Delay, n.LAN("b", westRP, eastRP).Delay, n.LAN("c", eastRP, east).Delay = instant, 45*instant, instant
		anycast := n.Address(255, 99)
		n.UseRP(anycast)
		for _, rp := range []*pimtest.Router{westRP, eastRP} {
			rp.AddLoopback(anycast)
			rp.Family = anycastRP(n, anycast, westRP.Loopback, eastRP.Loopback)
		}
		n.Start()
		right.Join(forward.Flow{Group: n.Group(1)})
		left.Join(forward.Flow{Group: n.Group(2)})
		n.Advance(time.Second)
		eastward, westward, fromRP := left.Stream(n.Group(1)), right.Stream(n.Group(2)), middle.Stream(n.Group(2))
		n.Advance(2 * time.Second)
		n.Require(west.Route(eastward.Flow), "register-state=prune")
		n.Require(eastRP.Route(fromRP.Flow), "register-state=prune")
		eastward.RequireAll(right)
		westward.RequireAll(left)
		fromRP.RequireAll(left)
	})
}
