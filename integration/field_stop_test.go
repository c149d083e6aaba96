//go:build field

package integration_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mcastd/integration/lab"
	"mcastd/internal/need"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
)

// bridgedSite is source - r - receiver. r reaches the source through the snooping bridge br1, which is the
// querier itself, so r sends no queries there.
type bridgedSite struct {
	*lab.Lab
	t                *testing.T
	source, receiver *lab.Node
	r                *lab.Router
	members          []*traffic.Receiver
}

// The ways in which net1, r's interface towards the source, stands on the bridge.
const (
	onBridgeItself = "ip link set br1 down; ip link set br1 name net1"
	onMACVLAN      = "ip link add net1 link br1 type macvlan mode bridge"
)

func newBridgedSite(t *testing.T, stacking string, flags ...string) *bridgedSite {
	t.Helper()
	need.Tool(t, "tc")
	l := lab.New(t)
	s := &bridgedSite{Lab: l, t: t, source: l.Gateway("source"), r: l.StoppedRouter("r", flags...), receiver: l.Host("receiver")}
	in := l.Segment(s.source, s.r)
	l.Segment(s.r, s.receiver)
	s.shell(`ip link set net1 down; ip link set net1 name port; ip address flush port
		ip link add br1 type bridge mcast_querier 1 mcast_query_response_interval 10 mcast_startup_query_interval 100
		ip link set port master br1 up; ip address add fe80::99/64 dev br1 nodad; ip link set br1 up; %s; ip link set net1 up
		ip address add %v/24 dev net1; ip address add %v/64 dev net1 nodad; ip address add %v/64 dev net1 nodad`,
		stacking, in.Address(s.r, kernel.IPv4), in.Address(s.r, kernel.IPv6), in.Primary(s.r, kernel.IPv6))
	netlabtest.Must(t, s.r.AwaitUp("net1"), s.source.AwaitUp("net1"))
	for _, family := range kernel.Families {
		s.source.Send(traffic.Stream{Group: lab.SSMGroup(family, 1)})
	}
	return s
}

// run runs a program in r's namespace.
func (s *bridgedSite) run(program string, arguments ...string) (string, error) {
	var output strings.Builder
	command := exec.CommandContext(s.t.Context(), program, arguments...)
	command.Stdout, command.Stderr = &output, &output
	err := s.r.Namespace.Start(command)
	if err == nil {
		err = command.Wait()
	}
	return output.String(), err
}

func (s *bridgedSite) shell(format string, arguments ...any) string {
	s.t.Helper()
	output, err := s.run("sh", "-ec", fmt.Sprintf(format, arguments...))
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", format, err, output)
	}
	return output
}

// configure returns once both streams flow to a new receiver.
func (s *bridgedSite) configure(graceful bool) {
	s.t.Helper()
	s.r.Enable(lab.Multicast{})
	s.setGraceful(graceful)
	s.join()
}

func (s *bridgedSite) join() {
	s.t.Helper()
	for _, member := range s.members {
		netlabtest.Must(s.t, member.Close())
	}
	s.members = nil
	for _, family := range kernel.Families {
		s.members = append(s.members, s.receiver.Receive(lab.SSMGroup(family, 1), s.source.Address(family)))
	}
	s.expectStreams(1)
}

func (s *bridgedSite) setGraceful(enabled bool) {
	s.t.Helper()
	s.r.Update(lab.PIM+"/graceful-restart", `{"enabled": %v, "duration": 60}`, enabled)
}

func (s *bridgedSite) expectStreams(packets uint64) {
	s.t.Helper()
	for _, family := range kernel.Families {
		if tally := s.Expect(s.members[family], s.source.Address(family), packets); tally.Lost+tally.Duplicated > 0 {
			s.t.Fatalf("%v: %+v", family, tally)
		}
	}
}

// awaitSilence waits until neither stream has brought a packet for 25 of its intervals.
func (s *bridgedSite) awaitSilence() {
	s.t.Helper()
	for _, family := range kernel.Families {
		netlabtest.Eventually(s.t, func() error {
			if time.Since(s.members[family].Tallies()[s.source.Address(family)].LastAt) < time.Second/2 {
				return fmt.Errorf("the %v stream still flows", family)
			}
			return nil
		})
	}
}

