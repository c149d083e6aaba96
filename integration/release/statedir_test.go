//go:build release

package release_test

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"mcastd/integration/lab"
	"mcastd/internal/launch"
	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
)

// contained returns the path of the first part of one JSON value that another lacks, or "" if there is none.
// A later version may add members to an object, since it has more defaults.
func contained(path string, part, whole any) string {
	switch part := part.(type) {
	case map[string]any:
		members, ok := whole.(map[string]any)
		if !ok {
			return path
		}
		for name, member := range part {
			if lost := contained(path+"/"+name, member, members[name]); lost != "" {
				return lost
			}
		}
	case []any:
		elements, _ := whole.([]any)
		if len(elements) != len(part) {
			return path
		}
		for i, element := range part {
			if lost := contained(fmt.Sprintf("%s[%d]", path, i), element, elements[i]); lost != "" {
				return lost
			}
		}
	default:
		if !reflect.DeepEqual(part, whole) {
			return path
		}
	}
	return ""
}

func (o operator) config() (config any) {
	o.t.Helper()
	netlabtest.Must(o.t, json.Unmarshal(o.run("show config"), &config))
	return config
}

// keptFiles returns the contents of the certificates, keys and backups in a state directory.
func keptFiles(t *testing.T, folder string) map[string]any {
	t.Helper()
	files := map[string]any{}
	for _, pattern := range []string{"tls/*", "backups/*"} {
		names, err := fs.Glob(os.DirFS(folder), pattern)
		if err != nil || len(names) == 0 {
			t.Fatalf("the state directory has no %s: %v", pattern, err)
		}
		for _, name := range names {
			content, err := os.ReadFile(filepath.Join(folder, name))
			netlabtest.Must(t, err)
			files[name] = string(content)
		}
	}
	return files
}

func TestStateDirectoryOpensWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		l := lab.New(t)
		r := l.StoppedRouter("r")
		// Each of these has a key of testdata/router.yaml. No reader sees a key, so only a session can show that it is intact.
		peers := map[string]*lab.Router{"the-peer's-key": l.StoppedRouter("a"), "the-chain's-key": l.StoppedRouter("b"), "hex": l.StoppedRouter("c")}
		lan := l.Segment(r, peers["the-peer's-key"], peers["the-chain's-key"], peers["hex"])
		launchWith := func(daemon version, flags ...string) {
			r.Program, r.Flags = daemon.program(t, "mcastd"), flags
			r.Launch()
			netlabtest.Must(t, r.Process.AwaitPort(netlabtest.Context(t), launch.Address))
		}
		folder := t.TempDir()
		write := func(name, text string) string {
			netlabtest.Must(t, os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600))
			return filepath.Join(folder, name)
		}
		describe := func(text string) string {
			return write("note.yaml", "interfaces: {interface: [{name: lo, type: softwareLoopback, description: "+text+"}]}")
		}

		// The release leaves a backup, an import, a later change, a user and a commit that nobody has confirmed.
		admin := operator{t, release, r, []string{"--state-dir", r.StateDir}}
		users, password := filepath.Join(folder, "users"), write("password", "correct horse battery")
		admin.run("user add alice --users %s --password-file %s", users, password)
		flags := []string{"--config", "testdata/router.yaml", "--users", users}
		launchWith(release)
		admin.run("apply %s", describe("backed up"))
		r.Stop()
		launchWith(release, flags...)
		admin.run("apply --merge %s", describe("changed since the import"))
		config := admin.config()
		admin.run("apply --confirm-within 1h %s", describe("on trial"))
		r.Kill()
		files := keptFiles(t, r.StateDir)

		// The second start reads what our daemon has saved.
		alice := operator{t, release, r, []string{"--tls-ca", filepath.Join(r.StateDir, "tls", "ca.pem"), "-u", "alice", "--password-file", password}}
		for start := range 2 {
			if start > 0 {
				admin.run("apply --merge %s", describe("changed again"))
				admin.run("apply --merge %s", describe("changed since the import"))
				r.Stop()
			}
			launchWith(current, flags...)
			for _, o := range []operator{admin, alice} {
				if lost := contained("", config, o.config()); lost != "" {
					t.Fatalf("start %d: the configuration differs at %s", start, lost)
				}
			}
		}
		if lost := contained("", files, keptFiles(t, r.StateDir)); lost != "" {
			t.Errorf("%s has changed", lost)
		}
		if !strings.Contains(r.Log(), "rolled back") {
			t.Error("the log does not say that the commit was rolled back")
		}
		address := lan.Address(r, kernel.IPv4)
		for key, peer := range peers {
			release.start(t, peer)
			peer.Peer(lan.Name, address)
			peer.Update(lab.MSDPPeer(address)+"/authentication", `{"key": %q, "crypto-algorithm": "md5"}`, key)
		}
		for _, peer := range peers {
			peer.Await(lab.MSDPPeer(address)+"/session-state", "established")
		}
	})
}
