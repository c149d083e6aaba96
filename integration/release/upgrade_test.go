//go:build release

package release_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"mcastd/integration/lab"
	"mcastd/internal/need"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
)

// line is source - first - last - receiver, with BFD and graceful restart. In each family a stream of each
// mode crosses it. The first router is the RP.
type line struct {
	*lab.Lab
	t           *testing.T
	plane       string
	rate        int
	source      *lab.Node
	first, last *lab.Router
	core        *lab.Segment
	receivers   map[netip.Addr]*traffic.Receiver
}

func newLine(t *testing.T, daemon version, plane string, rate int) *line {
	t.Helper()
	l := lab.New(t)
	x := &line{Lab: l, t: t, plane: plane, rate: rate, source: l.Host("source"), receivers: map[netip.Addr]*traffic.Receiver{}}
	x.first, x.last = l.StoppedRouter("first", "--dataplane", plane), l.StoppedRouter("last", "--dataplane", plane)
	host := l.Host("receiver")
	l.Segment(x.source, x.first)
	x.core = l.Segment(x.first, x.last)
	l.Segment(x.last, host)
	l.Route()
	for _, r := range x.routers() {
		daemon.start(t, r)
		x.configure(r)
	}
	x.awaitSessions()

	for _, family := range kernel.Families {
		sparse, bidir, dense, ssm := lab.Group(family, 1), lab.Group(family, 2), lab.Group(family, 3), lab.SSMGroup(family, 1)
		x.receivers[ssm] = host.Receive(ssm, x.source.Address(family))
		for _, group := range []netip.Addr{sparse, bidir, dense} {
			x.receivers[group] = host.Receive(group)
		}
	}
	for group := range x.receivers {
		x.source.Send(traffic.Stream{Group: group, Rate: rate})
	}
	x.advance()
	for _, family := range kernel.Families {
		for i, mode := range []string{"asm", "bidir", "dm"} {
			x.last.Await(lab.Routes(lab.Group(family, uint8(i+1)))+"/mode", "ietf-pim-base:pim-"+mode)
		}
	}
	return x
}

func (x *line) routers() []*lab.Router { return []*lab.Router{x.first, x.last} }

func (x *line) configure(r *lab.Router) {
	r.Enable(lab.Multicast{Interface: `"hello-interval": 1, "hello-holdtime": 60, "ietf-pim-sm:sm": {}, "ietf-pim-dm:dm": {}, "ietf-pim-bidir:bidir": {},
		"bfd": {"enabled": true, "local-multiplier": 20, "min-interval": 500000}`})
	r.Update(lab.PIM+"/graceful-restart", `{"enabled": true, "duration": 10}`)
	for _, family := range kernel.Families {
		sparse, bidir := lab.Group(family, 1), lab.Group(family, 2)
		for _, group := range []netip.Addr{sparse, bidir} {
			r.Update("/acls", `{"acl": [{"name": "%[1]v", "type": "%[2]v-acl-type", "aces": {"ace": [{"name": "group",
				"matches": {"%[2]v": {"destination-%[2]v-network": "%[1]v/%[3]d"}}, "actions": {"forwarding": "accept"}}]}}]}`,
				group, family, group.BitLen())
		}
		r.Update(lab.PIMFamily(family), `{"dm": {}, "bidir": {}, "rp": {"static-rp": {"%v-rp": [
			{"rp-address": "%v", "sm": {"policy-name": "%v"}}, {"rp-address": "%v", "bidir": {"policy-name": "%v"}}]}}}`,
			family, x.first.Loopback(family), sparse, x.first.Address(family), bidir)
	}
}

// awaitSessions waits until BFD is up, and each router's keeper can speak for it after a crash.
func (x *line) awaitSessions() {
	for r, other := range map[*lab.Router]*lab.Router{x.first: x.last, x.last: x.first} {
		for _, family := range kernel.Families {
			neighbor := x.core.Primary(other, family)
			r.Await(lab.PIMNeighbor(x.core.Name, neighbor)+"/bfd-state", "up")
			r.Await(fmt.Sprintf("%s/bfd/session[interface=%s][address=%v]/survives-crash", lab.Protocols, x.core.Name, neighbor), true)
		}
	}
}

