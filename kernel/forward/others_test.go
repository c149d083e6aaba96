package forward_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/netlab/netlabtest"
)

// These play the other programs of a host.

// logBuffer collects a driver's warnings.
type logBuffer struct {
	mutex sync.Mutex
	lines []string
}

func (l *logBuffer) Write(line []byte) (int, error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.lines = append(l.lines, string(line))
	return len(line), nil
}

// expectLog waits for a line with all the words, and forgets all lines so far.
func (h *linuxHost) expectLog(words ...string) {
	h.t.Helper()
	eventually(h.t, func() error {
		h.log.mutex.Lock()
		defer h.log.mutex.Unlock()
		for _, line := range h.log.lines {
			if !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(line, word) }) {
				h.log.lines = nil
				return nil
			}
		}
		return fmt.Errorf("no line of the log has %q", words)
	})
}

// run runs a command on the router.
func (h *linuxHost) run(line string) string {
	h.t.Helper()
	return netlabtest.Run(h.t, h.router, line)
}

func (h *linuxHost) tc(line string) string {
	h.t.Helper()
	return h.run("tc " + line)
}

// The verdicts of a program, by tc and by TCX.
const actContinue, actOK, actShot = -1, 0, 2

func verdictProgram(t testing.TB, verdict int32) *ebpf.Program {
	t.Helper()
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "theirs", Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, verdict), asm.Return()},
	})
	must(t, err)
	t.Cleanup(func() { must(t, program.Close()) })
	return program
}

func (h *linuxHost) addProgramFilter(name string, hook uint32, priority uint16, verdict int32) {
	h.t.Helper()
	must(h.t, h.router.Netlink().FilterAdd(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: int(h.link(name).Index), Parent: hook, Priority: priority, Protocol: unix.ETH_P_ALL},
		Fd:          verdictProgram(h.t, verdict).FD(), Name: "theirs", DirectAction: true,
	}))
}

func (h *linuxHost) hasTCX() bool {
	return h.router.Do(func() error {
		_, err := link.QueryPrograms(link.QueryOptions{Target: 1, Attach: ebpf.AttachTCXIngress})
		return err
	}) == nil
}

// attachTCX does nothing before Linux 6.6. Detach fails if the program is gone.
func (h *linuxHost) attachTCX(index kernel.LinkIndex, direction ebpf.AttachType, program *ebpf.Program, where link.Anchor) (detach func()) {
	h.t.Helper()
	if !h.hasTCX() {
		return func() {}
	}
	options := link.RawAttachProgramOptions{Target: int(index), Program: program, Attach: direction, Anchor: where}
	must(h.t, h.router.Do(func() error { return link.RawAttachProgram(options) }))
	options.Anchor = nil
	return func() {
		must(h.t, h.router.Do(func() error { return link.RawDetachProgram(link.RawDetachProgramOptions(options)) }))
	}
}
