package base_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

func onIPv4Site(t *testing.T) *site {
	t.Helper()
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.Start()
	s.Log = nil
	return s
}

// requireHellos requires the source and holdtime of each Hello of the next second.
func (s *site) requireHellos(want ...any) {
	s.t.Helper()
	var got []any
	for _, sent := range s.hellos(time.Second) {
		got = append(got, sent.Packet.Source, helloOf(sent).Holdtime)
	}
	if fmt.Sprint(got...) != fmt.Sprint(want...) {
		s.t.Errorf("the Hellos were %v, want %v", got, want)
	}
}

func (s *site) listed() []netip.Addr {
	s.t.Helper()
	hellos := s.hellos(time.Second)
	if len(hellos) == 0 {
		s.t.Fatal("no Hello was sent")
	}
	return helloOf(hellos[len(hellos)-1]).Addresses
}

// addAddress puts an address of the LAN's own subnet at a place in the kernel's order.
func (s *site) addAddress(at, number int) {
	s.router.ChangeLink(s.lan, func(link *kernel.Link) {
		address := link.Addresses[len(link.Addresses)-1]
		address.Local = s.lan.Primary(number)
		link.Addresses = slices.Insert(link.Addresses, min(at, len(link.Addresses)), address)
	})
}

func (s *site) macvlan(addresses ...string) kernel.Link {
	link := kerneltest.Ethernet(77, "vrrp", addresses...)
	link.Kind, link.Parent = kernel.MACVLAN, s.lan.Index
	return link
}

func TestUnnumberedLinkBorrowsUntilItHasAnAddress(t *testing.T) {
	s := onIPv4Site(t)
	s.router.Host.SetLink(kerneltest.Ethernet(s.lan.Index, "lan", "fe80::5/64"))
	s.requireHellos(s.lan.Primary(5), 0, s.router.Loopback, 105)
	s.Require(s.router.Interface(s.lan), "oper-status=up", "borrowed-address="+s.router.Loopback.String())
	s.lan.Peer(9).SayHello()
	if listed := s.listed(); fmt.Sprint(listed) != "[fe80::5]" {
		t.Errorf("the Hello lists %v, want the address that RFC 8950 routes name", listed)
	}

	s.router.AddLoopback(s.Address(1, 1))
	s.requireHellos()
	s.router.Host.SetLink(s.lan.Link(5))
	s.requireHellos(s.router.Loopback, 0, s.lan.Primary(5), 105)
	s.Require(s.router.Interface(s.lan), "borrowed-address=")
}

func TestUnnumberedLinkFollowsTheLoopback(t *testing.T) {
	s := onIPv4Site(t)
	lo := *s.router.Host.Link(loopback)
	s.router.Host.RemoveLink(loopback)
	s.router.Host.SetLink(kerneltest.Ethernet(s.lan.Index, "lan"))
	s.Advance(0)
	s.Require(s.router.Interface(s.lan), "down-reason=no-address")
	s.router.Host.SetLink(lo)
	s.Advance(0)
	s.Require(s.router.Interface(s.lan), "oper-status=up")
}

func TestAddressThatIsListedFirstDoesNotBecomeThePrimary(t *testing.T) {
	onSites(t, func(s *site) {
		s.addAddress(0, 200)
		s.requireHellos(s.lan.Primary(5), 105)
	})
}

func TestHellosListTheAddressesOfAMacvlanWhileItIsUp(t *testing.T) {
	onSites(t, func(s *site) {
		virtual := s.lan.Primary(254)
		vrrp := s.macvlan(netip.PrefixFrom(virtual, virtual.BitLen()).String())
		for _, vrrp.Up = range []bool{true, false} {
			s.router.Host.SetLink(vrrp)
			if listed := s.listed(); slices.Contains(listed, virtual) != vrrp.Up {
				s.t.Errorf("up is %t, and the Hello lists %v", vrrp.Up, listed)
			}
		}
	})
}

