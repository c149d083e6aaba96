package zebra

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func listens(path string) string {
	return "0000000000000000: 00000002 00000000 00010000 0001 01 12345 " + path + "\n"
}

func TestFRRIsChosenWhereItHasBFDInThisNamespace(t *testing.T) {
	const own, sockets, enabled = "proc/thread-self/ns/net", "proc/thread-self/net/unix", "bgpd=yes\nbfdd=yes # fast\n"
	// A text that is the name of a file makes a link to it.
	type files map[string]string
	for name, test := range map[string]struct {
		files files
		want  string
	}{
		"no FRR":               {files{}, ""},
		"running":              {files{sockets: listens("/tmp/x/bfdd.vty")}, "running"},
		"zebra alone":          {files{sockets: listens("/var/run/frr/zserv.api"), "etc/frr/daemons": "bfdd=no\n#bfdd=yes\n"}, ""},
		"enabled":              {files{"proc/1/ns/net": own, "etc/frr/daemons": enabled}, "enabled"},
		"disabled again":       {files{"proc/1/ns/net": own, "etc/frr/daemons": enabled + `bfdd="no"`}, ""},
		"enabled, in sandbox":  {files{"etc/frr/daemons": enabled}, "enabled"},
		"enabled for the host": {files{"proc/1/ns/net": "", "etc/frr/daemons": enabled}, ""},
		"a file of its own":    {files{"proc/1/ns/net": "", "etc/frr/daemons": enabled, "proc/1/root/etc/frr/daemons": ""}, "enabled"},
		"a named namespace":    {files{"run/netns/red": own, "etc/frr/red/daemons": enabled}, "red/daemons"},
		"another namespace":    {files{"run/netns/red": own, "etc/frr/daemons": enabled}, ""},
		"by its zebra": {
			files{"proc/1/ns/net": "", sockets: listens("/var/run/frr/red/zserv.api"), "etc/frr/red/daemons": enabled}, "red/daemons",
		},
	} {
		t.Run(name, func(t *testing.T) {
			root := t.TempDir()
			write := func(path, text string) {
				path = filepath.Join(root, path)
				err := os.MkdirAll(filepath.Dir(path), 0o700)
				if err == nil && text == own {
					err = os.Symlink(filepath.Join(root, own), path)
				} else if err == nil {
					err = os.WriteFile(path, []byte(text), 0o600)
				}
				if err != nil {
					t.Fatal(err)
				}
			}
			write(own, "")
			write(sockets, "")
			for path, text := range test.files {
				write(path, text)
			}
			l, err := newLocator(Options{}, root)
			if err != nil {
				t.Fatal(err)
			}
			if got := l.Reason(); !strings.Contains(got, test.want) || (got == "") != (test.want == "") || l.Close() != nil {
				t.Errorf("the reason is %q, want %q", got, test.want)
			}
		})
	}
}
