package sm_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// secondSubnet is the number of a subnet that a test adds to the LAN.
const secondSubnet = 70

func (b *bench) addSecondSubnet() netip.Addr {
	address := b.Address(secondSubnet, b.router.Number)
	b.router.ChangeLink(b.lan, func(link *kernel.Link) {
		link.Addresses = append(link.Addresses, kernel.Address{Local: address, Subnet: b.Subnet(secondSubnet)})
	})
	b.Advance(time.Second)
	return address
}

func (b *bench) setRegisterSource(address any) {
	b.router.Family = b.StaticRP(b.rp) + fmt.Sprintf(`, "ietf-pim-sm:sm": {"asm": {"mcastd-pim:register-source": "%v"}}`, address)
}

// registersFrom requires the source address of the next packet's Register, on the wire and in the state.
func (b *bench) registersFrom(want netip.Addr) {
	b.t.Helper()
	b.Take(packet.TypeRegister)
	b.data(b.lan)
	if sent := b.Take(packet.TypeRegister); len(sent) != 1 || sent[0].Packet.Source != want {
		b.t.Fatalf("the router sent %+v, want one Register from %v", sent, want)
	}
	b.has(b.sg, "register-source="+want.String())
}

// warns requires how many warnings have had all of the words.
func (b *bench) warns(count int, words ...string) {
	b.t.Helper()
	for line := range strings.Lines(b.log.String()) {
		matches := strings.Contains(line, "level=WARN")
		for _, word := range words {
			matches = matches && strings.Contains(line, word)
		}
		if matches {
			count--
		}
	}
	if count != 0 {
		b.t.Fatalf("the log has the wrong number of warnings with %q:\n%s", words, &b.log)
	}
}

// RFC 7761 §4.9 wants an address that the whole domain can reach.
func TestSourceAddressOfRegisters(t *testing.T) {
	own := func(b *bench) netip.Addr { return b.lan.Address(b.router.Number) }
	rowsInBothFamilies(t, []row{
		{"it is in the source's subnet", func(b *bench) {
			second := b.addSecondSubnet()
			b.setSource(b.Address(secondSubnet, 100))
			b.registersFrom(second)
			b.setSource(b.lan.Address(100))
			b.registersFrom(own(b))
		}},
		{"register-source replaces it, for running sources and Null-Registers too", func(b *bench) {
			b.registering()
			b.setRegisterSource(b.router.Loopback)
			b.router.Apply()
			b.has(b.sg, "register-source="+b.router.Loopback.String())
			b.registersFrom(b.router.Loopback)
			b.registerStop(b.flow.Source)
			b.Advance(85 * time.Second)
			if sent := b.Take(packet.TypeRegister); len(sent) != 1 || sent[0].Packet.Source != b.router.Loopback {
				b.t.Errorf("the router sent %+v, want one Null-Register from its loopback", sent)
			}
		}},
		{"until it is removed", func(b *bench) {
			b.setRegisterSource(b.stub.Address(b.router.Number))
			b.router.Apply()
			b.setSource(b.lan.Address(100))
			b.registersFrom(b.stub.Address(b.router.Number))
			b.useRP(b.rp)
			b.registersFrom(own(b))
		}},
		{"one that the host lacks is warned of, and used once it is there", func(b *bench) {
			later := b.Address(255, 77)
			b.setRegisterSource(later)
			b.router.Apply()
			b.setSource(b.lan.Address(100))
			b.registersFrom(own(b))
			b.warns(1, "register-source is not an address of this router", later.String())
			b.router.AddLoopback(later)
			b.Advance(0)
			b.registersFrom(later)
		}},
		{"one that no RP could answer is refused", func(b *bench) {
			for _, text := range []string{"224.1.1.1", "0.0.0.0", "127.0.0.1", "fe80::1", "::1", [...]string{"2001:db8::1", "192.0.2.1"}[b.Family]} {
				b.setRegisterSource(text)
				_, err := pim.ParseConfig(b.router.Config(), b.Family, b.router.Limits, b.router.Plane)
				if err == nil || !strings.Contains(err.Error(), "/sm/asm/register-source") {
					b.t.Errorf("%s: the error is %v", text, err)
				}
			}
		}},
	})
}

