package sm_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// registering puts the source on the LAN, and has it send a packet.
func (b *bench) registering() {
	b.setSource(b.lan.Address(100))
	b.data(b.lan)
	b.says("Register to RP")
}

func (b *bench) registerStop(source netip.Addr) {
	b.parent.SendPacket(kernel.Packet{Source: b.rp, Destination: b.lan.Address(b.router.Number)},
		&packet.RegisterStop{Group: b.flow.Group, Source: source})
}

func (b *bench) suppressed() {
	b.registering()
	b.registerStop(b.flow.Source)
}

// probing waits for the Null-Register, which comes 25 to 85 s after a Register-Stop.
func (b *bench) probing() {
	b.t.Helper()
	b.Advance(25*time.Second - instant)
	b.says()
	for range 601 {
		if b.Advance(100 * time.Millisecond); b.router.Route(b.flow)["register-state"] != "prune" {
			break
		}
	}
	b.says("Null-Register to RP")
}

func (b *bench) registersIn(state string) {
	b.t.Helper()
	b.has(b.sg, "register-state="+state)
	if b.data(b.lan); state == "join" {
		b.says("Register to RP")
	} else {
		b.says()
	}
}

// RFC 7761 Figure 1.
func TestRegisterMachine(t *testing.T) {
	table := []row{
		{"NoInfo, CouldRegister: Join", func(b *bench) {
			b.registering()
			b.registersIn("join")
		}},
		{"NoInfo, Register-Stop: nothing", func(b *bench) {
			b.registerStop(b.Family.Unspecified())
			b.registerStop(b.lan.Address(100))
			b.registering()
		}},
		{"Join, Register-Stop: Prune", func(b *bench) {
			b.suppressed()
			b.registersIn("prune")
		}},
		{"Prune, Register-Stop and then the timer: Join-Pending on time", func(b *bench) {
			b.suppressed()
			for range 4 {
				b.Advance(21250 * time.Millisecond)
				if b.router.Route(b.flow)["register-state"] == "prune" {
					b.registerStop(b.flow.Source)
				}
			}
			b.says("Null-Register to RP")
		}},
		{"Join-Pending, timer: Join", func(b *bench) {
			b.suppressed()
			b.probing()
			b.Advance(4800 * time.Millisecond)
			b.registersIn("join-pending")
			b.Advance(200 * time.Millisecond)
			b.registersIn("join")
		}},
		{"Join-Pending, Register-Stop: Prune", func(b *bench) {
			b.suppressed()
			b.probing()
			b.registerStop(b.flow.Source)
			b.registersIn("prune")
			b.probing()
		}},
	}
	for _, state := range []row{
		{"Join", (*bench).registering},
		{"Prune", (*bench).suppressed},
		{"Join-Pending", func(b *bench) { b.suppressed(); b.probing() }},
	} {
		table = append(table, row{state.name + ", not CouldRegister: NoInfo", func(b *bench) {
			state.run(b)
			b.other.Hello.DRPriority = 2
			b.other.SayHello()
			b.Advance(100 * time.Second)
			b.registersIn("not-dr")
			b.other.Hello.DRPriority = 0
			b.other.SayHello()
			b.registersIn("join")
		}}, row{state.name + ", the RP changes: Join, with no timer", func(b *bench) {
			state.run(b)
			b.useRP(b.Address(rpLAN, 2))
			b.Advance(100 * time.Second)
			b.registersIn("join")
		}})
	}
	rows(t, table)
}

func TestDesignatedRouter(t *testing.T) {
	rows(t, []row{
		{"a Register-Stop with source zero stops every source", func(b *bench) {
			b.registering()
			second := forward.Flow{Source: b.hosts.Address(100), Group: b.flow.Group}
			b.hosts.Inject(pimtest.Packet(second, 64, 0))
			b.registerStop(b.Family.Unspecified())
			b.Require(b.router.Route(second), "register-state=prune")
			b.has(b.sg, "register-state=prune")
		}},
		{"a Register-Stop counts from any address of the RP", func(b *bench) {
			b.registering()
			b.parent.SendPacket(kernel.Packet{Source: b.Address(rpLAN, 7), Destination: b.lan.Address(b.router.Number)},
				&packet.RegisterStop{Group: b.flow.Group, Source: b.flow.Source})
			b.registersIn("prune")
		}},
		{"the Register holds the packet with its TTL lowered, and has its class", func(b *bench) {
			b.setSource(b.lan.Address(100))
			data := withClass(pimtest.Packet(b.flow, 9, 1), 0xba)
			b.lan.Inject(data)
			datagram.LowerTTL(data)
			sent := b.Take(packet.TypeRegister)[0]
			if inner := sent.Message.(*packet.Register).Data; !bytes.Equal(inner, data) {
				b.t.Errorf("the packet inside is %x, want %x", inner, data)
			}
			if p := sent.Packet; p.TrafficClass != 0xba || p.Source != b.lan.Address(b.router.Number) {
				b.t.Errorf("the Register has class %#x and source %v", p.TrafficClass, p.Source)
			}
		}},
		{"a sender with TTL 1 is reported, whoever has joined", func(b *bench) {
			b.setSource(b.lan.Address(100))
			b.hosts.Join(b.flow)
			b.lan.Inject(pimtest.Packet(b.flow, 1, 0))
			b.says()
			b.has(b.sg, "ttl-too-low=true")
			b.forwards(b.lan, b.hosts)
			b.has(b.sg, "ttl-too-low=")
		}},
		{"an SSM source is not registered", func(b *bench) {
			b.flow = b.lan.Flow(b.SSMGroup(1))
			b.data(b.lan)
			b.says()
			b.Require(b.router.Route(b.flow), "register-state=", "upstream=directly-connected")
		}},
		{"state says when there is no route to the RP, or no RP", func(b *bench) {
			b.registering()
			b.router.Host.RemoveRoute(b.Subnet(rpLAN))
			b.Advance(0)
			b.registersIn("no-route")
			b.router.Family = ""
			b.router.Apply()
			b.registersIn("no-rp")
		}},
		{"the RP is soon asked again when the way to it changes", func(b *bench) {
			b.suppressed()
			b.restart(b.parent)
			b.saysBetween(time.Second, 5*time.Second, "Null-Register to RP")
			b.registerStop(b.flow.Source)
			b.route(rpLAN, b.detour, ourCost)
			b.saysBetween(time.Second, 5*time.Second, "Null-Register to RP")
		}},
		{"a new RP that stops us is soon asked again, since it may not have known", func(b *bench) {
			b.registering()
			b.useRP(b.Address(rpLAN, 2))
			b.registerStop(b.flow.Source)
			b.saysBetween(3*time.Second, 3*time.Second, "Null-Register to RP")
		}},
	})
}

// withClass sets the DSCP and ECN of a packet.
func withClass(data []byte, class uint8) []byte {
	if data[0]>>4 == 6 {
		data[0], data[1] = 6<<4|class>>4, class<<4
		return data
	}
	data[1], data[10], data[11] = class, 0, 0
	binary.BigEndian.PutUint16(data[10:], kernel.Checksum(data[:20]))
	return data
}
