package ebpf

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cilium/ebpf"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

// Every release finds the filters of every other by these names.
const (
	lateName = "mcastd"
	// latePriority, plus the family, comes after the priorities that tc picks by itself, so that an
	// operator's filters can drop a packet first.
	latePriority = 60000
)

// filterPrefix begins the names of a family's other filters.
func filterPrefix(family kernel.Family) string { return lateName + "-" + family.String() + "-" }

// familyOf returns the family of one of mcastd's filters.
func familyOf(filter rtnl.Filter) (_ kernel.Family, ours bool) {
	for _, family := range kernel.Families {
		if filter.Name == lateName && filter.Priority == latePriority+uint16(family) || strings.HasPrefix(filter.Name, filterPrefix(family)) {
			return family, true
		}
	}
	return 0, false
}

// isLate reports whether one of mcastd's filters is a late one, which every attached link has.
func isLate(filter rtnl.Filter) bool {
	return filter.Name == lateName || strings.HasSuffix(filter.Name, "-late")
}

func isForeign(filter rtnl.Filter) bool {
	_, ours := familyOf(filter)
	return !ours && filter.Handle != 0
}

var tcHooks = [...]rtnl.Hook{ingress: rtnl.Ingress, egress: rtnl.Egress}

// survey is what is on a link, as one family sees it.
type survey struct {
	rtnl.Link
	family kernel.Family
	// qdisc is "clsact", "ingress" or nothing. The ingress qdisc has no egress filters.
	qdisc    string
	filters  [len(directions)][]rtnl.Filter
	programs tcxPrograms
	hasTCX   bool
}

func (h *hooks) survey(link rtnl.Link) (s survey, err error) {
	s = survey{Link: link, family: h.family}
	if s.qdisc, err = h.netlink.IngressQdisc(link.Index); err != nil {
		return s, fmt.Errorf("looking for the clsact qdisc: %w", err)
	}
	for _, direction := range directions {
		if s.qdisc == "clsact" || s.qdisc != "" && direction == ingress {
			if s.filters[direction], err = h.netlink.Filters(link.Index, tcHooks[direction]); err != nil {
				return s, fmt.Errorf("listing filters: %w", err)
			}
		}
	}
	s.programs, s.hasTCX = h.tcx.list(link.Index)
	for _, direction := range directions {
		for i := range s.programs[direction] {
			s.programs[direction][i].name = s.nameOf(s.programs[direction][i].id, direction)
		}
	}
	return s, nil
}

func (s *survey) filtersOf(family kernel.Family, direction bpfDirection) (found []rtnl.Filter) {
	for _, filter := range s.filters[direction] {
		if owner, ours := familyOf(filter); ours && owner == family {
			found = append(found, filter)
		}
	}
	return found
}

func (s *survey) own(direction bpfDirection) []rtnl.Filter { return s.filtersOf(s.family, direction) }

func (s *survey) allOf(family kernel.Family) []rtnl.Filter {
	return append(s.filtersOf(family, ingress), s.filtersOf(family, egress)...)
}

// late returns the family's late filter, or the name and priority for one. Another program may have
// taken the usual priority: tc picks IPv4's by itself while a link has only IPv6's.
func (s *survey) late(direction bpfDirection) rtnl.Filter {
	own := s.own(direction)
	if at := slices.IndexFunc(own, isLate); at >= 0 {
		return own[at]
	}
	free := rtnl.Filter{Name: lateName, Priority: latePriority + uint16(s.family)}
	for slices.ContainsFunc(s.filters[direction], func(f rtnl.Filter) bool { return f.Chain == 0 && f.Priority == free.Priority }) {
		free.Name, free.Priority = filterPrefix(s.family)+"late", free.Priority+uint16(len(kernel.Families))
	}
	return free
}

// ownTCX returns the family's programs, of whichever process.
func (s *survey) ownTCX(direction bpfDirection) []tcxProgram {
	return slices.DeleteFunc(slices.Clone(s.programs[direction]), func(p tcxProgram) bool { return p.name != tcxName(s.family, direction) })
}

func (s *survey) hasOwn() bool {
	return len(s.allOf(s.family))+len(s.ownTCX(ingress))+len(s.ownTCX(egress)) > 0
}

// nameOf returns the name of a TCX program. Asking for it takes CAP_SYS_ADMIN. Without that, the
// filters tell which programs are mcastd's, and the others have no name.
func (s *survey) nameOf(id ebpf.ProgramID, direction bpfDirection) string {
	if name, ok := programName(id); ok {
		return name
	}
	for _, family := range kernel.Families {
		noted := slices.ContainsFunc(s.filtersOf(family, direction), func(f rtnl.Filter) bool { return f.Program == uint32(id) })
		if noted || direction == egress && s.egressProgramsByID()[family] == id {
			return tcxName(family, direction)
		}
	}
	return ""
}

// egressProgramsByID finds the families' TCX programs by their IDs alone. A link with an ingress filter
// and no egress filter has one, and every release loads it next after that filter's program. The kernel
// gives out IDs in order, to other processes too. The first release loaded both families at once, so
// their programs may be mixed up, which does no harm where both are removed.
func (s *survey) egressProgramsByID() (found [len(kernel.Families)]ebpf.ProgramID) {
	const mostLoadedBetween = 32
	var after [len(kernel.Families)]ebpf.ProgramID
	for _, family := range kernel.Families {
		filters := s.filtersOf(family, ingress)
		if late := slices.IndexFunc(filters, isLate); late >= 0 && len(s.filtersOf(family, egress)) == 0 {
			after[family] = ebpf.ProgramID(filters[late].Program)
		}
	}
	families := kernel.Families
	slices.SortFunc(families[:], func(a, b kernel.Family) int { return cmp.Compare(after[b], after[a]) })
	for _, family := range families {
		for _, p := range s.programs[egress] {
			near := after[family] != 0 && p.id > after[family] && p.id <= after[family]+mostLoadedBetween
			if near && !p.linked && !slices.Contains(found[:], p.id) && (found[family] == 0 || p.id < found[family]) {
				found[family] = p.id
			}
		}
	}
	return found
}

// recognize names this process's own TCX programs, which it may not be allowed to ask for.
func (s *survey) recognize(loaded *objects) {
	for direction, own := range [...]program{ingress: loaded.ingressTCX, egress: loaded.filters[egress]} {
		for i, p := range s.programs[direction] {
			if p.id == own.id {
				s.programs[direction][i].name = own.name
			}
		}
	}
}
