package ebpf

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/netns"
)

var tcxTypes = [...]ebpf.AttachType{ingress: ebpf.AttachTCXIngress, egress: ebpf.AttachTCXEgress}

// tcxProgram is a program that is attached by TCX, which Linux has from 6.6. These run before all filters.
type tcxProgram struct {
	id   ebpf.ProgramID
	name string
	// linked means that a BPF link holds it, as none of mcastd's is.
	linked bool
}

func (p tcxProgram) isForeign() bool { return !strings.HasPrefix(p.name, "mcastd_") }

func (p tcxProgram) String() string {
	if p.name == "" {
		return fmt.Sprintf("TCX program with id %d", p.id)
	}
	return fmt.Sprintf("TCX program %q with id %d", p.name, p.id)
}

// tcxPrograms are those of a link, in the order in which they run.
type tcxPrograms [len(directions)][]tcxProgram

func (t tcxPrograms) equal(other tcxPrograms) bool {
	same := func(a, b tcxProgram) bool { return a.id == b.id }
	return slices.EqualFunc(t[ingress], other[ingress], same) && slices.EqualFunc(t[egress], other[egress], same)
}

func programName(id ebpf.ProgramID) (name string, ok bool) {
	found, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return "", false
	}
	defer func() { _ = found.Close() }() // It was only read.
	info, err := found.Info()
	if err != nil {
		return "", false
	}
	return info.Name, true
}

// tcxHooks attaches programs by TCX.
type tcxHooks struct{ namespace *netns.Handle }

// list leaves out the names. It fails if the kernel has no TCX, or the link is gone.
func (t tcxHooks) list(index kernel.LinkIndex) (found tcxPrograms, ok bool) {
	err := t.namespace.Do(func() error {
		for _, direction := range directions {
			options := link.QueryOptions{Target: int(index), Attach: tcxTypes[direction]}
			attached, err := link.QueryPrograms(options)
			for errors.Is(err, unix.ENOSPC) { // One was added after they were counted.
				attached, err = link.QueryPrograms(options)
			}
			if err != nil {
				return err
			}
			for _, each := range attached.Programs {
				if _, linked := each.LinkID(); each.ID != 0 {
					found[direction] = append(found[direction], tcxProgram{id: each.ID, linked: linked})
				}
			}
		}
		return nil
	})
	return found, err == nil
}

func (t tcxHooks) attach(index kernel.LinkIndex, direction bpfDirection, p program, where link.Anchor) error {
	return t.namespace.Do(func() error {
		return link.RawAttachProgram(link.RawAttachProgramOptions{Target: int(index), Program: p.Program, Attach: tcxTypes[direction], Anchor: where})
	})
}

// replace puts a program in the place of an earlier process's, in one step.
func (t tcxHooks) replace(index kernel.LinkIndex, direction bpfDirection, earlier ebpf.ProgramID, p program) error {
	found, err := ebpf.NewProgramFromID(earlier)
	if err != nil {
		return err
	}
	return errors.Join(t.attach(index, direction, p, link.ReplaceProgram(found)), found.Close())
}

// detach names the program by its place, since naming it by a descriptor takes CAP_SYS_ADMIN. The
// revision makes the kernel refuse if the places have changed meanwhile.
func (t tcxHooks) detach(index kernel.LinkIndex, direction bpfDirection, id ebpf.ProgramID) error {
	return t.namespace.Do(func() error {
		for {
			attached, err := link.QueryPrograms(link.QueryOptions{Target: int(index), Attach: tcxTypes[direction]})
			if err != nil {
				return err
			}
			place := slices.IndexFunc(attached.Programs, func(p link.AttachedProgram) bool { return p.ID == id })
			if place < 0 {
				return nil
			}
			request := detachRequest{link: index, kind: tcxTypes[direction], flags: unix.BPF_F_BEFORE, revision: attached.Revision}
			if place > 0 {
				request.flags, request.relative = unix.BPF_F_AFTER|unix.BPF_F_ID, attached.Programs[place-1].ID
			}
			_, _, errno := unix.Syscall(unix.SYS_BPF, unix.BPF_PROG_DETACH, uintptr(unsafe.Pointer(&request)), unsafe.Sizeof(request))
			if errno == 0 {
				return nil
			} else if errno != unix.ESTALE {
				return fmt.Errorf("removing a TCX program: %w", errno)
			}
		}
	})
}

// detachRequest is union bpf_attr for BPF_PROG_DETACH. The library cannot leave the program out.
type detachRequest struct {
	link     kernel.LinkIndex
	_        uint32
	kind     ebpf.AttachType
	flags    uint32
	_        uint32
	relative ebpf.ProgramID
	revision uint64
}
