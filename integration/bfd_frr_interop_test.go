//go:build interop

package integration_test

import (
	"net"
	"strings"
	"testing"

	"mcastd/integration/frr"
	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
)

const (
	bfdPeers = "show bfd peers json"
	// rareHellos leave it to triggered Hellos to bring a dropped neighbour back.
	rareHellos = `"hello-interval": 600, "hello-holdtime": 3600, "ietf-pim-sm:sm": {},
		"bfd": {"enabled": true, "local-multiplier": 20, "min-interval": 150000}`
)

// bfddPair is a router beside FRR, and a neighbour that runs BFD itself.
type bfddPair struct {
	beside, alone *lab.Router
	frr           *frr.Router
	link          *lab.Segment
}

func newBFDDPair(t *testing.T) bfddPair {
	t.Helper()
	l := lab.New(t)
	p := bfddPair{beside: l.StoppedRouter("beside"), alone: l.Router("alone")}
	p.link = l.LAN(netlab.Flood, p.beside, p.alone)
	p.frr = frr.Start(t, p.beside.Namespace, frr.BFD)
	p.beside.Start()
	p.beside.Enable(lab.Multicast{Interface: rareHellos})
	p.alone.Enable(lab.Multicast{Interface: rareHellos})
	p.awaitUp()
	return p
}

func (p bfddPair) awaitUp() {
	for _, family := range kernel.Families {
		p.beside.Await(lab.PIMNeighbor(p.link.Name, p.link.Primary(p.alone, family))+"/bfd-state", "up")
		p.alone.Await(lab.PIMNeighbor(p.link.Name, p.link.Primary(p.beside, family))+"/bfd-state", "up")
	}
}

func (p bfddPair) session() string {
	return bfdSession(p.link.Name, p.link.Primary(p.beside, kernel.IPv4))
}

func TestInteropBFDThroughZebraSurvivesRestartsOfFRR(t *testing.T) {
	t.Parallel()
	p := newBFDDPair(t)
	p.beside.Await(bfdPath+"/provider", "frr")
	p.alone.Await(bfdPath+"/provider", "builtin")
	p.alone.Await(p.session()+"/detection-time", 20*150_000)

	for _, daemon := range []frr.Daemon{frr.BFD, frr.Zebra} {
		p.frr.Kill(daemon)
		p.beside.AwaitPresent(bfdPath + "/provider-error")
		p.beside.Await(lab.PIMNeighbor(p.link.Name, p.link.Primary(p.alone, kernel.IPv4))+"/bfd-state", "down")
		p.frr.Start(daemon) // bfdd would abort if the port had been taken meanwhile.
		p.beside.AwaitGone(bfdPath + "/provider-error")
		p.awaitUp()
	}
	if failures := p.beside.Value(bfdPath + "/statistics/failures"); failures != "0" {
		t.Errorf("restarts of FRR counted as %s failures of the path", failures)
	}

	p.link.Unplug(p.alone)
	for _, family := range kernel.Families {
		p.beside.AwaitGone(lab.PIMNeighbor(p.link.Name, p.link.Primary(p.alone, family)))
	}
}

func TestInteropBFDLeavesThePortToABFDDThatStartsLater(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	p := bfddPair{beside: l.Router("beside", "--bfd", "frr"), alone: l.Router("alone")}
	p.link = l.Segment(p.beside, p.alone)
	p.beside.Enable(lab.Multicast{Interface: rareHellos})
	p.alone.Enable(lab.Multicast{Interface: rareHellos})
	p.beside.AwaitLog("zebra is not running")
	other := frr.Start(t, p.beside.Namespace)
	p.beside.AwaitLog("bfdd does not answer")
	t.Cleanup(func() { other.Stop(frr.BFD) })
	other.Start(frr.BFD)
	p.awaitUp()
}

