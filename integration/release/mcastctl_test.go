//go:build release

package release_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mcastd/integration/lab"
	"mcastd/internal/launch"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
)

// operator runs one version's mcastctl on a router.
type operator struct {
	t       *testing.T
	version version
	router  *lab.Router
	login   []string
}

// try runs a command, whose words hold no spaces, with --json. The answer "no" is not an error.
func (o operator) try(line string) ([]byte, error) {
	o.t.Helper()
	program := o.version.program(o.t, "mcastctl")
	command := exec.CommandContext(netlabtest.Context(o.t), program, slices.Concat(o.login, []string{"--json"}, strings.Fields(line))...)
	var stdout, stderr bytes.Buffer
	command.Env, command.Stdout, command.Stderr = []string{}, &stdout, &stderr
	netlabtest.Must(o.t, o.router.Namespace.Start(command))
	const answerIsNo = 2
	if err := command.Wait(); err != nil && command.ProcessState.ExitCode() != answerIsNo {
		return nil, fmt.Errorf("%s %s: %w\n%s", program, line, err, &stderr)
	}
	return stdout.Bytes(), nil
}

func (o operator) run(format string, arguments ...any) []byte {
	o.t.Helper()
	text, err := o.try(fmt.Sprintf(format, arguments...))
	netlabtest.Must(o.t, err)
	return text
}

// leaves calls visit with each scalar of a JSON value. The elements of an array share its path.
func leaves(path string, value any, visit func(path string, value any)) {
	switch value := value.(type) {
	case map[string]any:
		for name, member := range value {
			leaves(path+"."+name, member, visit)
		}
	case []any:
		for _, element := range value {
			leaves(path+"[]", element, visit)
		}
	default:
		visit(path, value)
	}
}

// fields returns the path and type of each scalar in a JSON text.
func fields(t *testing.T, text []byte) (found []string) {
	t.Helper()
	var value any
	if err := json.Unmarshal(text, &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	leaves("", value, func(path string, value any) { found = append(found, fmt.Sprintf("%s (%T)", path, value)) })
	slices.Sort(found)
	return slices.Compact(found)
}

// newDomains returns r2 of source - r1 - r2 - receiver, once each of its listings has an entry. The routers
// are the RPs of two domains.
func newDomains(t *testing.T, daemon version) *lab.Router {
	t.Helper()
	l := lab.New(t)
	source, r1, r2, receiver := l.Host("source"), l.StoppedRouter("r1"), l.StoppedRouter("r2"), l.Host("receiver")
	l.Segment(source, r1)
	l.Segment(r1, r2)
	l.Segment(r2, receiver)
	l.Route()
	for r, peer := range map[*lab.Router]*lab.Router{r1: r2, r2: r1} {
		daemon.start(t, r)
		r.Enable(lab.Multicast{RP: r})
		r.Peer("lo", peer.Loopback(kernel.IPv4))
	}
	r1.AwaitNeighbors()
	r2.AwaitNeighbors()
	r2.Await(lab.MSDPPeer(r1.Loopback(kernel.IPv4))+"/session-state", "established")
	asm, ssm := lab.Group(kernel.IPv4, 1), lab.SSMGroup(kernel.IPv6, 1)
	members := []*traffic.Receiver{receiver.Receive(asm), receiver.Receive(ssm, source.Address(kernel.IPv6))}
	source.Send(traffic.Stream{Group: asm})
	source.Send(traffic.Stream{Group: ssm})
	for _, family := range kernel.Families {
		receiver.Receive(lab.SSMGroup(family, 2)) // It is ignored, since it names no source.
		l.Expect(members[family], source.Address(family), 10)
	}
	return r2
}

var readings = []string{
	"show msdp peers", "show msdp sas", "show msdp rpf", "show pim interfaces", "show pim neighbors", "show pim routes",
	"show pim rps", "show pim statistics", "show igmp interfaces", "show igmp groups", "show igmp ignored", "show igmp statistics",
	"show mld interfaces", "show mld groups", "show mld ignored", "show mld statistics", "show interfaces", "show config",
	"show path /interfaces/interface[name=net2]", "why 10.0.1.1 239.1.1.1", "why 10.0.1.1 239.9.9.9", "tree 239.1.1.1 --interval 200ms",
	"version", "validate testdata/router.yaml", "apply --diff testdata/router.yaml",
}

var changes = []string{
	"clear igmp groups -g 239.9.9.9", "clear mld groups -g ff0e::9", "clear msdp sas -g 239.9.9.9", "clear msdp peer 10.255.0.2", "clear msdp peer --all",
}

// The release's mcastctl, beside its own daemon, sets the standard. Both it and ours must meet that beside our daemon.
func TestMcastctlKeepsItsOutput(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		login, router := []string{"--insecure"}, newDomains(t, current)
		standard := operator{t, release, newDomains(t, release), login}
		operators := []operator{{t, release, router, login}, {t, current, router, login}}
		for _, line := range slices.Concat(readings, changes) {
			var want []string
			netlabtest.Eventually(t, func() error {
				if want = fields(t, standard.run("%s", line)); len(want) == 0 {
					return errors.New("the release prints nothing for " + line)
				}
				return nil
			})
			for _, o := range operators {
				netlabtest.Eventually(t, func() error {
					if lost := missing(want, fields(t, o.run("%s", line))); len(lost) > 0 {
						return fmt.Errorf("%s %s has lost %q", o.version.program(t, "mcastctl"), line, lost)
					}
					return nil
				})
			}
		}
	})
}

func TestMcastctlOfTheReleaseChangesAndWatchesOurDaemon(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		r := lab.New(t).Router("r")
		o := operator{t, release, r, []string{"--insecure"}}
		const description = "/interfaces/interface[name=lo]/description"
		for _, step := range []struct{ settle, want string }{{"--cancel", ""}, {"--confirm", "the loopback"}} {
			var applied struct{ Commit string }
			netlabtest.Must(t, json.Unmarshal(o.run("apply testdata/router.yaml --confirm-within 1h"), &applied))
			o.run("apply %s %s", step.settle, applied.Commit)
			if got := r.Value(description); got != step.want {
				t.Errorf("after %s the description is %q, want %q", step.settle, got, step.want)
			}
		}

		// What it shows, it must take back.
		folder := t.TempDir()
		shown, log := filepath.Join(folder, "shown.json"), filepath.Join(folder, "watch")
		netlabtest.Must(t, os.WriteFile(shown, o.run("show config"), 0o600))
		o.run("apply %s", shown)
		o.run("apply --merge testdata/router.yaml")

		watch, err := launch.Start(launch.Spec{
			Namespace: r.Namespace, Program: release.program(t, "mcastctl"), Arguments: []string{"--insecure", "watch", "msdp"}, Log: log,
		})
		netlabtest.Must(t, err)
		defer watch.Kill()
		enabled := false
		netlabtest.Eventually(t, func() error {
			enabled = !enabled
			r.Update(lab.MSDP+"/peers/peer[address=192.0.2.9]/enabled", "%t", enabled)
			if seen := launch.Tail(log, 10); !strings.Contains(seen, "peer 192.0.2.9") {
				return errors.New("watch has printed only: " + seen)
			}
			return nil
		})
	})
}