// awaitRouterSetting waits for the first mcast_router in a command's output to have a value.
func (s *bridgedSite) awaitRouterSetting(command string, want int) {
	s.t.Helper()
	netlabtest.Eventually(s.t, func() error {
		output := s.shell("%s", command)
		if _, rest, _ := strings.Cut(output, "mcast_router "); !strings.HasPrefix(rest, strconv.Itoa(want)) {
			return fmt.Errorf("want mcast_router %d in:\n%s", want, output)
		}
		return nil
	})
}

// keepers returns the ids of the keepers in r's namespace.
func (s *bridgedSite) keepers() (ids []int) {
	var own string
	netlabtest.Must(s.t, s.r.Do(func() (err error) { own, err = os.Readlink("/proc/thread-self/ns/net"); return err }))
	folders, _ := filepath.Glob("/proc/[0-9]*") // The pattern is sound.
	for _, folder := range folders {
		namespace, _ := os.Readlink(folder + "/ns/net") // A process may end meanwhile.
		if command, _ := os.ReadFile(folder + "/cmdline"); namespace == own && strings.Contains(string(command), "-keeper\x00") {
			id, _ := strconv.Atoi(filepath.Base(folder))
			ids = append(ids, id)
		}
	}
	return ids
}

var runningTimers = regexp.MustCompile(`\w+_timer +[\d.]+`)

// hostState is all that mcastd could have changed on r, as the host's own tools show it.
func (s *bridgedSite) hostState() []string {
	s.t.Helper()
	state := s.shell(`ip -d address; tc qdisc; for link in net1 net2; do tc filter show dev $link ingress; tc filter show dev $link egress; done
		grep -rs . /proc/sys/net/ipv[46]/conf /proc/net/ip_mr_vif /proc/net/ip6_mr_vif || true`)
	// Linux reports a new link that is running as UNKNOWN, until its link watcher has got round to it.
	state = strings.ReplaceAll(state, "state UNKNOWN", "state UP")
	return strings.Split(runningTimers.ReplaceAllString(state, "")+fmt.Sprint("keepers: ", s.keepers()), "\n")
}

func (s *bridgedSite) expectHostState(want []string, after string) {
	s.t.Helper()
	netlabtest.Eventually(s.t, func() error {
		if diff := cmp.Diff(want, s.hostState()); diff != "" {
			return fmt.Errorf("the host after %s (-before +now):\n%s", after, diff)
		}
		return nil
	})
	s.awaitSilence()
}

func (s *bridgedSite) cleanup() (string, error) {
	return s.run(lab.Binary(s.t, "mcastd"), "--cleanup", "--state-dir", s.r.StateDir)
}

func (s *bridgedSite) expectCleanupRefused() {
	s.t.Helper()
	var exit *exec.ExitError
	if output, err := s.cleanup(); !errors.As(err, &exit) || exit.ExitCode() != 1 || !strings.Contains(output, "stop it first") {
		s.t.Fatalf("--cleanup beside a daemon ended with %v:\n%s", err, output)
	}
}

// maintainerScript runs one of the package's scripts, with a systemctl that does nothing.
func (s *bridgedSite) maintainerScript(name, action string) {
	s.t.Helper()
	tools := s.t.TempDir()
	netlabtest.Must(s.t, os.Symlink(need.Tool(s.t, "true"), tools+"/systemctl"), os.Symlink(lab.Binary(s.t, "mcastd"), tools+"/mcastd"))
	s.shell("PATH=%q /bin/sh ../packaging/debian/%s %s", tools, name, action)
}