func TestInteropBFDThroughZebraFollowsTheSettings(t *testing.T) {
	t.Parallel()
	p := newBFDDPair(t)
	p.beside.Update(lab.PIMInterface(p.link.Name, kernel.IPv4)+"/bfd", `{"min-interval": 250000}`)
	p.alone.Await(p.session()+"/detection-time", 20*250_000)
	p.awaitUp()
	p.beside.Delete(lab.PIMInterface(p.link.Name, kernel.IPv4) + "/bfd")
	p.frr.Await(frr.BFD, bfdPeers, "", "1")
	p.beside.Stop()
	p.frr.Await(frr.BFD, bfdPeers, "", "0")
}

func TestInteropRestartOfMcastdLeavesBGPsBFDSessionUp(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	routers := [...]*lab.Router{l.StoppedRouter("r1"), l.StoppedRouter("r2")}
	link := l.Segment(routers[0], routers[1])
	var beside [len(routers)]*frr.Router
	for i, r := range routers {
		beside[i] = frr.Start(t, r.Namespace, frr.BFD, frr.BGP)
		other := link.Primary(routers[1-i], kernel.IPv4)
		beside[i].Configure(frr.BFD, "bfd\n profile calm\n detect-multiplier 30")
		beside[i].Configure(frr.BGP, `router bgp %d
			neighbor %[2]v remote-as external
			neighbor %[2]v timers connect 1
			neighbor %[2]v update-source %[3]v
			neighbor %[2]v bfd profile calm`, 65001+i, other, link.Primary(r, kernel.IPv4))
	}
	routers[0].Flags = append(routers[0].Flags, "--zebra-socket", beside[0].Socket())
	for i, r := range routers {
		beside[i].Await(frr.BGP, "show bgp neighbors json", "Established", link.Primary(routers[1-i], kernel.IPv4).String(), "bgpState")
		beside[i].Await(frr.BFD, bfdPeers, "up", "0", "status")
		r.Start()
		r.Enable(lab.Multicast{Families: []kernel.Family{kernel.IPv4}, Interface: rareHellos})
	}
	drops := func() (all string) {
		for i := range routers {
			all += beside[i].Value(frr.BFD, "show bfd peers counters json", "0", "session-down") + " " +
				beside[i].Value(frr.BGP, "show bgp neighbors json", link.Primary(routers[1-i], kernel.IPv4).String(), "connectionsDropped") + " "
		}
		return all
	}
	awaitUp := func() {
		for i, r := range routers {
			r.Await(lab.PIMNeighbor(link.Name, link.Primary(routers[1-i], kernel.IPv4))+"/bfd-state", "up")
		}
	}
	awaitUp()
	before := drops()
	for _, end := range []func(){routers[0].Kill, routers[0].Stop} {
		end()
		routers[0].Start()
		awaitUp()
	}
	if after := drops(); after != before || len(strings.Fields(after)) != 4 {
		t.Errorf("the drops of BFD and BGP on each router went from %s to %s", before, after)
	}
}

func TestInteropBFDSaysWhyItCannotRun(t *testing.T) {
	t.Parallel()
	for words, flags := range map[string][]string{
		"another BFD daemon has the port": {"--bfd", "builtin"},
		"zebra is not running":            {"--bfd", "frr"},
	} {
		l := lab.New(t)
		r, other := l.Router("r1", flags...), l.Router("r2")
		link := l.Segment(r, other)
		netlabtest.Must(t, r.Do(func() error {
			holder, err := net.ListenPacket("udp4", ":3784")
			if err == nil {
				t.Cleanup(func() { netlabtest.Must(t, holder.Close()) })
			}
			return err
		}))
		r.Enable(lab.Multicast{Interface: rareHellos})
		other.Enable(lab.Multicast{Interface: rareHellos})
		path := bfdSession(link.Name, link.Primary(other, kernel.IPv4)) + "/socket-error"
		r.AwaitLeaves(path, words, func(map[string]string) bool { return strings.Contains(r.Value(path), words) })
		r.AwaitLog(words)
		if answer := operate(t, r).run("why 10.9.9.9 232.1.1.1").stdout; !strings.Contains(answer, words) {
			t.Errorf("why lacks %q:\n%s", words, answer)
		}
	}
}
