package integration_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"golang.org/x/text/encoding/unicode"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"mcastd/integration/lab"
	"mcastd/internal/client"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/server/statedir/disktest"
)

// The tests of what is stored follow one leaf, the note.
const (
	notedLink = "/interfaces/interface[name=eth1]"
	notePath  = notedLink + "/description"
	notedYAML = "interfaces:\n  interface:\n    - name: eth1\n      type: ethernetCsmacd\n      description: %s\n"
)

func noteJSON(note string) []byte {
	return fmt.Appendf(nil, `{"type": "iana-if-type:ethernetCsmacd", "description": %q}`, note)
}

func setNote(r *lab.Router, note string) { r.Update(notedLink, "%s", noteJSON(note)) }

func expectNote(t *testing.T, r *lab.Router, want string) {
	t.Helper()
	if got := r.Value(notePath); got != want {
		t.Fatalf("the description is %q, want %q", got, want)
	}
}

func readBytes(t *testing.T, path ...string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	netlabtest.Must(t, err)
	return content
}

func expectWords(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("want %q in:\n%s", word, text)
		}
	}
}

func TestAcknowledgedSetSurvivesKill(t *testing.T) {
	t.Parallel()
	r := lab.New(t).Router("r")
	next := 0
	for round := range 5 {
		// The kill comes at a different point of a Set each time.
		process, count := r.Process, 0
		for ; r.Client.Update(netlabtest.Context(t), notedLink, noteJSON(fmt.Sprint(next))) == nil; next++ {
			if count++; count == 2 {
				time.AfterFunc(time.Duration(round)*700*time.Microsecond, process.Kill)
			}
		}
		r.Kill()
		r.Start()
		// The Set that got no answer may have been stored or not.
		if got, err := strconv.Atoi(r.Value(notePath)); err != nil || count < 2 || got != next-1 && got != next {
			t.Fatalf("Set %d was acknowledged, and the restart has %q", next-1, r.Value(notePath))
		}
	}
}

func TestFullDiskFailsTheSetAndChangesNothing(t *testing.T) {
	t.Parallel()
	disk := disktest.Mount(t)
	r := lab.New(t).StoppedRouter("r")
	r.StateDir = filepath.Join(disk, "state")
	r.Start()
	setNote(r, "before")
	free := disktest.Fill(t, disk)

	err := r.Client.Update(netlabtest.Context(t), notedLink, noteJSON("after"))
	if status.Code(err) != codes.ResourceExhausted {
		t.Fatalf("the Set returned %v", err)
	}
	expectWords(t, err.Error(), "nothing was changed", "no space left")
	expectNote(t, r, "before")
	r.Kill()
	r.Start()
	expectNote(t, r, "before")

	free()
	setNote(r, "after")
	expectNote(t, r, "after")
}

func TestStateFileThatCannotBeTrustedStopsTheDaemonAndIsKept(t *testing.T) {
	t.Parallel()
	r := lab.New(t).Router("r")
	setNote(r, "original")
	r.Stop()
	file := filepath.Join(r.StateDir, "config.json")
	good := readBytes(t, file)
	// Not even a file to import may overwrite it.
	importable := filepath.Join(t.TempDir(), "mcastd.yaml")
	netlabtest.Must(t, os.WriteFile(importable, []byte("{}"), 0o600))
	r.Flags = append(r.Flags, "--config", importable)
	for want, content := range map[string][]byte{
		"is damaged (unexpected end":      good[:len(good)/2],
		"is damaged (its checksum":        bytes.Replace(good, []byte("original"), []byte("0riginal"), 1),
		"this release reads up to format": bytes.Replace(good, []byte(`"format": 1`), []byte(`"format": 99`), 1),
	} {
		netlabtest.Must(t, os.WriteFile(file, content, 0o600))
		r.Launch()
		expectWords(t, r.Failure(), file, want)
		if !bytes.Equal(readBytes(t, file), content) {
			t.Errorf("%s: the file was changed", want)
		}
	}
}

