package base_test

import (
	"testing"
	"time"

	"mcastd/kernel/forward"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// farLAN is the number of a LAN beyond the site.
const farLAN = 60

// loopback is the index of every router's lo.
const loopback = 255

// site is one router, number 5, with two links for peers and one for hosts.
type site struct {
	*pimtest.Network
	t                 *testing.T
	router            *pimtest.Router
	lan, other, hosts *pimtest.LAN
	// flow is an SSM flow from farLAN.
	flow forward.Flow
}

func newSite(t *testing.T, n *pimtest.Network) *site {
	t.Helper()
	s := &site{Network: n, t: t, router: n.Router("router")}
	s.router.Number = 5
	s.lan, s.other, s.hosts = n.LAN("lan", s.router), n.LAN("other", s.router), n.LAN("hosts", s.router)
	s.flow = forward.Flow{Source: n.Address(farLAN, 1), Group: n.SSMGroup(1)}
	return s
}

// onSites runs a test on a started site of each family.
func onSites(t *testing.T, test func(*site)) {
	t.Helper()
	pimtest.BothFamilies(t, func(t *testing.T, n *pimtest.Network) {
		t.Helper()
		s := newSite(t, n)
		n.Start()
		n.Log, s.router.Events = nil, nil
		test(s)
	})
}

// configure sets the JSON members of the LAN's interface, beside sparse mode.
func (s *site) configure(members string) {
	s.t.Helper()
	s.router.Links["lan"] = pimtest.Sparse + ", " + members
	s.router.Apply()
}

// hellos advances, and takes the Hellos that were sent on the LAN.
func (s *site) hellos(span time.Duration) (hellos []pimtest.Sent) {
	s.Advance(span)
	for _, sent := range s.Take(packet.TypeHello) {
		if sent.Packet.Link == s.lan.Index {
			hellos = append(hellos, sent)
		}
	}
	return hellos
}

func helloOf(sent pimtest.Sent) *packet.Hello { return sent.Message.(*packet.Hello) }

// requireJoinTo takes the Join/Prune messages, and requires a Join for the peer among them.
func (s *site) requireJoinTo(peer *pimtest.Peer) {
	s.t.Helper()
	s.Advance(0)
	for _, sent := range s.Take(packet.TypeJoinPrune) {
		if m := sent.Message.(*packet.JoinPrune); m.Upstream == peer.Address && len(m.Groups[0].Joins) > 0 {
			return
		}
	}
	s.t.Fatalf("no Join went to %v; the route is\n%v", peer.Address, s.router.Route(s.flow))
}

func (s *site) join(from *pimtest.Peer, flow forward.Flow) { s.tell(from, flow, true) }

func (s *site) tell(from *pimtest.Peer, flow forward.Flow, join bool) {
	set := packet.GroupSet{Group: flow.Group, Prunes: []packet.Source{{Address: flow.Source, Sparse: true}}}
	if join {
		set.Joins, set.Prunes = set.Prunes, nil
	}
	from.Send(&packet.JoinPrune{Upstream: from.LAN.Primary(s.router.Number), Holdtime: 210, Groups: []packet.GroupSet{set}})
}
