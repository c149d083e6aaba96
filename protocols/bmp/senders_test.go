package bmp

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/packet/bmp"

	"mcastd/protocols/internal/bmptest"
)

func withAddPath(n bmptest.Neighbor) bmptest.Neighbor {
	n.AddPath = true
	return n
}

func TestRoutesOfEveryLengthAreReadInTheSendersEncoding(t *testing.T) {
	for bits := range 33 {
		for _, encoder := range []bmptest.Neighbor{first, withAddPath(first)} {
			f := newFixture(t)
			route := bmptest.Route{Prefix: netip.PrefixFrom(rp, bits).Masked().String(), ID: 1, Path: []uint32{65001}}
			f.send(withAddPath(first).Up(), encoder.Announce(route))
			f.expect(fmt.Sprint("the prefix, with identifiers ", encoder.AddPath), f.path().Prefix.String(), route.Prefix)
			f.send(encoder.Withdraw(route))
			f.expect("routes after the withdrawal", f.sender().GetRoutes(), uint32(0))
		}
	}
}

func TestRouteWithoutItsIdentifierIsNoDefaultRoute(t *testing.T) {
	f := newFixture(t)
	f.send(withAddPath(first).Up(), first.Announce(bmptest.Route{Prefix: "192.0.2.0/28"}))
	f.expectHop("")
	f.expect("path-identifiers is absent", f.sender().PathIdentifiers == nil, true)
	f.send(first.Announce(via(65001)))
	f.expect("path-identifiers", *f.sender().PathIdentifiers, false)
	f.expect("routes", f.sender().GetRoutes(), uint32(2))
}

func TestWrongGuessMakesTheSenderStartAgain(t *testing.T) {
	f, sender := newFixture(t), withAddPath(first)
	// These are the bytes of 192.0.2.0/28 with no identifier.
	table := [][]byte{
		sender.Up(), sender.Announce(bmptest.Route{Prefix: "0.0.0.0/0", ID: 0x1cc00002}),
		sender.Announce(bmptest.Route{Prefix: "203.0.113.0/24", ID: 1}),
	}
	f.send(table...)
	f.expect("last-error", f.sender().GetLastError(), errMisread.Error())
	f.conn = f.dial(speaker, port)
	f.send(table...)
	f.expect("the prefix", f.path().Prefix.String(), "0.0.0.0/0")
	f.expect("path-identifiers", f.sender().GetPathIdentifiers(), true)
}

func TestLocalInstancePeerWithNoDistinguisherIsAccepted(t *testing.T) {
	f, bird := newFixture(t), inner
	bird.PeerType, bird.Flags = bmp.BMP_PEER_TYPE_LOCAL, bmp.BMP_PEER_FLAG_POST_POLICY
	f.send(bird.Up(), bird.Announce(via(65001)))
	f.expectHop(bird.Address)
	f.send(inner.Announce(via(65002))) // It is pre-policy.
	f.expect("the closest AS", f.path().ClosestAS, uint32(65001))
	f.send(bird.Down())
	f.expectHop("")
}

func TestWhatIsSkippedIsCountedByReason(t *testing.T) {
	vrf, vpn, unknown, out, after := second, second, second, second, first
	vrf.PeerType, vrf.Distinguisher, vpn.PeerType, unknown.PeerType = bmp.BMP_PEER_TYPE_LOCAL, 7, bmp.BMP_PEER_TYPE_L3VPN, 200
	out.Flags, after.Flags = bmp.BMP_PEER_FLAG_ADJ_RIB_TYP, bmp.BMP_PEER_FLAG_POST_POLICY
	header := bmp.NewBMPPeerHeader(bmp.BMP_PEER_TYPE_GLOBAL, 0, 0, ip(first.Address), first.AS, ip(first.Address), 0)
	ipv6, err := bmp.NewBMPRouteMonitoring(*header, bgp.NewEndOfRib(bgp.RF_IPv6_UC)).Serialize()
	if err != nil {
		t.Fatal(err)
	}
	for want, messages := range map[skipped][][]byte{
		{messageType: 1}:   {{3, 0, 0, 0, 6, 99}},
		{otherInstance: 3}: {vrf.Up(), vpn.Announce(via(1)), unknown.Announce(via(1))},
		{adjRIBOut: 1}:     {out.Announce(via(1))},
		{otherFamily: 1}:   {ipv6},
		{prePolicy: 1}:     {after.EndOfRIB(), first.Announce(via(1))},
		{asLoop: 1}:        {first.Up(), first.Announce(via(65001, bmptest.LocalAS))},
	} {
		f := newFixture(t)
		f.send(messages...)
		f.expectHop("")
		got := f.sender().Skipped
		f.expect("skipped", skipped{*got.MessageType, *got.OtherInstance, *got.AdjRibOut, *got.OtherFamily, *got.PrePolicy, *got.AsLoop}, want)
	}
}
