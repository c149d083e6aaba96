package base_test

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

type sessions map[exchange.BFDPeer]exchange.BFDRequest

func (s sessions) SetBFDSession(peer exchange.BFDPeer, request exchange.BFDRequest) {
	if s[peer] = request; !request.Wanted() {
		delete(s, peer)
	}
}

func TestBFDSessionsFollowTheSettingsAndAFailureDropsTheNeighbor(t *testing.T) {
	pimtest.BothFamilies(t, func(t *testing.T, n *pimtest.Network) {
		t.Helper()
		s, bfd := newSite(t, n), sessions{}
		s.router.BFD = bfd
		s.Start()
		peer := s.lan.Peer(9)
		peer.Hello.DRPriority, peer.Hello.BFDDiscriminator = 9, 42
		key := exchange.BFDPeer{Link: s.lan.Index, Address: peer.SayHello().Address}
		request := func(multiplier uint8, transmit, receive time.Duration) exchange.BFDRequest {
			return exchange.BFDRequest{
				LinkName: s.lan.Name,
				Local:    s.lan.Primary(5), Multiplier: multiplier, DesiredMinTx: transmit, RequiredMinRx: receive, HeadDiscriminator: 42,
			}
		}
		for _, test := range []struct {
			members string
			want    exchange.BFDRequest
		}{
			{`"enabled": true`, request(3, time.Second, time.Second)},
			{`"local-multiplier": 5`, exchange.BFDRequest{}},
			{`"enabled": true, "local-multiplier": 5, "min-interval": 50000`, request(5, 50*time.Millisecond, 50*time.Millisecond)},
			{`"enabled": true, "desired-min-tx-interval": 1000, "required-min-rx-interval": 2000`, request(3, time.Millisecond, 2*time.Millisecond)},
		} {
			if s.configure(`"bfd": {` + test.members + `}`); bfd[key] != test.want {
				t.Errorf("%s asks for %+v, want %+v", test.members, bfd[key], test.want)
			}
		}

		s.Require(s.router.Neighbor(s.lan, peer.Address), "bfd-state=down")
		for state, name := range map[exchange.BFDState]string{exchange.BFDUp: "up", exchange.BFDAdminDown: "adminDown"} {
			s.router.Worker.SetBFDStatus(key, exchange.BFDStatus{State: state})
			s.Advance(0)
			s.Require(s.router.Neighbor(s.lan, peer.Address), "bfd-state="+name)
		}

		stream := s.hosts.Stream(s.SSMGroup(1))
		s.lan.Join(stream.Flow)
		stream.RequireAbsent(s.lan)
		s.router.Worker.SetBFDStatus(key, exchange.BFDStatus{State: exchange.BFDDown, Failed: true})
		stream.RequireFlowing(s.lan)
		s.Require(s.router.Interface(s.lan), fmt.Sprintf("%v/dr-address=%v", s.Family, s.lan.Primary(5)))
		if len(bfd) != 0 {
			t.Errorf("the sessions %v remain", bfd)
		}
	})
}

// A router that takes a new primary address may keep the old one, whose session is still ending.
func TestStatusOfAnOldAddressIsNotThatOfItsRouter(t *testing.T) { // RFC 5881 §3
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.router.BFD = sessions{}
	s.Start()
	s.configure(`"bfd": {"enabled": true}`)
	peer, old := s.lan.Peer(9), s.lan.Primary(8)
	peer.Hello.Addresses = []netip.Addr{old}
	peer.SayHello()
	for _, status := range []exchange.BFDStatus{{}, {State: exchange.BFDDown, Failed: true}} {
		s.router.Worker.SetBFDStatus(exchange.BFDPeer{Link: s.lan.Index, Address: old}, status)
		s.Advance(0)
		s.Require(s.router.Neighbor(s.lan, peer.Address), "bfd-state=down")
	}
}

func TestSessionsKnowWhetherForwardingSurvivesACrash(t *testing.T) {
	s, bfd := newSite(t, pimtest.New(t, kernel.IPv4)), sessions{}
	s.router.BFD = bfd
	s.Start()
	s.configure(`"bfd": {"enabled": true}`)
	key := exchange.BFDPeer{Link: s.lan.Index, Address: s.lan.Peer(9).SayHello().Address}
	for _, enabled := range []bool{true, false} {
		s.router.Global = fmt.Sprintf(`"graceful-restart": {"enabled": %v}`, enabled)
		if s.router.Apply(); !bfd[key].Wanted() || bfd[key].SurvivesCrash != enabled {
			t.Errorf("with graceful restart %v, the request is %+v", enabled, bfd[key])
		}
	}
}

