package base_test

import (
	"fmt"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

func TestBadMessagesAreCountedAndDropped(t *testing.T) {
	onSites(t, func(s *site) {
		peer := s.lan.Peer(9)
		s.join(peer, s.flow)
		peer.Send(&packet.Assert{Group: s.flow.Group, Source: s.flow.Source})
		s.Require(s.router.Status(), "statistics/dropped/not-neighbor=2", "statistics/error/join-prune=1",
			"statistics/error/assert=1", "statistics/received/join-prune=1")

		header := kernel.Packet{Source: peer.Address, Destination: packet.AllRouters(s.Family)}
		header.Payload = packet.Append(nil, &peer.Hello, header.Source, header.Destination)
		header.Payload[2]++
		peer.SendPacket(header, nil)
		header.Payload = header.Payload[:3]
		peer.SendPacket(header, nil)
		s.Require(s.router.Status(), "statistics/error/checksum=1", "statistics/error/format=1", "statistics/error/hello=2")

		s.lan.Peer(5).SayHello()
		s.RequireNone(s.router.Neighbor(s.lan, s.lan.Primary(5)))
		peer.SayHello()
		s.join(peer, forward.Flow{Source: s.flow.Group, Group: s.flow.Group})
		s.join(peer, forward.Flow{Source: s.flow.Source, Group: packet.AllRouters(s.Family)})
		s.Require(s.router.Status(), "statistics/dropped/bad-address=3")
		s.RequireNoRoutes()
	})
}

func TestNeighborsOfALinkAreLimited(t *testing.T) {
	s := newSite(t, pimtest.New(t, kernel.IPv6))
	s.Start()
	for number := range 1025 {
		s.lan.Peer(10 + number).SayHello()
	}
	s.Require(s.router.Status(), "statistics/dropped/neighbor-limit=1")
	s.Require(s.router.Neighbor(s.other, s.other.Peer(9).SayHello().Address))
}

func TestRouteLimitDropsOnlyNewWorkAndMembersWaitForRoom(t *testing.T) {
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.router.Limits.Routes = 2
	s.Start()
	var streams []*pimtest.Stream
	for i := range 3 {
		flow := s.lan.Flow(s.SSMGroup(i))
		s.hosts.Join(flow)
		streams = append(streams, s.lan.StreamOf(flow))
	}
	s.Require(s.router.Status(), "status/routes=2", "statistics/dropped/route-limit=1")
	streams[1].RequireFlowing(s.hosts)
	streams[2].RequireAbsent(s.hosts)
	streams[0].Stop()
	streams[2].Stop()
	s.hosts.Leave(streams[0].Flow)
	s.Advance(5 * time.Minute)
	s.Require(s.router.Route(streams[2].Flow), "outgoing-interface/hosts/local-receivers=true")
}

func TestFloodOfUnwantedFlowsLeavesRoomForJoinsAndEndsSoon(t *testing.T) {
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.router.Limits.Routes = 20
	s.Start()
	for i := range 30 {
		s.lan.Inject(pimtest.Packet(forward.Flow{Source: s.flow.Source, Group: s.Group(i)}, 64, 0))
	}
	s.join(s.other.Peer(9).SayHello(), s.flow)
	s.Require(s.router.Status(), "status/routes=19", "statistics/dropped/route-limit=12")
	s.Advance(10 * time.Second)
	s.Require(s.router.Status(), "status/routes=1")
}

func TestEntryThatThePlaneRefusesIsReportedAndTriedAgain(t *testing.T) {
	onSites(t, func(s *site) {
		s.router.Plane.Capacity = 1
		s.router.Host.SetRoute(s.lan.Peer(9).SayHello().Via(s.Subnet(farLAN)))
		second := forward.Flow{Source: s.flow.Source, Group: s.SSMGroup(2)}
		s.hosts.Join(s.flow)
		s.hosts.Join(second)
		s.Require(s.router.Route(second), fmt.Sprintf("forwarding-error=setting %v: %v", second, forward.ErrFull), "packets=")
		s.Require(s.router.Status(), "status/waiting-entries=1")
		s.hosts.Leave(s.flow)
		s.Advance(time.Second)
		s.Require(s.router.Route(second), "forwarding-error=", "packets=0")
		s.lan.StreamOf(second).RequireFlowing(s.hosts)
	})
}

func TestLinkThatThePlaneRefusesIsReportedAndTriedAgain(t *testing.T) {
	onSites(t, func(s *site) {
		s.router.Host.RemoveLink(s.lan.Index)
		s.Advance(0)
		s.router.Plane.MaxLinks = 2
		s.router.Host.SetLink(s.lan.Link(5))
		s.Advance(time.Minute)
		s.Require(s.router.Interface(s.lan), "down-reason=kernel-error")
		s.router.Plane.MaxLinks = 0
		s.Advance(time.Second)
		s.Require(s.router.Interface(s.lan), "oper-status=up")
	})
}

func TestJoinsWaitWhileTheKernelHasNoRoom(t *testing.T) {
	onSites(t, func(s *site) {
		peer := s.lan.Peer(9).SayHello()
		s.router.Host.SetRoute(peer.Via(s.Subnet(farLAN)))
		s.Advance(time.Second)
		s.router.SendError = syscall.ENOBUFS
		s.hosts.Join(s.flow)
		s.Require(s.router.Status(), "statistics/dropped/send-errors=0", "statistics/sent/join-prune=0")
		s.Advance(time.Second)
		s.router.SendError = nil
		s.Advance(50 * time.Millisecond)
		s.requireJoinTo(peer)
	})
}

func TestFloodOnOneLinkOverflowsOnlyItsOwnQueue(t *testing.T) {
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.Start()
	flood := kernel.Packet{Link: s.lan.Index, Source: s.lan.Primary(9), Destination: packet.AllRouters(s.Family)}
	for range 8192 + 5 {
		s.router.Host.Deliver(kernel.PIM, flood)
	}
	s.Require(s.router.Status(), "statistics/queue/size=8192", "statistics/queue/overflow=5")
	s.Require(s.router.Neighbor(s.other, s.other.Peer(9).SayHello().Address))
}

func TestQueueHolds16MiBOfTheLargestPackets(t *testing.T) {
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.Start()
	flood := kernel.Packet{Link: s.lan.Index, Source: s.lan.Primary(9), Destination: packet.AllRouters(s.Family), Payload: make([]byte, 65_000)}
	for range 256 + 5 {
		s.router.Host.Deliver(kernel.PIM, flood)
	}
	s.Require(s.router.Status(), "statistics/queue/size=256", "statistics/queue/overflow=5")
}

// RFC 7761 §4.9.5.2.
func TestManyPrunesNeverDisplaceTheStarJoin(t *testing.T) {
	onSites(t, func(s *site) {
		s.UseRP(s.Address(farLAN, 1))
		s.router.Apply()
		s.router.Host.SetRoute(s.lan.Peer(9).SayHello().Via(netip.PrefixFrom(s.Family.Unspecified(), 0)))
		group := s.Group(1)
		source := func(lan, i int) forward.Flow {
			return forward.Flow{Source: s.Address(lan+i/200, 1+i%200), Group: group}
		}
		for i := range 300 {
			s.router.Worker.SetMembership(exchange.Membership{Link: s.hosts.Index, Flow: source(70, i)}, exchange.Exclude)
			s.router.Worker.SetMembership(exchange.Membership{Link: s.other.Index, Flow: source(80, i)}, exchange.Include)
		}
		s.hosts.Join(forward.Flow{Group: group})
		var stars, joins int
		for _, sent := range s.Take(packet.TypeJoinPrune) {
			set := sent.Message.(*packet.JoinPrune).Groups[0]
			joins += len(set.Joins)
			if !set.Joins[0].Wildcard {
				continue
			}
			stars++
			// A message of 1500 bytes holds 181 IPv4 sources, or 70 of IPv6.
			if want := [...]int{180, 69}[s.Family]; len(set.Prunes) != want || set.Prunes[want-1].Address != source(70, want-1).Source {
				t.Errorf("the Join(*,G) has %d Prunes, want the lowest %d", len(set.Prunes), want)
			}
		}
		if stars != 1 || joins != 301 {
			t.Errorf("there were %d Joins, %d of them for (*,G)", joins, stars)
		}
	})
}

func TestJoinsOfOneTurnArePackedAndStayPacked(t *testing.T) {
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.Start()
	s.router.Host.SetRoute(s.lan.Peer(9).SayHello().Via(s.Subnet(farLAN)))
	const groups, perMessage = 1000, (1500 - 20 - 14) / 20
	for i := range groups {
		flow := forward.Flow{Source: s.flow.Source, Group: s.SSMGroup(i)}
		s.router.Worker.SetMembership(exchange.Membership{Link: s.hosts.Index, Flow: flow}, exchange.Include)
	}
	for _, wait := range []time.Duration{0, time.Minute} {
		s.Advance(wait)
		messages, joined := s.Take(packet.TypeJoinPrune), 0
		for _, sent := range messages {
			joined += len(sent.Message.(*packet.JoinPrune).Groups)
		}
		if joined != groups || len(messages) != groups/perMessage+1 {
			t.Errorf("%d groups were joined in %d messages", joined, len(messages))
		}
	}
}

// A limit of 400 gives each of the three links, and MSDP, a reserve of 10.
func TestFloodOfJoinsLeavesEachOtherLinkItsReserve(t *testing.T) {
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.router.Limits.Routes = 400
	s.UseRP(s.router.Loopback)
	s.Start()
	flow := func(number int) forward.Flow { return forward.Flow{Source: s.flow.Source, Group: s.SSMGroup(number)} }
	flooder := s.other.Peer(9).SayHello()
	for i := range 500 {
		s.join(flooder, flow(i))
	}
	s.Require(s.router.Status(), "status/routes=370", "statistics/dropped/route-limit=130")

	source := s.lan.Stream(s.Group(1))
	s.Advance(time.Second)
	s.hosts.Join(forward.Flow{Group: source.Flow.Group})
	source.RequireFlowing(s.hosts)
	for i := range 10 {
		s.hosts.Join(flow(1000 + i))
	}
	s.Advance(time.Minute)
	s.Require(s.router.Status(), "status/routes=381", "statistics/dropped/route-limit=131")

	// The member that waits gets the place that its own link frees, and the flooder does not.
	s.hosts.Leave(flow(1000))
	s.join(flooder, flow(499))
	s.Advance(time.Second)
	s.RequireNone(s.router.Route(flow(499)))
	s.Require(s.router.Route(flow(1009)), "outgoing-interface/hosts/local-receivers=true")
}
