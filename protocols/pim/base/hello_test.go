package base_test

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

func TestHelloCarriesTheDefaultsOfTheRFC(t *testing.T) {
	onSites(t, func(s *site) {
		hellos := s.hellos(time.Minute)
		if len(hellos) != 2 || hellos[1].Time.Sub(hellos[0].Time) != 30*time.Second {
			t.Fatalf("a minute had the Hellos %v", hellos)
		}
		got := helloOf(hellos[0])
		want := &packet.Hello{
			Holdtime: 105, HasHoldtime: true, DRPriority: 1, HasDRPriority: true, GenerationID: got.GenerationID, HasGenerationID: true,
			LANPruneDelay:    packet.LANPruneDelay{PropagationDelay: 500 * time.Millisecond, OverrideInterval: 2500 * time.Millisecond},
			HasLANPruneDelay: true,
		}
		if s.Family == kernel.IPv6 {
			want.Addresses = []netip.Addr{s.lan.Address(5)}
		}
		if p := hellos[0].Packet; !reflect.DeepEqual(got, want) || p.Source != s.lan.Primary(5) || p.HopLimit != 1 {
			t.Errorf("%v sent %+v with TTL %d, want %+v", p.Source, got, p.HopLimit, want)
		}
		s.Require(s.router.Interface(s.lan), "oper-status=up", fmt.Sprint("gen-id=", got.GenerationID), "hello-expiration=30")
	})
}

func TestHelloTimers(t *testing.T) {
	const absent = -1
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.Start()
	for _, test := range []struct {
		members          string
		holdtime, hellos int
	}{
		{`"hello-interval": 10`, 35, 10},
		{`"hello-interval": 1`, 4, 100},
		{`"hello-interval": 10, "hello-multiplier": 2`, 25, 10},
		{`"hello-interval": 20, "hello-holdtime": 21`, 21, 5},
		{`"hello-interval": 50, "hello-holdtime": "infinity"`, 0xffff, 2},
		{`"hello-interval": 50, "hello-holdtime": "not-set"`, absent, 2},
		{`"hello-interval": 60000`, 0xfffe, 1},
		{`"hello-interval": "infinity"`, 0xffff, 1},
		{`"hello-interval": "not-set", "hello-holdtime": 7`, 7, 1},
	} {
		s.Log = nil
		s.configure(test.members)
		hellos := s.hellos(100 * time.Second)
		holdtime := absent
		if hello := helloOf(hellos[0]); hello.HasHoldtime {
			holdtime = int(hello.Holdtime)
		}
		if holdtime != test.holdtime || len(hellos) != test.hellos {
			t.Errorf("%s: %d Hellos with holdtime %d, want %d with %d", test.members, len(hellos), holdtime, test.hellos, test.holdtime)
		}
	}
	s.Require(s.router.Interface(s.lan), "hello-expiration=not-set")
}

func TestJoinTimers(t *testing.T) {
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.Start()
	s.router.Host.SetRoute(s.lan.Peer(9).SayHello().Via(s.Subnet(farLAN)))
	for _, test := range []struct {
		members         string
		holdtime, joins int
	}{
		{`"jp-interval": 10`, 35, 10},
		{`"jp-multiplier": 5`, 330, 2},
		{`"jp-holdtime": 61`, 61, 2},
		{`"jp-holdtime": "infinity"`, 0xffff, 2},
		{`"jp-holdtime": "not-set"`, 210, 2},
		{`"jp-interval": "infinity"`, 0xffff, 1},
		{`"jp-interval": "not-set"`, 0xffff, 1},
	} {
		s.hosts.Leave(s.flow)
		s.configure(test.members)
		s.Log = nil
		s.hosts.Join(s.flow)
		s.Advance(95 * time.Second)
		joins := s.Take(packet.TypeJoinPrune)
		if holdtime := int(joins[0].Message.(*packet.JoinPrune).Holdtime); holdtime != test.holdtime || len(joins) != test.joins {
			t.Errorf("%s: %d Joins with holdtime %d, want %d with %d", test.members, len(joins), holdtime, test.joins, test.holdtime)
		}
	}
}

func TestNewOrRestartedNeighborIsAnsweredWithoutMovingThePeriod(t *testing.T) {
	onSites(t, func(s *site) {
		peer := s.lan.Peer(9)
		for _, step := range []struct {
			generation uint32
			answers    int
		}{{1, 1}, {1, 0}, {2, 1}} {
			peer.Hello.GenerationID = step.generation
			peer.SayHello()
			if got := len(s.hellos(5 * time.Second)); got != step.answers {
				t.Errorf("generation %d was answered %d times, want %d", step.generation, got, step.answers)
			}
		}
		s.Require(s.router.Interface(s.lan), "hello-expiration=15")
	})
}

