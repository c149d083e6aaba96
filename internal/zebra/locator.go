package zebra

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// The names of the sockets that zebra serves its clients on, and bfdd its commands.
const zebraSocket, bfddSocket = "zserv.api", "bfdd.vty"

// Options say when and where to use FRR.
type Options struct {
	// Always uses FRR whether or not it has bfdd.
	Always bool
	// Socket is zebra's. If it is given FRR is always used, and otherwise it is looked for.
	Socket string
}

// Locator finds FRR in one network namespace. One goroutine at a time may use it.
type Locator struct {
	options Options
	// sockets lists the namespace's Unix sockets. Unlike FRR's processes, a sandbox does not hide them.
	sockets *os.File
	// daemons is the file that says which daemons FRR starts in this namespace, or "".
	daemons string
	// root stands for / in tests.
	root string
}

// NewLocator returns the locator of the calling thread's namespace.
func NewLocator(options Options) (*Locator, error) { return newLocator(options, "/") }

func newLocator(options Options, root string) (*Locator, error) {
	l := &Locator{options: options, root: root}
	if options.Socket != "" {
		return l, nil
	}
	var err error
	if l.sockets, err = os.Open(l.path("proc/thread-self/net/unix")); err != nil {
		return nil, fmt.Errorf("looking for FRR, which --bfd builtin does without: %w", err)
	}
	l.daemons = l.findDaemonsFile()
	return l, nil
}

// Close lets go of the namespace.
func (l *Locator) Close() error {
	if l.sockets == nil {
		return nil
	}
	return l.sockets.Close()
}

func (l *Locator) path(parts ...string) string { return filepath.Join(l.root, filepath.Join(parts...)) }

// compare reports whether two paths name one file, and whether that could be told.
func (l *Locator) compare(a, b string) (same, known bool) {
	first, firstErr := os.Stat(l.path(a))
	second, secondErr := os.Stat(l.path(b))
	known = firstErr == nil && secondErr == nil
	return known && os.SameFile(first, second), known
}

// findDaemonsFile follows FRR: /etc/frr is for the namespace of process 1, and /etc/frr/NAME for the one
// that `ip netns` calls NAME.
func (l *Locator) findDaemonsFile() string {
	const own, usual = "proc/thread-self/ns/net", "etc/frr/daemons"
	first, known := l.compare(own, "proc/1/ns/net")
	shared, seen := l.compare(usual, "proc/1/root/"+usual)
	if first || seen && !shared { // `ip netns exec` can give a namespace its own /etc/frr.
		return l.path(usual)
	}
	names, _ := os.ReadDir(l.path("run/netns")) // Most hosts have no such folder.
	for _, name := range names {
		if same, _ := l.compare(own, "run/netns/"+name.Name()); same {
			return l.path("etc/frr", name.Name(), "daemons")
		}
	}
	if known {
		return ""
	}
	return l.path(usual) // A sandbox hides process 1.
}

// Reason says why FRR is to run the sessions, or is "" if it is not.
func (l *Locator) Reason() string {
	switch {
	case l.options.Socket != "":
		return "--zebra-socket is given"
	case l.options.Always:
		return "--bfd is frr"
	}
	listening := l.listening()
	if slices.ContainsFunc(listening, func(path string) bool { return filepath.Base(path) == bfddSocket }) {
		return "bfdd is running"
	}
	files := []string{l.daemons}
	for _, path := range listening { // A zebra in /run/frr/NAME was started by /etc/frr/NAME/daemons.
		if rest, ok := strings.CutPrefix(strings.TrimPrefix(path, "/var"), "/run/frr/"); ok {
			files = append(files, l.path("etc/frr", filepath.Dir(rest), "daemons"))
		}
	}
	if at := slices.IndexFunc(files, enablesBFD); at >= 0 {
		return "bfdd is enabled in " + files[at]
	}
	return ""
}

var bfddLine = regexp.MustCompile(`(?m)^\s*bfdd=["']?(\w*)`)

// enablesBFD reads a file of shell assignments, in which the last one counts.
func enablesBFD(path string) bool {
	const longest = 1 << 20
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > longest {
		return false
	}
	text, _ := os.ReadFile(path) // What cannot be read enables nothing.
	lines := bfddLine.FindAllSubmatch(text, -1)
	return len(lines) > 0 && !slices.Contains([]string{"", "no", "0"}, string(lines[len(lines)-1][1]))
}

// listening returns the paths of the namespace's zebra and bfdd sockets.
func (l *Locator) listening() (paths []string) {
	// The columns are Num, RefCount, Protocol, Flags, Type, St, Inode and Path.
	const flagsAt, pathAt, accepts = 3, 7, "00010000"
	if _, err := l.sockets.Seek(0, io.SeekStart); err != nil {
		return nil
	}
	for lines := bufio.NewScanner(l.sockets); lines.Scan(); {
		line := lines.Text()
		if !strings.HasSuffix(line, "/"+zebraSocket) && !strings.HasSuffix(line, "/"+bfddSocket) {
			continue
		}
		if fields := strings.Fields(line); len(fields) == pathAt+1 && fields[flagsAt] == accepts && filepath.IsAbs(fields[pathAt]) {
			paths = append(paths, filepath.Clean(fields[pathAt]))
		}
	}
	slices.Sort(paths)
	return paths
}

func (l *Locator) dial() (net.Conn, error) {
	if l.options.Socket != "" {
		return dialZebra(l.options.Socket)
	}
	var failures []string
	for _, path := range l.listening() {
		if filepath.Base(path) != zebraSocket {
			continue
		}
		conn, err := dialZebra(path)
		if err == nil {
			if err = checkOwner(conn); err == nil {
				return conn, nil
			}
			_ = conn.Close() // Nothing has been sent.
		}
		failures = append(failures, err.Error())
	}
	if len(failures) == 0 {
		return nil, errors.New("zebra is not running in this network namespace; if its socket has an unusual name, give --zebra-socket")
	}
	return nil, errors.New(failures[0])
}

func dialZebra(path string) (net.Conn, error) {
	conn, err := net.DialTimeout("unix", path, patience)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("cannot reach zebra, whose socket needs the user frr or CAP_DAC_OVERRIDE: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("cannot reach zebra: %w", err)
	}
	return conn, nil
}

// checkOwner keeps a local user from failing PIM's neighbours with a socket that has zebra's name.
func checkOwner(conn net.Conn) error {
	raw, err := conn.(*net.UnixConn).SyscallConn()
	if err != nil {
		return err
	}
	var owner *unix.Ucred
	controlErr := raw.Control(func(fd uintptr) { owner, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err = errors.Join(err, controlErr); err != nil {
		return err
	}
	id := int(owner.Uid)
	if frr, err := user.Lookup("frr"); id == 0 || id == os.Geteuid() || err == nil && frr.Uid == strconv.Itoa(id) {
		return nil
	}
	return fmt.Errorf("%q belongs to user %d, who is neither root nor frr; if it is zebra's, give --zebra-socket", conn.RemoteAddr(), id)
}