func TestSecondDaemonCannotShareTheStateDirectory(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	first, second := l.Router("first"), l.StoppedRouter("second")
	second.StateDir = first.StateDir
	second.Launch()
	expectWords(t, second.Failure(), "in use by another mcastd")
	setNote(first, "still here")
}

func TestStateDirectoryOfFormat1Starts(t *testing.T) {
	t.Parallel()
	for _, fixture := range []string{"format1", "format1-pending"} {
		r := lab.New(t).StoppedRouter(fixture)
		netlabtest.Must(t, os.CopyFS(r.StateDir, os.DirFS("../server/statedir/testdata/"+fixture)))
		r.Start()
		expectNote(t, r, "confirmed")
		r.Await(lab.MSDP+"/peers/peer[address=192.0.2.2]/authentication/key", "********")
		setNote(r, "saved again")
		expectWords(t, string(readBytes(t, r.StateDir, "config.json")), `"key":"fixture"`, `"explicit-tracking":[null]`)
	}
}

func TestConfigFileIsImportedOnlyWhenItChanged(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "mcastd.yaml")
	save := func(note string) {
		text := strings.ReplaceAll(fmt.Sprintf(notedYAML, note), "\n", "\r\n")
		saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		netlabtest.Must(t, err, os.WriteFile(file, []byte(saved), 0o600))
	}
	save("from the filé")
	r := lab.New(t).Router("r", "--config", file)
	expectNote(t, r, "from the filé")
	setNote(r, "from a Set")
	r.Stop()
	save("from the filé")
	r.Start()
	expectNote(t, r, "from a Set")
	r.Stop()

	stored := readBytes(t, r.StateDir, "config.json")
	for note, want := range map[string]string{
		"a: b":                  "line 5, column 21",
		"x\n      name: eth2":   "line 6, column 7: the key",
		"x\n      ipv4:":        "to turn it on write {}",
		"x\n      enabld: true": "did you mean enabled?",
	} {
		save(note)
		r.Launch()
		expectWords(t, r.Failure(), file, want)
		if !bytes.Equal(readBytes(t, r.StateDir, "config.json"), stored) {
			t.Errorf("%q changed the stored configuration", note)
		}
	}

	save("from the new file")
	r.Start()
	expectNote(t, r, "from the new file")
	backup := filepath.Join(r.StateDir, "backups", "config-000001.json")
	r.AwaitLog(backup)
	r.Stop()
	r.Flags = append(r.Flags, "--config", backup)
	r.Start()
	expectNote(t, r, "from a Set")
}

func TestRestartRollsBackOnlyAnUnconfirmedCommit(t *testing.T) {
	t.Parallel()
	r := lab.New(t).Router("r")
	send := func(commit *gnmi_ext.Commit, updates ...*gnmi.Update) {
		commit.Id = "trial"
		_, err := r.Client.GNMI.Set(netlabtest.Context(t), &gnmi.SetRequest{
			Update: updates, Extension: []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_Commit{Commit: commit}}},
		})
		netlabtest.Must(t, err)
	}
	try := func() {
		update, err := client.JSONUpdate(notedLink, noteJSON("on trial"))
		netlabtest.Must(t, err)
		request := &gnmi_ext.CommitRequest{RollbackDuration: durationpb.New(time.Hour)}
		send(&gnmi_ext.Commit{Action: &gnmi_ext.Commit_Commit{Commit: request}}, update)
		expectNote(t, r, "on trial")
	}
	setNote(r, "safe")
	for _, end := range []func(){r.Kill, r.Stop} {
		try()
		end()
		r.Start()
		expectNote(t, r, "safe")
	}
	r.AwaitLog("rolled back a commit")

	try()
	send(&gnmi_ext.Commit{Action: &gnmi_ext.Commit_Confirm{Confirm: &gnmi_ext.CommitConfirm{}}})
	r.Kill()
	r.Start()
	expectNote(t, r, "on trial")
}