// advance waits for a fifth of a second of each stream, and returns the tallies.
func (x *line) advance() map[netip.Addr]traffic.Tally {
	x.t.Helper()
	tallies := map[netip.Addr]traffic.Tally{}
	for group, receiver := range x.receivers {
		tallies[group] = receiver.Tallies()[x.source.Address(kernel.FamilyOf(group))]
	}
	for group, receiver := range x.receivers {
		tally, err := receiver.Await(netlabtest.Context(x.t), x.source.Address(kernel.FamilyOf(group)), tallies[group].Received+uint64(x.rate/5))
		if err != nil {
			x.t.Fatalf("%v has stopped: %v", group, err)
		}
		tallies[group] = tally
	}
	return tallies
}

// undisturbed fails the test if a stream loses or doubles a packet during a step.
func (x *line) undisturbed(what string, step func()) {
	x.t.Helper()
	before := x.advance()
	step()
	// A packet that another core still holds counts as lost until it comes, so a gap gets some time to close.
	var faults []string
	for range 10 {
		faults = nil
		for group, after := range x.advance() {
			if was := before[group]; after.Lost > was.Lost || after.Duplicated > was.Duplicated {
				faults = append(faults, fmt.Sprintf("%v lost %d and doubled %d", group, int64(after.Lost-was.Lost), after.Duplicated-was.Duplicated))
			}
		}
		if faults == nil {
			return
		}
	}
	x.t.Errorf("%s: %s", what, strings.Join(faults, "; "))
}

func adoption(family kernel.Family) string {
	return fmt.Sprintf("/routing/multicast/forwarding/address-family[address-family=ietf-routing:%v]/adoption", family)
}

// restart ends a router's daemon, and starts ours. The plane's counters must go on.
func (x *line) restart(r *lab.Router, end func()) {
	x.t.Helper()
	before := x.counted(r)
	end()
	x.advance()
	current.start(x.t, r)
	for _, family := range kernel.Families {
		r.Await(lab.PIMFamily(family)+"/status/restarting", true)
		r.AwaitPresent(adoption(family) + "/outcome")
		if r.Value(adoption(family)+"/outcome") == "discarded" {
			x.t.Errorf("%s has not adopted its %v entries: %s", r.Name, family, r.Value(adoption(family)+"/reason"))
		}
	}
	for family, after := range x.counted(r) {
		if after < before[family] {
			x.t.Errorf("%s had counted %d packets of a route, and now has %d", r.Name, before[family], after)
		}
	}
	x.awaitSessions()
}

// counted returns the packets of the source-specific route of each family.
func (x *line) counted(r *lab.Router) (packets [len(kernel.Families)]uint64) {
	for _, family := range kernel.Families {
		path := lab.SourceRoute(x.source.Address(family), lab.SSMGroup(family, 1)) + "/packets"
		r.AwaitLeaves(path, "a count", func(leaves map[string]string) bool {
			for _, text := range leaves {
				packets[family], _ = strconv.ParseUint(text, 10, 64)
			}
			return packets[family] > 0
		})
	}
	return packets
}

func (x *line) awaitEndOfRestart() {
	for _, r := range x.routers() {
		for _, family := range kernel.Families {
			r.Await(lab.PIMFamily(family)+"/status/restarting", false)
		}
	}
}

// processes returns the program of each process in a router's namespace, by the process's name.
func processes(t *testing.T, r *lab.Router) map[string]string {
	t.Helper()
	var namespace string
	netlabtest.Must(t, r.Do(func() (err error) {
		namespace, err = os.Readlink("/proc/thread-self/ns/net")
		return err
	}))
	folders, err := filepath.Glob("/proc/[0-9]*")
	netlabtest.Must(t, err)
	programs := map[string]string{}
	for _, folder := range folders {
		// A process may end while it is read.
		if link, _ := os.Readlink(folder + "/ns/net"); link == namespace && folder != "/proc/"+strconv.Itoa(os.Getpid()) {
			name, _ := os.ReadFile(folder + "/comm")
			programs[strings.TrimSpace(string(name))], _ = os.Readlink(folder + "/exe")
		}
	}
	return programs
}

