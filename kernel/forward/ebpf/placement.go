package ebpf

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward/internal/wire"
	"mcastd/kernel/internal/rtnl"
)

// A filter that matches ends the classification even if it lets the packet pass, as a mirror does, so
// the program must run before it. But it must run after every filter that may drop, unless it is to
// be first. Where it cannot do both, dropping wins, and the filters in the way are named.

// placement is where the program acts in one direction of a link.
type placement struct {
	hook bpfHook
	// priority is that of an early filter.
	priority uint16
	// inTheWay names what runs earlier, and may pass packets on unseen.
	inTheWay []string
}

// chain is the filters that a family's packets meet before its late filter, in order.
type chain struct {
	family  kernel.Family
	filters []rtnl.Filter
}

func (s *survey) chain(direction bpfDirection) chain {
	c, late := chain{family: s.family}, s.late(direction)
	for _, filter := range s.filters[direction] {
		if filter.Chain != 0 {
			continue
		}
		if filter.Priority > late.Priority || filter == late {
			break
		}
		c.filters = append(c.filters, filter)
	}
	return c
}

func (c chain) may(filter rtnl.Filter, effect rtnl.Effect) bool {
	return isForeign(filter) && filter.Effect&effect != 0 && (filter.Protocol == unix.ETH_P_ALL || filter.Protocol == wire.EtherType(c.family))
}

// place chooses. Current is the hook that acts now: an early filter that is well placed stays.
func (s *survey) place(direction bpfDirection, current bpfHook, first bool) placement {
	if first && s.hasTCX && direction == ingress {
		return placement{hook: hookTCX}
	}
	c := s.chain(direction)
	chosen, earlier := c.place(current, first, s.hasTCX && direction == ingress)
	for _, p := range s.programs[direction] {
		if p.isForeign() {
			chosen.inTheWay = append(chosen.inTheWay, fmt.Sprint(direction, " ", p))
		}
	}
	for _, filter := range c.filters[:earlier] {
		if c.may(filter, rtnl.Passes) {
			chosen.inTheWay = append(chosen.inTheWay, fmt.Sprint(direction, " ", describeFilter(filter)))
		}
	}
	chosen.inTheWay = slices.Compact(chosen.inTheWay)
	return chosen
}

// place also returns how many filters stay ahead of the program.
func (c chain) place(current bpfHook, first, hasTCX bool) (_ placement, earlier int) {
	lastDrop, lowest, avoided := -1, uint16(1), rtnl.Unknown
	if !first {
		avoided = rtnl.Passes
		for i, filter := range c.filters {
			if c.may(filter, rtnl.Drops) {
				lastDrop, lowest = i, filter.Priority+1
			}
		}
	}
	acting := slices.IndexFunc(c.filters, func(f rtnl.Filter) bool { return f.Name == earlyName(c.family) && bpfHook(f.Class) == current })
	for i, filter := range c.filters {
		if i <= lastDrop || !c.may(filter, avoided) {
			continue
		}
		if lastDrop < acting && acting < i {
			return placement{hook: current, priority: c.filters[acting].Priority}, acting
		}
		if priority, found := c.priorityBefore(filter.Priority, lowest); found {
			next := hookEarly
			if current == hookEarly {
				next = hookOtherEarly
			}
			return placement{hook: next, priority: priority}, slices.IndexFunc(c.filters, func(f rtnl.Filter) bool { return f.Priority >= priority })
		}
		if hasTCX && lastDrop < 0 {
			return placement{hook: hookTCX}, 0
		}
	}
	return placement{hook: hookLate}, len(c.filters)
}

// priorityBefore finds one at which a new filter runs before all of the given priority. Filters of one
// priority must be of one kind and protocol, and the newest runs first. Sharing with another program's
// is the last resort, since that may delete the whole priority.
func (c chain) priorityBefore(given, lowest uint16) (_ uint16, found bool) {
	foreign, unlike := make(map[uint16]bool), make(map[uint16]bool)
	for _, filter := range c.filters {
		foreign[filter.Priority] = foreign[filter.Priority] || isForeign(filter)
		unlike[filter.Priority] = filter.Kind != "bpf" || filter.Protocol != unix.ETH_P_ALL
	}
	for _, sharing := range [...]bool{false, true} {
		for priority := given; priority >= lowest; priority-- {
			if foreign[priority] == sharing && !unlike[priority] && priority < latePriority {
				return priority, true
			}
		}
	}
	return 0, false
}

func describeFilter(filter rtnl.Filter) string {
	if filter.Name != "" {
		return fmt.Sprintf("%s filter %q with priority %d", filter.Kind, filter.Name, filter.Priority)
	}
	return fmt.Sprintf("%s filter with priority %d", filter.Kind, filter.Priority)
}
