package integration_test

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
	"mcastd/kernel/socket"
	"mcastd/protocols/igmpmld/packet"
)

const bfdPath = lab.Protocols + "/bfd"

// withBFD has a holdtime that outlasts any test, so only BFD can end a neighbour.
func withBFD(multiplier int, interval time.Duration, families ...kernel.Family) lab.Multicast {
	return lab.Multicast{Families: families, Interface: fmt.Sprintf(`"hello-interval": 1, "hello-holdtime": 3600, "ietf-pim-sm:sm": {},
		"bfd": {"enabled": true, "local-multiplier": %d, "min-interval": %d}`, multiplier, interval.Microseconds())}
}

func bfdSession(link string, address netip.Addr) string {
	return fmt.Sprintf("%s/session[interface=%s][address=%v]", bfdPath, link, address)
}

// awaitBFD waits until both routers run the session at its full speed.
func awaitBFD(s *lab.Segment, a, b *lab.Router, family kernel.Family, detection time.Duration) {
	for r, other := range map[*lab.Router]*lab.Router{a: b, b: a} {
		r.Await(lab.PIMNeighbor(s.Name, s.Primary(other, family))+"/bfd-state", "up")
		r.Await(bfdSession(s.Name, s.Primary(other, family))+"/detection-time", detection.Microseconds())
	}
}

// failOver cuts the DR off a receiver's LAN, and returns how long the stream was gone.
func failOver(t testing.TB, family kernel.Family, multiplier int, interval time.Duration) time.Duration {
	t.Helper()
	const rate = 100
	l := lab.New(t)
	source, standby, dr, receiver := l.Host("source"), l.Router("standby"), l.Router("dr"), l.Host("receiver")
	l.Segment(source, standby, dr)
	lan := l.Segment(standby, dr, receiver)
	l.Route()
	standby.Enable(withBFD(multiplier, interval, family))
	dr.Enable(withBFD(multiplier, interval, family))
	awaitBFD(lan, standby, dr, family, time.Duration(multiplier)*interval)
	from, group := source.Address(family), lab.SSMGroup(family, 1)
	member := receiver.Receive(group, from)
	standby.AwaitPresent(lab.MemberGroup(lan.Name, group))
	source.Send(traffic.Stream{Group: group, Rate: rate})
	before := l.Expect(member, from, 10)

	lan.Unplug(dr)
	standby.AwaitGone(lab.PIMNeighbor(lan.Name, lan.Primary(dr, family)))
	after := l.Expect(member, from, 10)
	standby.AwaitLog("its BFD session failed")
	lan.Plug(dr)
	awaitBFD(lan, standby, dr, family, time.Duration(multiplier)*interval)
	return time.Duration(after.Lost-before.Lost) * time.Second / rate
}

func TestBFDMovesTheStreamWhenTheDRIsCutOff(t *testing.T) {
	t.Parallel()
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) {
			t.Parallel()
			t.Logf("the stream was gone for %v", failOver(t, family, 10, 150*time.Millisecond))
		})
	}
}

func TestBFDDropsNoNeighborThatStopsGracefullyOrTurnsItOff(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	r1, r2 := l.Router("r1"), l.Router("r2")
	link := l.Segment(r1, r2)
	for _, r := range []*lab.Router{r1, r2} {
		r.Enable(withBFD(10, 150*time.Millisecond, kernel.IPv4))
	}
	r2.Update(lab.PIM+"/graceful-restart", `{"enabled": true}`)
	neighbor := link.Primary(r2, kernel.IPv4)
	awaitSilence := func() {
		r1.Await(bfdSession(link.Name, neighbor)+"/remote-state", "admin-down")
		r1.Await(lab.PIMNeighbor(link.Name, neighbor)+"/bfd-state", "down")
	}
	awaitBFD(link, r1, r2, kernel.IPv4, 1500*time.Millisecond)
	r2.Stop()
	awaitSilence()
	r2.Start()
	awaitBFD(link, r1, r2, kernel.IPv4, 1500*time.Millisecond)
	r2.Delete(lab.PIMInterface(link.Name, kernel.IPv4) + "/bfd")
	awaitSilence()
	if failures := r1.Value(bfdPath + "/statistics/failures"); failures != "0" || strings.Contains(r1.Log(), "neighbor down") {
		t.Errorf("r1 counts %s failures, or dropped its neighbour", failures)
	}
}