// endings are the ways in which a router stops forwarding. Each starts with a running daemon and no configuration.
var endings = map[string]func(*bridgedSite){
	"a clean stop": func(s *bridgedSite) {
		s.configure(false)
		s.r.Stop()
	},
	"a graceful stop, a crash and a clean stop": func(s *bridgedSite) {
		s.configure(true)
		for _, stop := range []func(){s.r.Stop, s.r.Kill} {
			stop()
			s.awaitRouterSetting("ip -d link show type bridge", 2)
			s.expectStreams(10)
			s.r.Start()
			s.r.Await(lab.PIMFamily(kernel.IPv6)+"/status/restarting", true)
		}
		s.expectStreams(10)
		s.setGraceful(false)
		s.r.Stop()
	},
	"static routes, a graceful stop and a clean one": func(s *bridgedSite) {
		const route = `{"name": "%[1]v", "group": "%[1]v", "incoming-interface": "net1", "outgoing-interface": ["net2"]}`
		s.r.Update("/interfaces", `{"interface": [
			{"name": "net1", "type": "iana-if-type:bridge"}, {"name": "net2", "type": "iana-if-type:ethernetCsmacd"}]}`)
		s.r.Update("/routing/multicast", `{"graceful-restart": {"enabled": true}, "static-routes": {"route": [%s, %s]}}`,
			fmt.Sprintf(route, lab.SSMGroup(kernel.IPv4, 1)), fmt.Sprintf(route, lab.SSMGroup(kernel.IPv6, 1)))
		s.join()
		s.r.Stop()
		s.awaitRouterSetting("ip -d link show type bridge", 2)
		s.expectStreams(10)
		s.r.Start()
		s.r.Delete("/routing/multicast/graceful-restart")
		s.r.Stop()
	},
	"a start that fails, and one that deletes the protocols": func(s *bridgedSite) {
		s.configure(true)
		s.r.Stop()
		if output, err := s.run(lab.Binary(s.t, "mcastd"), "--state-dir", s.r.StateDir, "--listen", "127.0.0.1:99999"); err == nil {
			s.t.Fatalf("the daemon did not fail:\n%s", output)
		}
		s.awaitRouterSetting("ip -d link show type bridge", 2)
		s.expectStreams(10)
		s.r.Start()
		s.r.Delete("/routing")
	},
	"deleting the protocols": func(s *bridgedSite) {
		s.configure(true)
		s.r.Delete("/routing")
	},
	"a crash and a start with no configuration": func(s *bridgedSite) {
		s.configure(true)
		s.r.Kill()
		netlabtest.Must(s.t, os.RemoveAll(s.r.StateDir))
		s.r.Start()
	},
	"a crash without graceful restart, a start and a stop": func(s *bridgedSite) {
		s.configure(false)
		s.r.Kill()
		s.r.Start()
		s.configure(false)
		s.r.Stop()
	},
	"a crash and --cleanup": func(s *bridgedSite) {
		s.expectCleanupRefused()
		s.configure(true)
		s.expectCleanupRefused()
		s.r.Kill()
		s.expectStreams(10)
		for range 2 {
			if output, err := s.cleanup(); err != nil {
				s.t.Fatalf("--cleanup ended with %v:\n%s", err, output)
			}
		}
	},
	"an upgrade of the package and its removal": func(s *bridgedSite) {
		s.configure(true)
		s.r.Stop()
		s.maintainerScript("prerm", "upgrade 2")
		s.maintainerScript("postrm", "upgrade 2")
		s.expectStreams(10)
		s.maintainerScript("prerm", "remove")
		s.maintainerScript("postrm", "remove")
		s.maintainerScript("postrm", "purge")
	},
}

func (s *bridgedSite) expectNothingLeftBy(ending string) {
	s.t.Helper()
	before := s.hostState()
	s.r.Start()
	endings[ending](s)
	s.expectHostState(before, ending)
}

func TestFieldEachEndingLeavesTheHostAsItWas(t *testing.T) {
	t.Parallel()
	for ending := range endings {
		t.Run(ending, func(t *testing.T) {
			t.Parallel()
			newBridgedSite(t, onBridgeItself).expectNothingLeftBy(ending)
		})
	}
}

func TestFieldBridgeBelowIsKeptAMulticastRouterUnlessTheOperatorChose(t *testing.T) {
	t.Parallel()
	const show, set = "ip -d link show br1", "ip link set br1 type bridge mcast_router %d"
	s := newBridgedSite(t, onMACVLAN)
	s.r.Start()
	s.configure(false)
	s.awaitRouterSetting(show, 2)
	s.shell(set, 1)
	s.awaitRouterSetting(show, 2)
	s.r.AwaitLog("mcast_router was reset")

	s.shell(set, 0)
	s.r.AwaitLog("mcast_router is 0")
	s.r.Delete("/routing")
	s.awaitRouterSetting(show, 0)

	s.shell(set, 2)
	s.configure(false)
	s.r.Stop()
	s.awaitRouterSetting(show, 2)
	if link := s.shell(show); strings.Contains(link, "altname") {
		t.Errorf("the bridge is still marked:\n%s", link)
	}
}
