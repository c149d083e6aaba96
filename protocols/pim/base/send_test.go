package base_test

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/kerneltest"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// shape limits the LAN as `tbf limit 50k` does.
func (s *site) shape(bitsPerSecond int) *kerneltest.Shaper {
	shaper := &kerneltest.Shaper{BitsPerSecond: bitsPerSecond, Limit: 50 << 10, Clock: s.Clock.Now}
	s.router.Host.Shape(s.lan.Index, shaper)
	return shaper
}

// joinMany has the hosts join many channels of a source beyond a peer on the LAN.
func (s *site) joinMany(count int) {
	peer := s.lan.Peer(9).SayHello()
	s.router.Host.SetRoute(peer.Via(s.Subnet(farLAN)))
	s.Advance(time.Second)
	for i := range count {
		flow := forward.Flow{Source: s.flow.Source, Group: s.SSMGroup(i)}
		s.router.Worker.SetMembership(exchange.Membership{Link: s.hosts.Index, Flow: flow}, exchange.Include)
	}
	s.Advance(0)
}

// entries advances, and counts the Joins and Prunes that were sent on the LAN.
func (s *site) entries(span time.Duration) (joins, prunes int) {
	s.Advance(span)
	for _, sent := range s.Take(packet.TypeJoinPrune) {
		for _, set := range sent.Message.(*packet.JoinPrune).Groups {
			if sent.Packet.Link == s.lan.Index {
				joins, prunes = joins+len(set.Joins), prunes+len(set.Prunes)
			}
		}
	}
	return joins, prunes
}

func (s *site) drops(reason string) pimtest.Leaves {
	return s.router.Row(base.InterfacePath("*", s.Family)+"/packet-drop[reason=*]", s.lan.Name, reason)
}

func TestBurstOnASlowLinkIsPacedAndHoldsUpNothingElse(t *testing.T) {
	const routes = 5000
	onSites(t, func(s *site) {
		shaper := s.shape(250_000)
		s.joinMany(routes)

		s.Log = slices.DeleteFunc(s.Log, func(sent pimtest.Sent) bool { return sent.Message.Type() == packet.TypeHello })
		s.lan.Peer(8).SayHello()
		if hellos := s.hellos(100 * time.Millisecond); len(hellos) != 1 {
			s.t.Errorf("a new neighbour got %d Hellos", len(hellos))
		}
		other := s.other.Peer(9).SayHello()
		s.router.Host.SetRoute(other.Via(s.Subnet(farLAN + 1)))
		s.hosts.Join(forward.Flow{Source: s.Address(farLAN+1, 1), Group: s.flow.Group})
		if last := s.Log[len(s.Log)-1]; last.Message.Type() != packet.TypeJoinPrune || last.Packet.Link != s.other.Index {
			s.t.Errorf("the other link's Join was not sent at once, but %+v", last)
		}
		early, _ := s.entries(0)
		late, _ := s.entries(10 * time.Second)
		if early > routes/2 || early+late < routes || shaper.Dropped > 0 {
			s.t.Errorf("%d Joins were sent early and %d late, and %d packets dropped", early, late, shaper.Dropped)
		}
		s.Require(s.router.Status(), "statistics/dropped/send-errors=0")
	})
}

func TestRefreshesAreSpreadOverTheirPeriod(t *testing.T) {
	const routes = 20_000
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.Start()
	s.joinMany(routes)
	s.Log = nil
	for period := range 3 {
		var bySecond []int
		total := 0
		for range 60 {
			joins, _ := s.entries(time.Second)
			bySecond, total = append(bySecond, joins), total+joins
		}
		if total != routes || slices.Max(bySecond) > routes/15 {
			t.Errorf("period %d has %d Joins: %v", period, total, bySecond)
		}
	}
}

func TestStopOnASlowLinkSendsEveryPruneBeforeItsLastHello(t *testing.T) {
	const routes = 2000
	onSites(t, func(s *site) {
		s.joinMany(routes)
		shaper := s.shape(250_000)
		s.Log = nil
		s.router.Stop()
		onLAN := slices.DeleteFunc(slices.Clone(s.Log), func(sent pimtest.Sent) bool { return sent.Packet.Link != s.lan.Index })
		if hello, ok := onLAN[len(onLAN)-1].Message.(*packet.Hello); !ok || hello.Holdtime != 0 {
			s.t.Errorf("the last message is %+v", onLAN[len(onLAN)-1].Message)
		}
		if _, prunes := s.entries(0); prunes != routes || shaper.Dropped > 0 {
			s.t.Errorf("%d Prunes were sent, and %d packets dropped", prunes, shaper.Dropped)
		}
	})
}

func TestHelloDoesNotOvertakeAGoodbye(t *testing.T) {
	onSites(t, func(s *site) {
		s.shape(250_000)
		s.joinMany(2000)
		s.Log = nil
		s.router.Links["lan"] = ""
		s.router.Apply()
		delete(s.router.Links, "lan")
		s.router.Apply()
		var holdtimes []uint16
		for _, sent := range s.hellos(10 * time.Second) {
			holdtimes = append(holdtimes, helloOf(sent).Holdtime)
		}
		if fmt.Sprint(holdtimes) != "[0 105]" {
			s.t.Errorf("the Hellos have the holdtimes %v", holdtimes)
		}
	})
}

func TestWhatCannotBeSentIsCountedByReason(t *testing.T) {
	for reason, err := range map[string]error{"congestion": syscall.ENOBUFS, "output-firewall": syscall.EPERM, "send-error": syscall.EINVAL} {
		onSites(t, func(s *site) {
			s.joinMany(0)
			s.router.SendError = err
			s.hosts.Join(s.flow)
			s.Advance(4 * time.Second)
			s.router.SendError = nil
			s.Require(s.drops(reason), "packets=1", "recent=true", "last-address="+packet.AllRouters(s.Family).String())
			s.Require(s.router.Status(), "statistics/dropped/send-errors=1", "statistics/sent/join-prune=0")
			s.Advance(5 * time.Minute)
			s.Require(s.drops(reason), "packets=1", "recent=false")
			s.router.Links["lan"] = ""
			s.router.Apply()
			s.RequireNone(s.drops(reason))
		})
	}
}

func TestHelloThatTheFirewallDropsIsCounted(t *testing.T) {
	onSites(t, func(s *site) {
		s.router.Host.Firewall = func(_ kernel.Protocol, _ kernel.Packet, outgoing bool) bool { return outgoing }
		peer := s.lan.Peer(9).SayHello()
		s.RequireNone(s.router.Neighbor(s.lan, peer.Address))
		s.Require(s.drops("input-firewall"), "packets=1", "last-address="+peer.Address.String())
		s.Require(s.router.Status(), "statistics/dropped/input-firewall=1")
	})
}