func TestRegistersThatNeverStop(t *testing.T) {
	const warning = "the RP sends no Register-Stop"
	sendEverySecond := func(b *bench, seconds int) {
		for range seconds {
			b.Advance(time.Second)
			b.data(b.lan)
			b.says("Register to RP")
		}
	}
	unanswered := func(b *bench) {
		b.registering()
		sendEverySecond(b, 7)
		b.has(b.sg, "register-unanswered=")
		b.warns(0, warning)
		sendEverySecond(b, 1)
		b.has(b.sg, "register-state=join", "register-unanswered=true")
	}
	rowsInBothFamilies(t, []row{
		{"they go on, with one warning that names both addresses", func(b *bench) {
			unanswered(b)
			sendEverySecond(b, 30)
			b.warns(1, warning, "rp="+b.rp.String(), "register-source="+b.lan.Address(b.router.Number).String())
		}},
		{"a Register-Stop clears the state", func(b *bench) {
			unanswered(b)
			b.registerStop(b.flow.Source)
			b.has(b.sg, "register-state=prune", "register-unanswered=")
		}},
		{"a new address gets a new chance", func(b *bench) {
			unanswered(b)
			b.setRegisterSource(b.router.Loopback)
			b.router.Apply()
			b.has(b.sg, "register-state=join", "register-unanswered=")
			sendEverySecond(b, 8)
			b.has(b.sg, "register-unanswered=true")
		}},
		{"the first few packets of a slow source do not count", func(b *bench) {
			b.registering()
			for range 3 {
				b.Advance(time.Minute)
				b.data(b.lan)
			}
			b.has(b.sg, "register-unanswered=")
			b.data(b.lan)
			b.has(b.sg, "register-unanswered=true")
		}},
	})
}

// The route to the source names an interface and no gateway, so the source may be on the link or beyond
// its only neighbour.
func TestRegistersOfASourceThatMayBeRemote(t *testing.T) {
	routeWithoutGateway := func(b *bench) {
		b.route(rpLAN, b.detour, ourCost)
		b.router.Host.SetRoute(kernel.Route{Prefix: b.Subnet(sourceLAN), NextHops: []kernel.NextHop{{Link: b.alt.Index, Weight: 1}}})
		b.Advance(0)
	}
	pulledBy := func(join func(*bench)) func(*bench) {
		return func(b *bench) {
			routeWithoutGateway(b)
			join(b)
			b.sent()
			b.forwards(b.alt, b.hosts)
			b.saysOnly("Null-Register", "Null-Register to RP")
			for range 20 {
				b.Advance(10 * time.Second)
				b.forwards(b.alt, b.hosts)
			}
			b.saysOnly("Register")
		}
	}
	rowsInBothFamilies(t, []row{
		{"one that nobody here has joined is registered", func(b *bench) {
			routeWithoutGateway(b)
			b.data(b.alt)
			b.saysOnly("Register", "Register to RP")
		}},
		{"the RP never gets back the packets of its shared tree", pulledBy(func(b *bench) { b.hosts.Join(b.star.flow) })},
		{"nor those of a source tree", pulledBy(func(b *bench) { b.hosts.Join(b.flow) })},
	})
}

func TestRPStopsASourceInTheOnlyRoutedSubnet(t *testing.T) {
	pimtest.BothFamilies(t, func(_ *testing.T, n *pimtest.Network) {
		first, rp := n.Router("first"), n.Router("rp")
		origin, edge := n.LAN("origin", first), n.LAN("edge", rp)
		n.LAN("core", first, rp)
		first.ChangeLink(origin, func(link *kernel.Link) {
			link.Addresses = append(link.Addresses, kernel.Address{Local: n.Address(secondSubnet, 1), Subnet: n.Subnet(secondSubnet)})
		})
		n.UseRP(rp.Loopback)
		n.Start()
		rp.Host.RemoveRoute(n.Subnet(int(origin.Index)))
		flow := forward.Flow{Source: n.Address(secondSubnet, 100), Group: n.Group(1)}
		edge.Join(forward.Flow{Group: flow.Group})
		stream := origin.StreamOf(flow)
		n.Advance(time.Second)
		n.Require(first.Route(flow), "register-state=prune")
		stream.RequireAll(edge)
	})
}

// Both first hops have the gateway's address, and the RP's route to it leads to the one without the source.
func TestRegisterSourceMendsASharedGateway(t *testing.T) {
	pimtest.BothFamilies(t, func(_ *testing.T, n *pimtest.Network) {
		near, far, rp := n.Router("near"), n.Router("far"), n.Router("rp")
		origin, twin, edge := n.LAN("origin", far), n.LAN("twin", near), n.LAN("edge", rp)
		n.LAN("short", near, rp)
		long := n.LAN("long", far, rp)
		long.Cost = 2
		near.ChangeLink(twin, func(link *kernel.Link) { link.Addresses[0] = far.Host.Link(origin.Index).Addresses[0] })
		n.UseRP(rp.Loopback)
		n.Start()
		flow := origin.Flow(n.Group(1))
		rp.Host.SetRoute(long.Peer(far.Number).Via(netip.PrefixFrom(flow.Source, flow.Source.BitLen())))
		edge.Join(forward.Flow{Group: flow.Group})
		stream := origin.StreamOf(flow)
		n.Advance(10 * time.Second)
		n.Require(far.Route(flow), "register-state=join", "register-unanswered=true", "register-source="+origin.Address(far.Number).String())

		far.Family += fmt.Sprintf(`, "ietf-pim-sm:sm": {"asm": {"mcastd-pim:register-source": "%v"}}`, far.Loopback)
		far.Apply()
		n.Advance(time.Second)
		n.Require(far.Route(flow), "register-state=prune", "register-unanswered=")
		stream.RequireAll(edge)
	})
}
