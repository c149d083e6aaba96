package why

import (
	"cmp"
	"net/netip"
	"slices"

	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/internal/rphash"
)

// rendezvous looks for the faults between this router and the RP that neither can mend alone.
func (q *inquiry) rendezvous() {
	if from := q.own.Text("register-source"); q.own.Is("register-unanswered") {
		q.problem(registerUnanswered, "The RP %s sends no Register-Stop for the Registers%s, so every packet is encapsulated.",
			q.own.Text("rp-address"), cmp.Or(ui.After(" from ", from), ", which have no address to come from")).
			advise("If the RP has no route to that address, or another router has it too, set sm/asm/register-source to one that " +
				"is routed and this router's alone. Otherwise see that the RP gets the Registers, and can join the source.")
	}
	if !q.Flows && q.mode() == sparse {
		q.hashClash()
	}
}

// hashClash tells if FRR would choose another RP. It hashes the first address of the range, not the group.
func (q *inquiry) hashClash() {
	groups, rps := q.tiedRPs()
	maskLen, known := first(q.bsr).Number("bsr/hash-mask-length")
	if len(rps) < 2 || !known || q.route().Has("rp-address") && !slices.Contains(rps, q.route().Address("rp-address")) {
		return
	}
	choose := func(group netip.Addr) netip.Addr {
		return slices.MaxFunc(rps, func(a, b netip.Addr) int {
			return cmp.Or(cmp.Compare(rphash.Value(group, uint8(maskLen), a), rphash.Value(group, uint8(maskLen), b)), a.Compare(b))
		})
	}
	const fact = "Candidate RPs of %v have equal priority, and the hash gives this group to %v. FRR hashes the range and not the group, so "
	const remedy = "If any router of the domain runs FRR, give each candidate RP a different priority"
	switch ours, theirs := choose(q.group), choose(groups.Addr()); {
	case q.group.Is6(): // FRR's digest of an IPv6 address is not the RFC's either.
		q.problem(rpHashClash, fact+"it may use another.", groups, ours).advise(remedy + ".")
	case ours != theirs:
		q.problem(rpHashClash, fact+"it uses %v.", groups, ours, theirs).advise(remedy + ", or set hash-mask-length to 0 on every candidate BSR.")
	}
}

// tiedRPs returns the narrowest learned range of the group, and those of its RPs that have the best priority.
func (f *facts) tiedRPs() (groups netip.Prefix, rps []netip.Addr) {
	learned := slices.DeleteFunc(f.ranges(), func(e *entry.Entry) bool { return !e.Has("priority") })
	narrowest, best := first(learned).Text("group-range"), uint64(0)
	for _, e := range learned {
		switch priority, _ := e.Number("priority"); {
		case e.Text("group-range") != narrowest:
		case len(rps) == 0 || priority < best:
			rps, best = []netip.Addr{e.Address("rp-address")}, priority
		case priority == best:
			rps = append(rps, e.Address("rp-address"))
		}
	}
	groups, _ = netip.ParsePrefix(narrowest)
	return groups, rps
}
