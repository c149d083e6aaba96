package base_test

import (
	"net/netip"
	"testing"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// routeOver routes farLAN by one gateway, which may be invalid, over each of the links.
func (s *site) routeOver(gateway netip.Addr, links ...kernel.LinkIndex) {
	route := kernel.Route{Prefix: s.Subnet(farLAN)}
	for _, link := range links {
		route.NextHops = append(route.NextHops, kernel.NextHop{Link: link, Gateway: gateway, Weight: 1})
	}
	s.router.Host.SetRoute(route)
	s.Advance(0)
}

func TestGatewayOutsideTheSubnetsMeansTheOnlyNeighborOrTheOneThatListsIt(t *testing.T) {
	for _, text := range []string{"169.254.0.1", "10.200.0.1", "fe80::10"} {
		s, gateway := onIPv4Site(t), netip.MustParseAddr(text)
		s.routeOver(gateway, s.lan.Index)
		s.hosts.Join(s.flow)
		s.requireJoinTo(s.lan.Peer(9).SayHello())
		second := s.lan.Peer(10).SayHello()
		s.Require(s.router.Route(s.flow), "upstream=no-neighbor")
		second.Hello.Addresses = []netip.Addr{gateway}
		s.requireJoinTo(second.SayHello())
	}
}

func TestRPFStaysWithOneOfTwoNeighborsThatListTheGateway(t *testing.T) {
	onSites(t, func(s *site) {
		first, second, gateway := s.lan.Peer(9), s.lan.Peer(10), s.lan.Address(77)
		first.Hello.Addresses, second.Hello.Addresses = []netip.Addr{gateway}, []netip.Addr{gateway}
		s.routeOver(gateway, s.lan.Index)
		s.hosts.Join(s.flow)
		first.SayHello()
		second.SayHello()
		first.SayHello()
		s.Require(s.router.Route(s.flow), "rpf-neighbor="+second.Address.String())
	})
}

func TestSourceOfARouteWithNoGatewayIsJoinedAndRegistered(t *testing.T) {
	onSites(t, func(s *site) {
		s.routeOver(netip.Addr{}, s.lan.Index)
		s.hosts.Join(s.flow)
		s.requireJoinTo(s.lan.Peer(9).SayHello())

		s.configure(`"dr-priority": 9`)
		s.registerTo(s.other.Peer(11).SayHello())
		for neighbors := range 2 {
			s.requireRegistered(s.Group(neighbors))
			s.lan.Peer(10).SayHello()
		}
	})
}

func TestSourceBeyondAGatewayIsRegisteredOnlyIfAccepted(t *testing.T) {
	onSites(t, func(s *site) {
		s.routeOver(s.lan.Address(9), s.lan.Index)
		s.registerTo(s.other.Peer(11).SayHello())
		s.sendFromAfar(s.Group(1))
		if registers := s.Take(packet.TypeRegister); len(registers) > 0 {
			s.t.Errorf("sent %v", registers)
		}
		s.router.Links["lan"] = `"ietf-pim-sm:sm": {"mcastd-pim:accept-remote-sources": true}`
		s.router.Apply()
		s.requireRegistered(s.Group(1))
	})
}

func (s *site) registerTo(rp *pimtest.Peer) {
	s.router.Family = s.StaticRP(rp.LAN.Address(rp.Number))
	s.router.Apply()
}

func (s *site) sendFromAfar(group netip.Addr) {
	s.lan.Inject(pimtest.Packet(forward.Flow{Source: s.flow.Source, Group: group}, 64, 0))
}

func (s *site) requireRegistered(group netip.Addr) {
	s.t.Helper()
	s.sendFromAfar(group)
	if registers := s.Take(packet.TypeRegister); len(registers) != 1 || registers[0].Message.(*packet.Register).Null {
		s.t.Errorf("sent %v, want the packet in a Register", registers)
	}
}

func TestRouteByAMacvlanIsTakenOnTheLinkBelow(t *testing.T) {
	onSites(t, func(s *site) {
		vrrp, peer := s.macvlan(), s.lan.Peer(9)
		s.router.Host.SetLink(vrrp)
		s.routeOver(peer.Address, vrrp.Index)
		s.hosts.Join(s.flow)
		s.requireJoinTo(peer.SayHello())
	})
}

func TestParallelLinksShareTheFlowsHoweverTheyAreAddressed(t *testing.T) {
	const flows = 200
	for name, gateway := range map[string]string{"loopback": "10.200.0.1", "zebra's": "169.254.0.1", "IPv6": "fe80::9", "none": ""} {
		s := onIPv4Site(t)
		address, _ := netip.ParseAddr(gateway)
		peers := []*pimtest.Peer{s.lan.Peer(9).SayHello(), s.other.Peer(9).SayHello()}
		s.routeOver(address, s.lan.Index, s.other.Index)
		for i := range flows {
			s.hosts.Join(forward.Flow{Source: s.flow.Source, Group: s.SSMGroup(i)})
		}
		lost := len(s.joinedVia()[peers[0].Address])
		if lost < flows*35/100 || lost > flows*65/100 {
			t.Errorf("%s: one link has %d of %d flows", name, lost, flows)
		}
		peers[0].Send(&packet.Hello{HasHoldtime: true})
		if moved := len(s.joinedVia()[peers[1].Address]); moved != lost {
			t.Errorf("%s: %d flows moved, want the %d of the lost neighbour", name, moved, lost)
		}
	}
}