func (x *line) requireKeepers(r *lab.Router, release version) {
	x.t.Helper()
	names := []string{"bfd-keeper"}
	if x.plane == "kernel" {
		names = append(names, "mroute-keeper")
	}
	want, err := filepath.EvalSymlinks(release.program(x.t, "mcastd"))
	netlabtest.Must(x.t, err)
	running := processes(x.t, r)
	for _, name := range names {
		if running[name] != want {
			x.t.Fatalf("%s does not run the release's %s, but %v", r.Name, name, running)
		}
	}
}

// stopForGood checks that a stop without graceful restart ends every keeper, of whichever version.
func (x *line) stopForGood() {
	x.t.Helper()
	for _, r := range x.routers() {
		r.Update(lab.PIM+"/graceful-restart/enabled", "false")
		r.Stop()
		netlabtest.Eventually(x.t, func() error {
			if left := processes(x.t, r); len(left) > 0 {
				return fmt.Errorf("%s still runs %v", r.Name, left)
			}
			return nil
		})
	}
}

func upgradeUnderTraffic(t *testing.T, release version, plane string, rate int) {
	t.Helper()
	x := newLine(t, release, plane, rate)
	for _, r := range x.routers() {
		x.requireKeepers(r, release)
	}
	x.undisturbed("upgrading the first hop after SIGTERM", func() { x.restart(x.first, x.first.Stop) })
	// A restarted BIDIR router joins only once it is DF again, which the short duration here leaves no time for
	// if both restart together.
	x.undisturbed("ending the first hop's restart", x.awaitEndOfRestart)
	x.undisturbed("upgrading the last hop after kill -9", func() { x.restart(x.last, x.last.Kill) })
	x.undisturbed("ending the last hop's restart", x.awaitEndOfRestart)
	// What was adopted from the release must be fit to adopt again.
	x.undisturbed("a crash after the upgrade", func() { x.restart(x.first, x.first.Kill) })
	for _, r := range x.routers() {
		if strings.Contains(r.Log(), "BFD session failed") {
			t.Errorf("BFD on %s has dropped the neighbour", r.Name)
		}
	}
	x.stopForGood()
}

// A release may be unable to adopt what a later daemon left, so a gap is allowed. Every stream must come
// back, with each packet once.
func downgradeUnderTraffic(t *testing.T, release version, plane string, rate int) {
	t.Helper()
	x := newLine(t, current, plane, rate)
	x.last.Stop()
	release.start(t, x.last)
	x.awaitSessions()
	x.awaitEndOfRestart()
	x.undisturbed("after the downgrade", func() { x.advance() })
	x.undisturbed("upgrading again", func() { x.restart(x.last, x.last.Stop) })
	x.stopForGood()
}

func TestUpgradeLosesAndDoublesNothing(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		upgradeUnderTraffic(t, release, "ebpf", 200)
	})
}

func TestDowngradeRecovers(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		downgradeUnderTraffic(t, release, "ebpf", 50)
	})
}

// Without CAP_SYS_ADMIN a daemon cannot open the maps that an earlier one left.
func TestUpgradeThatCannotAdoptSaysSoAndRecovers(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		confined := filepath.Join(t.TempDir(), "mcastd")
		script := fmt.Sprintf("#!/bin/sh\nexec %q --bounding-set -sys_admin %q \"$@\"\n", need.Tool(t, "setpriv"), current.program(t, "mcastd"))
		netlabtest.Must(t, os.WriteFile(confined, []byte(script), 0o700))
		x := newLine(t, release, "ebpf", 50)
		x.last.Kill()
		x.last.Program = confined
		x.last.Start()
		x.last.AwaitLog("cannot adopt")
		for _, family := range kernel.Families {
			x.last.Await(adoption(family)+"/outcome", "discarded")
			if reason := x.last.Value(adoption(family) + "/reason"); !strings.Contains(reason, "CAP_SYS_ADMIN") {
				t.Errorf("the reason is %q", reason)
			}
		}
		x.awaitSessions()
		x.awaitEndOfRestart()
		x.undisturbed("after the fresh start", func() { x.advance() })
		x.stopForGood()
	})
}
