package mrouter

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

// A mark is an alternative name such as mcastd-mrouter.7.0,10-12. It has the bridge's index, since names
// must be unique, and the settings that were changed from 1. Later releases read it, so it must never change.
func markPrefix(bridge kernel.LinkIndex) string { return fmt.Sprintf("mcastd-mrouter.%d.", bridge) }

const (
	longestName = 127 // ALTIFNAMSIZ, less the terminator.
	highestVLAN = 4094
)

func formatMarks(bridge kernel.LinkIndex, vlans vlanSet) (marks []string) {
	for rest := slices.Sorted(maps.Keys(vlans)); len(rest) > 0; {
		run := 1
		for run < len(rest) && rest[run] == rest[run-1]+1 {
			run++
		}
		item := strconv.Itoa(int(rest[0]))
		if run > 1 {
			item += "-" + strconv.Itoa(int(rest[run-1]))
		}
		if last := len(marks) - 1; last >= 0 && len(marks[last])+1+len(item) <= longestName {
			marks[last] += "," + item
		} else {
			marks = append(marks, markPrefix(bridge)+item)
		}
		rest = rest[run:]
	}
	return marks
}

// parseMarks skips the names that are no marks.
func parseMarks(bridge kernel.LinkIndex, names []string) vlanSet {
	vlans := vlanSet{}
	for _, name := range names {
		list, isMark := strings.CutPrefix(name, markPrefix(bridge))
		if !isMark {
			continue
		}
		for item := range strings.SplitSeq(list, ",") {
			from, to, isRange := strings.Cut(item, "-")
			if !isRange {
				to = from
			}
			first, firstErr := strconv.ParseUint(from, 10, 16)
			last, lastErr := strconv.ParseUint(to, 10, 16)
			for vlan := first; firstErr == nil && lastErr == nil && vlan <= min(last, highestVLAN); vlan++ {
				vlans.add(rtnl.VLANID(vlan))
			}
		}
	}
	return vlans
}