func TestNeighborLivesForItsHoldtime(t *testing.T) {
	onSites(t, func(s *site) {
		peer := s.lan.Peer(9)
		for holdtime, hello := range map[time.Duration]packet.Hello{
			7 * time.Second: {Holdtime: 7, HasHoldtime: true}, 105 * time.Second: {},
		} {
			peer.Send(&hello)
			s.Require(s.router.TakeEvent("pim-neighbor-event"), "event-type=up", "interface-ref=lan",
				"interface-af-ref=ietf-routing:"+s.Family.String(), fmt.Sprintf("neighbor-%v-ref=%v", s.Family, peer.Address))
			s.Advance(holdtime - time.Millisecond)
			s.Require(s.router.Neighbor(s.lan, peer.Address), "expiration=1", "dr-priority=", "gen-id=", "lan-prune-delay/present=false")
			s.Advance(time.Millisecond)
			s.RequireNone(s.router.Neighbor(s.lan, peer.Address))
			s.Require(s.router.TakeEvent("pim-neighbor-event"), "event-type=down", fmt.Sprint("up-time=", holdtime.Milliseconds()/10))
		}
		peer.SayHello()
		s.Advance(24 * time.Hour)
		s.Require(s.router.Neighbor(s.lan, peer.Address), "expiration=infinity", "up-time=8640000", "dr-priority=0", "gen-id=1")
		peer.Send(&packet.Hello{HasHoldtime: true})
		s.RequireNone(s.router.Neighbor(s.lan, peer.Address))
	})
}

// RFC 7761 §4.3.2.
func TestDRElection(t *testing.T) {
	onSites(t, func(s *site) {
		lower, higher := s.lan.Peer(2), s.lan.Peer(10)
		say := func(peer *pimtest.Peer, priority uint32, hasPriority bool) func() {
			return func() {
				peer.Hello.DRPriority, peer.Hello.HasDRPriority = priority, hasPriority
				peer.SayHello()
			}
		}
		last := 5
		for _, step := range []struct {
			do func()
			dr int
		}{
			{say(lower, 1, true), 5},
			{say(higher, 1, true), 10},
			{say(lower, 1<<31, true), 2},
			{func() { s.configure(`"dr-priority": 4294967295`) }, 5},
			{say(lower, 0, false), 10},
			{func() { higher.Send(&packet.Hello{HasHoldtime: true}) }, 5},
		} {
			step.do()
			leaf := fmt.Sprintf("%v/dr-address=%v", s.Family, s.lan.Primary(step.dr))
			s.Require(s.router.Interface(s.lan), leaf)
			if event := s.router.TakeEvent("pim-interface-event"); step.dr != last {
				s.Require(event, "event-type=new-dr", "interface-ref=lan", leaf)
			} else {
				s.RequireNone(event)
			}
			last = step.dr
		}
	})
}

// RFC 7761 §4.3.3.
func TestPruneWaitsForTheLargestDelaysUnlessANeighborNamesNone(t *testing.T) {
	onSites(t, func(s *site) {
		s.configure(`"override-interval": 100, "propagation-delay": 900`)
		first, second := s.lan.Peer(2), s.lan.Peer(3)
		first.Hello.HasLANPruneDelay = true
		first.Hello.LANPruneDelay = packet.LANPruneDelay{PropagationDelay: 50 * time.Millisecond, OverrideInterval: 300 * time.Millisecond}
		first.SayHello()
		s.Require(s.router.Neighbor(s.lan, first.Address),
			"lan-prune-delay/override-interval=300", "lan-prune-delay/propagation-delay=50", "lan-prune-delay/t-bit=false")
		for _, wait := range []time.Duration{3 * time.Second, 1200 * time.Millisecond} {
			second.SayHello()
			s.join(first, s.flow)
			s.tell(first, s.flow, false)
			s.Advance(wait - time.Millisecond)
			s.Require(s.router.Route(s.flow), "outgoing-interface/lan/jp-state=prune-pending")
			s.Advance(time.Millisecond)
			s.RequireNoRoutes()
			second.Hello.HasLANPruneDelay = true
		}
	})
}

