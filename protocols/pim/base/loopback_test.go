package base_test

import (
	"slices"
	"testing"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
)

func TestLoopbackIsTheIncomingInterfaceOfItsAddressWhicheverLinkHasACopy(t *testing.T) {
	onSites(t, func(s *site) {
		own := forward.Flow{Source: s.router.Loopback, Group: s.flow.Group}
		s.router.ChangeLink(s.other, func(link *kernel.Link) {
			link.Addresses = append(link.Addresses, s.router.Host.Link(loopback).Addresses...)
		})
		s.join(s.lan.Peer(9).SayHello(), own)
		s.Require(s.router.Route(own), "upstream=directly-connected", "incoming-interface=lo")

		s.router.Host.RemoveLink(loopback)
		s.Advance(0)
		s.Require(s.router.Route(own), "incoming-interface=other")
		if links := s.router.Plane.Links(s.Family); slices.Contains(links, loopback) {
			s.t.Errorf("the plane has the links %v", links)
		}
	})
}

func TestMembersOnALoopbackWithoutPIMJoinNothing(t *testing.T) {
	onSites(t, func(s *site) {
		s.router.Host.SetRoute(s.lan.Peer(9).SayHello().Via(s.Subnet(farLAN)))
		s.router.Worker.SetMembership(exchange.Membership{Link: loopback, Flow: s.flow}, exchange.Include)
		s.Advance(0)
		if joined := s.joinedVia(); len(joined) > 0 {
			s.t.Errorf("joined %v", joined)
		}
	})
}
