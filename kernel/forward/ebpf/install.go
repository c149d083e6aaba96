package ebpf

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward/internal/wire"
	"mcastd/kernel/internal/rtnl"
)

const (
	// Reaching the egress program through a filter costs about a tenth of the packet rate, since every
	// copy passes it. But each TCX attachment waits for the kernel's readers, often for 10 ms and
	// more, so only this many links get one without need.
	maxTCXLinks = 100
	// No packet enters this chain. A filter there holds the ingress TCX program, so that a process
	// without CAP_SYS_ADMIN can learn its ID.
	unusedChain = 60000
)

func earlyName(family kernel.Family) string { return filterPrefix(family) + "early" }

// installation makes one link what it should be, whatever it has now: nothing, an earlier process's
// programs, or this one's with parts missing. No step lets a packet be forwarded twice.
type installation struct {
	*hooks
	survey
	objects *objects
	// value is the link's in the map. Stored is what the map has.
	value  *bpfLink
	stored bpfLink

	// missing lists what had to be added. Wanted lists the filters that stay.
	missing  []string
	wanted   []rtnl.Filter
	inTheWay []string
	// shortfall is what will not work, although the link forwards.
	shortfall string
}

func (i *installation) run() (err error) {
	if i.value.Port.Framing, err = framingOf(i.Link); err != nil {
		return err
	}
	// Egress comes first, since copies to a multipoint link need it.
	for _, step := range [...]func() error{i.store, i.prepare, i.installEgress, i.installIngress, i.removeUnwanted} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (i *installation) store() error {
	if *i.value == i.stored {
		return nil
	}
	if err := i.objects.putLink(*i.value); err != nil {
		return err
	}
	i.stored = *i.value
	return nil
}

func (i *installation) activate(direction bpfDirection, hook bpfHook) error {
	i.value.Hooks[direction] = hook
	return i.store()
}

// prepare gives the link the qdisc, the late ingress filter and the flag. The filter comes before the
// flag, since its handle is the record of it.
func (i *installation) prepare() error {
	added := i.shared.recall(&i.survey)
	lacksFlag := i.Flags&unix.IFF_ALLMULTI == 0
	if lacksFlag {
		added |= addedAllMulticast
	}
	if i.qdisc == "" {
		if err := i.netlink.AddClsact(i.Index); err != nil {
			return fmt.Errorf("adding the clsact qdisc: %w", err)
		}
		i.qdisc, i.missing, added = "clsact", append(i.missing, "the clsact qdisc"), added|addedQdisc
	}
	i.shared.added[i.Index] = added
	if err := i.lateFilter(ingress, unix.ETH_P_ALL); err != nil || !lacksFlag {
		return err
	}
	// A network card must go on passing every group while no process holds a socket on it.
	i.missing = append(i.missing, "the allmulticast flag")
	return i.netlink.SetAllMulticast(i.Index, true)
}

func (i *installation) lateFilter(direction bpfDirection, protocol uint16) error {
	filter := i.late(direction)
	if filter.Handle == 0 {
		filter.Protocol, filter.Handle = protocol, i.shared.added[i.Index]
	}
	added, err := i.filter(direction, filter, i.objects.filters[direction])
	if added {
		i.missing = append(i.missing, fmt.Sprint("the ", direction, " filter"))
	}
	return err
}

func samePlace(a, b rtnl.Filter) bool {
	return a.Hook == b.Hook && a.Chain == b.Chain && a.Priority == b.Priority && a.Handle == b.Handle
}

// filter adds a filter, or replaces the program of the one that is there in one step.
func (i *installation) filter(direction bpfDirection, filter rtnl.Filter, p program) (added bool, err error) {
	filter.Hook = tcHooks[direction]
	i.wanted = append(i.wanted, filter)
	own := i.own(direction)
	at := slices.IndexFunc(own, func(f rtnl.Filter) bool { return samePlace(f, filter) })
	if at >= 0 && own[at].Program == uint32(p.id) && own[at].Class == filter.Class {
		return false, nil
	}
	if err := i.netlink.SetProgramFilter(i.Index, filter, p.FD()); err != nil {
		return false, fmt.Errorf("adding an %v filter with priority %d: %w", direction, filter.Priority, err)
	}
	return at < 0, nil
}

// installEgress always goes first. As on the kernel plane, a link's filters have no say in whether
// the host's own packets are routed to other links.
func (i *installation) installEgress() error {
	needed := len(i.ownTCX(egress)) > 0 || i.qdisc != "clsact" || slices.ContainsFunc(i.programs[egress], tcxProgram.isForeign)
	if i.hasTCX && (needed || len(i.own(egress)) == 0 && len(i.tcxLinks) < maxTCXLinks) {
		wasTCX := i.value.Hooks[egress] == hookTCX
		if err := i.activate(egress, hookTCX); err != nil {
			return err
		}
		if wasTCX && len(i.ownTCX(egress)) == 0 {
			i.missing = append(i.missing, "the egress TCX program")
		}
		i.tcxLinks[i.Index] = struct{}{}
		return i.attachTCX(egress, true)
	}
	if i.qdisc != "clsact" {
		i.shortfall = "the ingress qdisc has no egress hook, so what this router itself sends here is not routed: replace it with clsact, which takes the same filters"
		return nil
	}
	if err := i.lateFilter(egress, wire.EtherType(i.objects.family)); err != nil {
		return err
	}
	return i.moveTo(egress, i.place(egress, i.value.Hooks[egress], true))
}

func (i *installation) installIngress() error {
	return i.moveTo(ingress, i.place(ingress, i.value.Hooks[ingress], i.value.First != 0))
}

// moveTo puts the program in its place, and only then makes it the one that acts.
func (i *installation) moveTo(direction bpfDirection, to placement) (err error) {
	i.inTheWay = append(i.inTheWay, to.inTheWay...)
	family, current := i.objects.family, i.value.Hooks[direction]
	switch to.hook {
	case hookEarly, hookOtherEarly:
		const ownHandles = 0x6d630000
		_, err = i.filter(direction, rtnl.Filter{
			Name: earlyName(family), Priority: to.priority, Protocol: unix.ETH_P_ALL,
			Handle: ownHandles | uint32(family)<<8 | uint32(to.hook), Class: uint32(to.hook),
		}, i.objects.filters[direction])
		if err == nil {
			err = i.removeOtherEarly(direction, to.hook)
		}
	case hookTCX:
		err = i.attachTCX(direction, i.value.First != 0)
	case hookLate:
	}
	if err != nil {
		return err
	}
	if current != hookLate && !i.has(direction, current) {
		i.missing = append(i.missing, fmt.Sprint("the early ", direction, " hook"))
	}
	return i.activate(direction, to.hook)
}

func (i *installation) has(direction bpfDirection, hook bpfHook) bool {
	if hook == hookTCX {
		return len(i.ownTCX(direction)) > 0
	}
	return slices.ContainsFunc(i.own(direction), func(f rtnl.Filter) bool { return bpfHook(f.Class) == hook })
}

// removeOtherEarly removes a filter of the same class that a crash in the middle of a move has left.
func (i *installation) removeOtherEarly(direction bpfDirection, hook bpfHook) error {
	return i.removeFilters(direction, func(f rtnl.Filter) bool { return bpfHook(f.Class) == hook })
}

// attachTCX puts the program ahead of all other programs' TCX programs, or behind them.
func (i *installation) attachTCX(direction bpfDirection, ahead bool) error {
	p, err := i.objects.tcxProgram(direction)
	if err != nil {
		return err
	}
	if direction == ingress {
		family := i.objects.family
		note := rtnl.Filter{Name: filterPrefix(family) + "tcx", Chain: unusedChain, Priority: latePriority + uint16(family), Protocol: unix.ETH_P_ALL, Handle: 1}
		if _, err := i.filter(ingress, note, p); err != nil {
			return err
		}
	}
	attached, where := i.programs[direction], link.Tail()
	at := slices.IndexFunc(attached, func(each tcxProgram) bool { return each.id == p.id || each.name == p.name })
	wrongSide := attached[at+1:]
	if ahead {
		wrongSide, where = attached[:max(at, 0)], link.Head()
	}
	switch misplaced := slices.ContainsFunc(wrongSide, tcxProgram.isForeign); {
	case at < 0:
	case !misplaced && attached[at].id == p.id:
		return nil
	case !misplaced:
		return i.tcx.replace(i.Index, direction, attached[at].id, p)
	default:
		// The late filter forwards while the program is moved.
		if direction == ingress {
			err = i.activate(ingress, hookLate)
		}
		if err = errors.Join(err, i.tcx.detach(i.Index, direction, attached[at].id)); err != nil {
			return err
		}
	}
	return i.tcx.attach(i.Index, direction, p, where)
}

func (i *installation) removeUnwanted() (err error) {
	if i.value.Hooks[ingress] != hookTCX {
		for _, p := range i.ownTCX(ingress) {
			err = errors.Join(err, i.tcx.detach(i.Index, ingress, p.id))
		}
	}
	for _, direction := range directions {
		err = errors.Join(err, i.removeFilters(direction, func(rtnl.Filter) bool { return true }))
	}
	return err
}

// removeFilters spares those that are wanted.
func (i *installation) removeFilters(direction bpfDirection, chosen func(rtnl.Filter) bool) (err error) {
	for _, filter := range i.own(direction) {
		if chosen(filter) && !slices.ContainsFunc(i.wanted, func(f rtnl.Filter) bool { return samePlace(f, filter) }) {
			err = errors.Join(err, i.deleteFilter(i.Index, filter))
		}
	}
	return err
}