// The first hop has a point-to-point session in IPv4, and is a head in IPv6.
func TestBFDTellsAKilledDaemonThatStillForwardsFromADeadRouter(t *testing.T) {
	t.Parallel()
	const multiplier, interval = 10, 200 * time.Millisecond
	l := lab.New(t)
	source, first, last, host := l.Host("source"), l.Router("first"), l.Router("last"), l.Host("receiver")
	l.Segment(source, first)
	link := l.LAN(netlab.Flood, first, last)
	l.Segment(last, host)
	l.Route()
	for r, role := range map[*lab.Router]string{first: "head", last: "tail"} {
		r.Enable(withBFD(multiplier, interval, kernel.Families[:]...))
		r.Update(lab.PIMInterface(link.Name, kernel.IPv6)+"/bfd", `{"mcastd-pim:multipoint": %q, "local-multiplier": 2, "min-interval": 1000000}`, role)
	}
	first.Update(lab.PIM+"/graceful-restart", `{"enabled": true}`)
	eachNeighbor := func(await func(path string)) {
		for _, family := range kernel.Families {
			await(lab.PIMNeighbor(link.Name, link.Primary(first, family)))
		}
	}
	awaitUp := func() {
		awaitBFD(link, first, last, kernel.IPv4, multiplier*interval)
		first.Await(bfdSession(link.Name, link.Primary(last, kernel.IPv4))+"/survives-crash", true)
		first.Await(bfdSession(link.Name, netip.MustParseAddr("ff02::d"))+"/survives-crash", true)
		eachNeighbor(func(path string) { last.Await(path+"/bfd-state", "up") })
	}
	awaitUp()
	var receivers [len(kernel.Families)]*traffic.Receiver
	for _, family := range kernel.Families {
		group := lab.SSMGroup(family, 1)
		receivers[family] = host.Receive(group, source.Address(family))
		first.AwaitPresent(lab.SourceRoute(source.Address(family), group))
		source.Send(traffic.Stream{Group: group, Rate: 20})
		l.Expect(receivers[family], source.Address(family), 1)
	}

	first.Kill()
	eachNeighbor(func(path string) { last.Await(path+"/bfd-state", "down") })
	l.Expect(receivers[kernel.IPv4], source.Address(kernel.IPv4), 45) // That is more than a detection time.
	first.Start()
	awaitUp()
	for family, receiver := range receivers {
		if tally := l.Expect(receiver, source.Address(kernel.Family(family)), 1); tally.Lost+tally.Duplicated > 0 || strings.Contains(last.Log(), "BFD session failed") {
			t.Errorf("the restart has dropped the neighbour, or disturbed the stream: %+v", tally)
		}
	}

	link.Unplug(first)
	eachNeighbor(last.AwaitGone)
	if failures := strings.Count(last.AwaitLogCount("BFD session failed", 2), "BFD session failed"); failures != 2 {
		t.Errorf("BFD has dropped %d neighbours, want 2", failures)
	}
}

func BenchmarkBFDFailover(b *testing.B) {
	var gone time.Duration
	for range b.N {
		gone += failOver(b, kernel.IPv4, 3, 50*time.Millisecond)
	}
	b.ReportMetric(float64(gone.Milliseconds())/float64(b.N), "ms-lost/op")
}

// BenchmarkBFDWhilePIMIsBusy counts the failures of a session at 3 times 50 ms while 100,000 joins cross it.
func BenchmarkBFDWhilePIMIsBusy(b *testing.B) {
	const joins = 100_000
	failures := 0
	for range b.N {
		l := lab.New(b)
		source, r1, r2, host := l.Host("source"), l.Router("r1"), l.Router("r2"), l.Host("host")
		l.Segment(source, r1)
		link, edge := l.Segment(r1, r2), l.Segment(r2, host)
		l.Route()
		r1.Enable(withBFD(3, 50*time.Millisecond, kernel.IPv4))
		r2.Enable(withBFD(3, 50*time.Millisecond, kernel.IPv4))
		awaitBFD(link, r1, r2, kernel.IPv4, 150*time.Millisecond)

		report, from, group := packet.Report{Version: packet.IGMPv3}, source.Address(kernel.IPv4), lab.SSMGroup(kernel.IPv4, 0)
		for range joins {
			group = group.Next()
			report.Records = append(report.Records, packet.Record{Type: packet.Allow, Group: group, Sources: []netip.Addr{from}})
		}
		var sockets *socket.Sockets
		netlabtest.Must(b, host.Do(func() (err error) {
			sockets, err = socket.New(slog.New(slog.DiscardHandler))
			return err
		}))
		sender, err := sockets.Open(kernel.IPv4, kernel.Membership, func(kernel.Packet) {})
		netlabtest.Must(b, err)
		index := netlabtest.Index(b, host.Namespace, edge.Name)
		for _, p := range report.Packets(host.Address(kernel.IPv4), 1500) {
			p.Link = index
			netlabtest.Must(b, sender.Send(p))
		}
		r1.AwaitPresent(lab.SourceRoute(from, group))
		failures += strings.Count(r1.Log()+r2.Log(), "the session has failed")
		netlabtest.Must(b, sender.Close(), sockets.Close())
		r1.Kill()
		r2.Kill()
	}
	b.ReportMetric(float64(failures), "failures")
}