func TestHellosAnnounceTheHeadForAsLongAsItRuns(t *testing.T) { // RFC 9186 §2.1
	pimtest.BothFamilies(t, func(t *testing.T, n *pimtest.Network) {
		t.Helper()
		s, bfd := newSite(t, n), sessions{}
		s.router.BFD = bfd
		s.Start()
		s.lan.Peer(8).SayHello()
		other := s.lan.Peer(9)
		other.Hello.BFDDiscriminator = 42
		head, tail := exchange.BFDPeer{Link: s.lan.Index, Address: packet.AllRouters(n.Family)}, exchange.BFDPeer{Link: s.lan.Index, Address: other.SayHello().Address}
		announced := func(members string) (discriminator uint32) {
			s.configure(`"bfd": {"enabled": true, ` + members + `}`)
			s.Advance(time.Second)
			for _, sent := range s.Take(packet.TypeHello) {
				if sent.Packet.Link == s.lan.Index {
					discriminator = sent.Message.(*packet.Hello).BFDDiscriminator
				}
			}
			return discriminator
		}
		first := announced(`"mcastd-pim:multipoint": "head"`)
		if first == 0 || bfd[head].HeadDiscriminator != first || bfd[head].Local != s.lan.Primary(5) || !bfd[tail].TailOnly || len(bfd) != 2 {
			t.Errorf("the Hello has %d, and the sessions are %+v", first, bfd)
		}
		if next := announced(`"mcastd-pim:multipoint": "head", "local-multiplier": 9`); next != first || bfd[head].Multiplier != 9 {
			t.Errorf("the Hello has %d after %d, and the head is %+v", next, first, bfd[head])
		}
		if none := announced(`"mcastd-pim:multipoint": "tail"`); none != 0 || !bfd[tail].TailOnly || len(bfd) != 1 {
			t.Errorf("the Hello has %d, and the sessions are %+v", none, bfd)
		}
		announced(`"mcastd-pim:multipoint": "head"`)
		s.lan.SetUp(false)
		if s.Advance(0); len(bfd) != 0 {
			t.Errorf("the sessions %+v outlive the link", bfd)
		}
	})
}

func TestABadDiscriminatorIsLoggedOnceAMinuteAndTheNeighborStays(t *testing.T) { // RFC 9186 §2
	pimtest.BothFamilies(t, func(t *testing.T, n *pimtest.Network) {
		t.Helper()
		var log strings.Builder
		s, bfd := newSite(t, n), sessions{}
		s.router.BFD, s.router.Logs = bfd, slog.NewTextHandler(&log, nil)
		s.Start()
		s.configure(`"bfd": {"enabled": true}`)
		peer := s.lan.Peer(9)
		peer.Hello.HasBadBFDDiscriminator = true
		for range 4 {
			peer.SayHello()
			s.Advance(25 * time.Second)
		}
		if got := strings.Count(log.String(), "bad BFD discriminator"); got != 2 {
			t.Errorf("Hellos at 0, 25, 50 and 75 s are logged %d times, want 2:\n%s", got, &log)
		}
		if session := bfd[exchange.BFDPeer{Link: s.lan.Index, Address: peer.Address}]; !session.Wanted() || session.HeadDiscriminator != 0 {
			t.Errorf("the neighbour's session is %+v, want one that watches no head", session)
		}
	})
}

func TestInterruptedSessionBringsAHello(t *testing.T) {
	s := newSite(t, pimtest.New(t, kernel.IPv4))
	s.router.BFD = sessions{}
	s.Start()
	s.configure(`"bfd": {"enabled": true}`)
	key := exchange.BFDPeer{Link: s.lan.Index, Address: s.lan.Peer(9).SayHello().Address}
	s.Advance(time.Second)
	s.Take(packet.TypeHello)
	s.router.Worker.SetBFDStatus(key, exchange.BFDStatus{State: exchange.BFDDown, Interrupted: true})
	s.Advance(time.Second)
	if got := len(s.Take(packet.TypeHello)); got != 1 {
		t.Errorf("%d Hellos were sent, want 1", got)
	}
}