func TestRenumberedLinkSaysGoodbyeFromItsOldAddress(t *testing.T) {
	onSites(t, func(s *site) {
		for _, move := range [][2]int{{5, 6}, {6, 5}} {
			s.router.Host.SetLink(s.lan.Link(move[1]))
			var got []string
			for _, sent := range s.hellos(time.Second) {
				got = append(got, fmt.Sprint(sent.Packet.Source, helloOf(sent).Holdtime))
			}
			if want := []string{fmt.Sprint(s.lan.Primary(move[0]), 0), fmt.Sprint(s.lan.Primary(move[1]), 105)}; !slices.Equal(got, want) {
				t.Errorf("the Hellos were %q, want %q", got, want)
			}
		}
	})
}

func TestNewSecondaryAddressIsAnnounced(t *testing.T) {
	onSites(t, func(s *site) {
		added := s.Address(99, 1)
		s.router.ChangeLink(s.lan, func(link *kernel.Link) {
			link.Addresses = append(link.Addresses, kernel.Address{Local: added, Subnet: s.Subnet(99)})
		})
		if hellos := s.hellos(time.Second); len(hellos) != 1 || !slices.Contains(helloOf(hellos[0]).Addresses, added) {
			t.Errorf("the Hellos were %v", hellos)
		}
	})
}

func TestPassiveLinkForwardsButNeitherSendsNorTakesMessages(t *testing.T) {
	onSites(t, func(s *site) {
		peer := s.lan.Peer(9).SayHello()
		s.hellos(time.Second)
		s.router.Links["lan"] = `"ietf-pim-sm:sm": {"passive": [null]}`
		s.router.Apply()
		peer.SayHello()
		if hellos := s.hellos(time.Minute); len(hellos) != 1 || helloOf(hellos[0]).Holdtime != 0 {
			t.Errorf("the Hellos were %v, want one goodbye", hellos)
		}
		s.RequireNone(s.router.Neighbor(s.lan, peer.Address))
		s.Require(s.router.Status(), "statistics/dropped/wrong-interface=1")
		stream := s.hosts.Stream(s.SSMGroup(1))
		s.lan.Join(stream.Flow)
		stream.RequireFlowing(s.lan)
	})
}

func TestInterfaceFollowsItsLink(t *testing.T) {
	onSites(t, func(s *site) {
		peer := s.lan.Peer(9).SayHello()
		s.router.Host.RemoveLink(loopback) // Its address would be borrowed.
		s.router.Events = nil
		for reason, change := range map[string]func(*kernel.Link){
			"link-down":  func(link *kernel.Link) { link.Up = false },
			"no-address": func(link *kernel.Link) { link.Addresses = nil },
			"no-link":    func(link *kernel.Link) { link.Name = "veth1234" },
		} {
			generation := s.router.Interface(s.lan)["gen-id"]
			s.router.ChangeLink(s.lan, change)
			s.Advance(0)
			s.Require(s.router.Interface(s.lan), "oper-status=down", "down-reason="+reason)
			s.Require(s.router.TakeEvent("pim-interface-event"), "event-type=down", "interface-ref=lan")
			s.RequireNone(s.router.Neighbor(s.lan, peer.Address))
			if slices.Contains(s.router.Plane.Links(s.Family), s.lan.Index) {
				t.Errorf("%s: the link is still in the plane", reason)
			}

			s.Log = nil
			s.router.Host.SetLink(s.lan.Link(5))
			if hellos := s.hellos(time.Second); len(hellos) != 1 || fmt.Sprint(helloOf(hellos[0]).GenerationID) == generation {
				t.Errorf("%s: the link returned with the Hellos %v", reason, hellos)
			}
			s.Require(s.router.TakeEvent("pim-interface-event"), "event-type=up")
			s.Require(s.router.Neighbor(s.lan, peer.SayHello().Address))
		}
	})
}

func TestLinksThatSwapNamesSwapSettings(t *testing.T) {
	onSites(t, func(s *site) {
		s.configure(`"dr-priority": 77`)
		s.router.ChangeLink(s.lan, func(link *kernel.Link) { link.Name = "other" })
		s.router.ChangeLink(s.other, func(link *kernel.Link) { link.Name = "lan" })
		s.Advance(time.Second)
		s.Log = nil
		if hellos := s.hellos(30 * time.Second); len(hellos) != 1 || helloOf(hellos[0]).DRPriority != 1 {
			t.Errorf("the Hellos were %v", hellos)
		}
		s.Require(s.router.Interface(s.lan), "oper-status=up")
		s.Require(s.router.Interface(s.other), "oper-status=up")
	})
}
