package rules

import (
	"cmp"
	"slices"
	"strings"

	"mcastd/models/schema"
)

// checkUnique refuses a repeated value in a leaf-list (RFC 7950 §7.7), and two entries of a list that
// agree on the leaves of a unique statement (§7.8.3). Keys are unique by the way lists are stored.
func checkUnique(list *schema.Node, entries []place) error {
	if list.Kind == schema.LeafList {
		if _, second := firstRepeat(entries, (*place).shown); second != nil {
			return second.parent.errorf("%s is listed twice", second.shown())
		}
	}
	for _, leaves := range list.Constraints.Unique {
		values := func(entry *place) string { return uniqueValues(entry, leaves) }
		if _, second := firstRepeat(entries, values); second != nil {
			// Which pair comes first must not depend on a map's order.
			slices.SortFunc(entries, func(a, b place) int { return cmp.Compare(a.path(), b.path()) })
			first, second := firstRepeat(entries, values)
			return second.errorf("%s must differ from %s", values(second), first.path())
		}
	}
	return nil
}

// uniqueValues returns "" if a leaf has no value, which exempts the entry.
func uniqueValues(entry *place, leaves []string) string {
	var values []string
	for _, path := range leaves {
		leaf := entry
		for step := range strings.SplitSeq(path, "/") {
			leaf = leaf.down(withoutPrefix(step))
		}
		if !leaf.exists() && leaf.text() == "" {
			return ""
		}
		values = append(values, strings.TrimSuffix(leaf.shown(), defaultNote))
	}
	return strings.Join(values, " with ")
}

func firstRepeat(entries []place, value func(*place) string) (first, second *place) {
	seen := make(map[string]*place, len(entries))
	for i := range entries {
		text := value(&entries[i])
		if earlier := seen[text]; earlier != nil && text != "" {
			return earlier, &entries[i]
		}
		seen[text] = &entries[i]
	}
	return nil, nil
}
