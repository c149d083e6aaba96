package integration_test

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"mcastd/integration/lab"
	"mcastd/kernel"
	"mcastd/kernel/netlab/traffic"
)

// memoryCap is for a daemon's peak resident memory, in KiB. An idle daemon takes under half of it.
const memoryCap = 96 << 10

// site is a router with something to lose: a stream in each family, and PIM, BFD and MSDP sessions with
// the router upstream. Trouble comes from a host on a link of its own.
type site struct {
	t                       *testing.T
	lab                     *lab.Lab
	noisy, source, receiver *lab.Node
	upstream, router        *lab.Router
	noise, core, edge       *lab.Segment
	members                 []*traffic.Receiver
	streams                 uint8
}

func newSite(t *testing.T, flags ...string) *site {
	t.Helper()
	l := lab.New(t)
	s := &site{t: t, lab: l, noisy: l.Host("noisy"), source: l.Host("source"), receiver: l.Host("receiver")}
	s.upstream, s.router = l.Router("upstream"), l.Router("router", flags...)
	l.Segment(s.source, s.upstream)
	s.core, s.edge, s.noise = l.Segment(s.upstream, s.router), l.Segment(s.router, s.receiver), l.Segment(s.noisy, s.router)
	l.Route()
	for _, ends := range s.ends() {
		r, peer := ends[0], s.core.Address(ends[1], kernel.IPv4)
		r.Enable(lab.Multicast{RP: s.upstream})
		r.Update(lab.PIMInterface(s.core.Name, kernel.IPv4)+"/bfd", `{"enabled": true, "local-multiplier": 30}`)
		r.Peer(s.core.Name, peer)
		r.Update(lab.MSDPPeer(peer)+"/timer", `{"keepalive-interval": 1, "holdtime-interval": 30}`)
	}
	for _, ends := range s.ends() {
		r, peer := ends[0], s.core.Address(ends[1], kernel.IPv4)
		r.AwaitNeighbors()
		r.Await(lab.PIMNeighbor(s.core.Name, peer)+"/bfd-state", "up")
		r.Await(lab.MSDPPeer(peer)+"/session-state", "established")
	}
	s.members = s.expectNewStreams()
	return s
}

// ends lists each router with the other.
func (s *site) ends() [2][2]*lab.Router {
	return [2][2]*lab.Router{{s.router, s.upstream}, {s.upstream, s.router}}
}

// expectNewStreams requires that a source-specific stream can be started and joined in each family.
func (s *site) expectNewStreams() (members []*traffic.Receiver) {
	s.t.Helper()
	s.streams++
	for _, family := range kernel.Families {
		group := lab.SSMGroup(family, s.streams)
		members = append(members, s.receiver.Receive(group, s.source.Address(family)))
		s.source.Send(traffic.Stream{Group: group, Rate: 20})
	}
	for family, member := range members {
		s.lab.Expect(member, s.source.Address(kernel.Family(family)), 1)
	}
	return members
}

// expectUnharmed requires that the first streams and every session go on, and never had a break.
func (s *site) expectUnharmed() {
	s.t.Helper()
	for family, member := range s.members {
		if tally := s.lab.Expect(member, s.source.Address(kernel.Family(family)), 2); tally.Lost != 0 || tally.Duplicated != 0 {
			s.t.Errorf("the %v stream got %+v", kernel.Family(family), tally)
		}
	}
	for _, ends := range s.ends() {
		r, peer := ends[0], lab.MSDPPeer(s.core.Address(ends[1], kernel.IPv4))
		awaitAbove(r, peer+"/statistics/received/keepalive", counter(s.t, r, peer+"/statistics/received/keepalive"))
		if resets := counter(s.t, r, peer+"/reset-count"); resets != 0 {
			s.t.Errorf("%s reset its MSDP session %d times", r.Name, resets)
		}
		for line := range strings.Lines(r.Log()) {
			if strings.Contains(line, ` down"`) && strings.Contains(line, "interface="+s.core.Name) {
				s.t.Errorf("%s logged %s", r.Name, line)
			}
		}
	}
	expectUnderMemoryCap(s.t, s.router)
}

func processFile(r *lab.Router, name string) string {
	return fmt.Sprintf("/proc/%d/%s", r.Process.PID(), name)
}

func expectUnderMemoryCap(t *testing.T, r *lab.Router) {
	t.Helper()
	peak := figure(t, string(readBytes(t, processFile(r, "status"))), "VmHWM:")
	if t.Logf("%s's memory peaked at %.0f KiB", r.Name, peak); peak > memoryCap {
		t.Errorf("that is over the cap of %d KiB", memoryCap)
	}
}

func counter(t *testing.T, r *lab.Router, path string) int {
	t.Helper()
	value, err := strconv.Atoi(r.Value(path))
	if err != nil {
		t.Fatalf("%s: %s: %v", r.Name, path, err)
	}
	return value
}

// awaitAbove waits until the leaf at a path is a number above the floor.
func awaitAbove(r *lab.Router, path string, floor int) {
	r.AwaitLeaves(path, fmt.Sprint("more than ", floor), func(leaves map[string]string) bool {
		for _, text := range leaves {
			value, err := strconv.Atoi(text)
			return err == nil && value > floor
		}
		return false
	})
}

func expectLogged(t *testing.T, r *lab.Router, words string, times int) {
	t.Helper()
	if got := strings.Count(r.AwaitLogCount(words, times), words); got != times {
		t.Errorf("%s logged %q %d times, not %d", r.Name, words, got, times)
	}
}

func pimDrops(family kernel.Family, cause string) string {
	return lab.PIMFamily(family) + "/statistics/dropped/" + cause
}

// awaitJoined joins a source-specific group, and waits until the router has a route for it.
func awaitJoined(host *lab.Node, r *lab.Router, source, group netip.Addr) *traffic.Receiver {
	member := host.Receive(group, source)
	r.AwaitPresent(lab.SourceRoute(source, group))
	return member
}
