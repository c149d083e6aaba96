package rtnl

import "golang.org/x/sys/unix"

// Effect is what a filter may do to a multicast packet, other than leave it to the next filter.
type Effect uint8

// The effects.
const (
	// Passes means that the packet goes on, but that no later filter sees it.
	Passes Effect = 1 << iota
	// Drops includes taking the packet elsewhere.
	Drops
	// Unknown is the effect of a program, or of an action that is not understood.
	Unknown = Passes | Drops
)

// classifiers has the attributes that hold each one's actions and its old-style policer (linux/pkt_cls.h).
var classifiers = map[string]struct{ actions, police uint16 }{
	"basic": {3, 4}, "bpf": {1, 2}, "cgroup": {1, 2}, "flow": {9, 10}, "flower": {actions: 3},
	"fw": {4, 2}, "matchall": {actions: 2}, "route": {6, 5}, "u32": {7, 6},
}

// The verdicts (TC_ACT_*).
const (
	actContinue = -1
	actOK       = 0
	actShot     = 2
	actPipe     = 3
	actStolen   = 4
	actRedirect = 7
	actTrap     = 8
)

func effectOf(filter Filter, options []byte) Effect {
	where, known := classifiers[filter.Kind]
	switch {
	case !known, filter.Kind == "bpf" && number(find(options, bpfFlags), 0)&bpfActDirectly != 0:
		return Unknown
	case where.police != 0 && find(options, where.police) != nil:
		return Unknown
	case filter.Kind == "u32" && !u32MayEndMulticast(filter, options), filter.Kind == "flower" && !flowerMayMatchMulticast(options):
		return 0
	}
	var effect Effect
	for _, action := range attributes(find(options, where.actions)) {
		piped := false
		for _, verdict := range verdictsOf(action) {
			switch verdict {
			case actContinue:
			case actPipe:
				piped = true
			case actOK:
				effect |= Passes
			case actShot, actStolen, actRedirect, actTrap:
				effect |= Drops
			default:
				return Unknown
			}
		}
		if !piped {
			return effect
		}
	}
	return effect | Passes // A match with no action left ends the classification too.
}

// verdictsOf returns the verdicts that an action may give (linux/tc_act/*.h). Actions that change a
// packet are not understood, since copies made before them would differ.
func verdictsOf(action []byte) []int32 {
	const kind, options, verdictWord, notUnderstood = 1, 2, 2, -2
	word := func(attribute uint16, index int) int32 { return int32(number(find(action, options, attribute), index)) }
	switch unix.ByteSliceToString(find(action, kind)) {
	case "gact":
		const parameters, random = 2, 3
		if find(action, options, random) != nil {
			return []int32{word(parameters, verdictWord), word(random, 1)}
		}
		return []int32{word(parameters, verdictWord)}
	case "mirred", "sample", "simple", "skbedit":
		const parameters = 2
		return []int32{word(parameters, verdictWord)}
	case "connmark", "csum":
		const parameters = 1
		return []int32{word(parameters, verdictWord)}
	case "police":
		const bucket, conforming = 1, 5
		return []int32{word(bucket, 1), word(conforming, 0)}
	default:
		return []int32{notUnderstood}
	}
}

// u32MayEndMulticast is false for a hash table, a link to one, and a match of unicast destinations.
func u32MayEndMulticast(filter Filter, options []byte) bool {
	const selectorAttribute, terminal, sizeofSelector, sizeofKey, firstRootTable = 5, 1, 16, 16, 0x800
	selector := find(options, selectorAttribute)
	if octet(selector)&terminal == 0 {
		return false
	}
	// In a table that is reached by a link, offsets may count from another header.
	if filter.Handle>>20 < firstRootTable {
		return true
	}
	for key := after(selector, sizeofSelector); len(key) >= sizeofKey; key = key[sizeofKey:] {
		mask, value, offset, variable := key[0], key[4], number(key, 2), number(key, 3) != 0
		if !variable && (filter.Protocol == unix.ETH_P_IP && offset == 16 && excludesIPv4Groups(value, mask) ||
			filter.Protocol == unix.ETH_P_IPV6 && offset == 24 && excludesIPv6Groups(value, mask)) {
			return false
		}
	}
	return true
}

func flowerMayMatchMulticast(options []byte) bool {
	const protocol, ipv4, ipv4Mask, ipv6, ipv6Mask = 9, 12, 13, 16, 17 // TCA_FLOWER_KEY_*
	first := func(attribute uint16) uint8 { return octet(find(options, attribute)) }
	return first(protocol) != unix.IPPROTO_TCP &&
		!excludesIPv4Groups(first(ipv4), first(ipv4Mask)) && !excludesIPv6Groups(first(ipv6), first(ipv6Mask))
}

// excludesIPv4Groups and excludesIPv6Groups take the first bytes of a destination and of its mask.
func excludesIPv4Groups(value, mask uint8) bool { return (value^0xe0)&mask&0xf0 != 0 }

func excludesIPv6Groups(value, mask uint8) bool { return (value^0xff)&mask != 0 }
