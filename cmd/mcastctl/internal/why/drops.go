package why

import (
	"slices"

	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/cmd/mcastctl/internal/ui"
)

// maxDropFindings keeps a firewall that covers thousands of links from filling the answer.
const maxDropFindings = 6

// drops names the recent losses of control packets, and of data that the daemon sends, that may concern the stream.
func (q *inquiry) drops() {
	end := len(q.Findings) + maxDropFindings
	report := func(protocol, where string, owner *entry.Entry) {
		for _, drop := range owner.List("packet-drop") {
			if drop.Is("recent") && len(q.Findings) < end {
				q.dropped(protocol, where, drop)
			}
		}
	}
	onLinks := func(wanted func(string) bool) {
		for _, link := range slices.Concat(q.pimLinks, q.memberLinks) {
			protocol := "PIM"
			if link.Text("interface-name") != "" {
				protocol = map[bool]string{true: "IGMP", false: "MLD"}[q.group.Is4()]
			}
			if name := link.Interface(); wanted(name) {
				report(protocol, "on "+name, link)
			}
		}
	}
	onLinks(q.carries)
	if q.own.Has("register-state") || q.isRP() {
		report("PIM", "by unicast", q.pim)
	}
	if !q.forwards() { // The join that is missing may have been dropped on any link.
		onLinks(func(link string) bool { return !q.carries(link) })
	}
}

// carries reports whether the stream's trees use the link.
func (f *facts) carries(link string) bool {
	return link == f.sourceLink() || link == f.own.RPFInterface() || link == f.shared.RPFInterface() || named(f.outgoing(), link) != nil
}

func (q *inquiry) dropped(protocol, where string, drop *entry.Entry) {
	count, address := drop.Text("packets"), drop.Text("last-address")
	switch drop.Text("reason") {
	case "input-firewall":
		q.problem(inputFirewall, "The host's firewall drops %s messages that arrive %s: %s so far%s.", protocol, where, count, ui.After(", the last from ", address)).
			advise("Unless that is meant, accept %s in the input chain: nft list ruleset", protocol)
	case "output-firewall":
		q.problem(outputFirewall, "The host's firewall drops %s messages that this router sends %s: %s so far.", protocol, where, count).
			advise("Accept %s in the output chain: nft list ruleset", protocol)
	case "congestion":
		q.problem(congestion, "Packets that %s sends %s find no room in the queue: %s dropped so far%s.", protocol, where, count, ui.After(", the last to ", address)).
			advise("Give control traffic (DSCP CS6) a share of the link, and look for an egress filter: tc -s qdisc")
	default:
		q.problem(sendError, "The kernel refuses packets that %s sends %s: %s so far, the last with %q.", protocol, where, count, drop.Text("last-error")).
			advise("Check the link, its addresses, and the route to %s.", address)
	}
}