func TestRouterLeavesAnAddressThatAnotherSendsHellosFrom(t *testing.T) {
	onSites(t, func(s *site) {
		twin, shared := s.lan.Peer(5), s.lan.Primary(5)
		twin.Hello.Holdtime = 30
		twin.SayHello()
		s.Require(s.router.Interface(s.lan), "duplicate-address="+shared.String())
		s.RequireNone(s.router.Neighbor(s.lan, shared))
		s.hellos(31 * time.Second)
		s.Require(s.router.Interface(s.lan), "duplicate-address=")

		s.addAddress(9, 6)
		s.requireHellos(shared, 0, s.lan.Primary(6), 105)
		s.Require(s.router.Neighbor(s.lan, twin.SayHello().Address))
		s.Require(s.router.Interface(s.lan), "duplicate-address=")
	})
}

func TestOwnHelloFromAnotherLinkIsNoDuplicate(t *testing.T) {
	onSites(t, func(s *site) {
		s.lan.Peer(5).Send(helloOf(s.hellos(30 * time.Second)[0]))
		s.Require(s.router.Interface(s.lan), "duplicate-address=")
		s.Require(s.router.Status(), "statistics/dropped/bad-address=1")
	})
}

func TestInterfaceIsFoundByAnAlternativeNameAndRunsOnce(t *testing.T) {
	onSites(t, func(s *site) {
		peer := s.lan.Peer(9).SayHello()
		s.router.Host.SetRoute(peer.Via(s.Subnet(farLAN)))
		s.hosts.Join(s.flow)
		s.router.ChangeLink(s.lan, func(link *kernel.Link) { link.Name, link.AltNames = "enp1s0", []string{"lan"} })
		s.Advance(0)
		s.Require(s.router.Route(s.flow), "upstream=neighbor", "incoming-interface=lan", "rpf-interface=lan")

		s.router.Host.RemoveLink(s.other.Index)
		s.router.ChangeLink(s.lan, func(link *kernel.Link) { link.AltNames = []string{"other", "lan"} })
		s.Advance(0)
		s.Require(s.router.Interface(s.other), "oper-status=up")
		s.Require(s.router.Interface(s.lan), "down-reason=duplicate-link")
		s.router.Links["other"] = ""
		s.router.Apply()
		s.Require(s.router.Interface(s.lan), "oper-status=up")
	})
}

func TestPIMRunsInOneVRF(t *testing.T) {
	onSites(t, func(s *site) {
		move := func(lan *pimtest.LAN, table kernel.TableID) {
			s.router.ChangeLink(lan, func(link *kernel.Link) { link.VRF = table })
			s.Advance(0)
		}
		peer := s.lan.Peer(9).SayHello()
		s.router.Host.SetTableRoute(20, peer.Via(s.Subnet(farLAN)))
		s.hosts.Join(s.flow)
		move(s.lan, 20)
		move(s.hosts, 20)
		s.router.ChangeLink(s.other, func(link *kernel.Link) { link.Up = false })
		s.Advance(0)
		s.Require(s.router.Interface(s.lan), "down-reason=other-vrf")
		if links := s.router.Plane.Links(s.Family); slices.Contains(links, s.lan.Index) {
			s.t.Errorf("the plane has the links %v", links)
		}

		move(s.other, 20)
		s.requireJoinTo(peer.SayHello())
		move(s.other, 10)
		s.Require(s.router.Interface(s.lan), "down-reason=other-vrf")
		s.router.Family = `"mcastd-pim:multicast-table": 20`
		s.router.Apply()
		s.Require(s.router.Interface(s.other), "down-reason=other-vrf")
		s.requireJoinTo(peer.SayHello())
	})
}

func TestRegisterFromAnotherVRFIsDropped(t *testing.T) {
	onSites(t, func(s *site) {
		s.router.ChangeLink(s.other, func(link *kernel.Link) { link.VRF = 10 })
		header := kernel.Packet{Source: s.other.Address(9), Destination: s.other.Address(5)}
		s.other.Peer(9).SendPacket(header, &packet.Register{Null: true, Source: s.flow.Source, Group: s.Group(1)})
		s.Require(s.router.Status(), "statistics/dropped/wrong-interface=1")
	})
}
