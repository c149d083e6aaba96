package why

import (
	"slices"
	"strings"

	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/kernel"
)

// receivers finds who wants the stream, and who asked for it in vain.
func (q *inquiry) receivers() {
	var hosts, routers []string
	for _, link := range q.outgoing() {
		if link.Is("local-receivers") {
			hosts = append(hosts, link.Text("name"))
		} else {
			routers = append(routers, link.Text("name"))
		}
	}
	if len(hosts) > 0 {
		q.fine("Hosts on %s have joined.", ui.Few(hosts))
	}
	if len(routers) > 0 {
		q.fine("Routers on %s take the stream.", ui.Few(routers))
	}
	if q.registering() {
		q.fine("The RP %s takes the stream in Registers.", q.own.Text("rp-address"))
	}
	for _, link := range q.withheld() {
		q.withheldFrom(link)
	}
	for _, join := range q.ignoredJoins {
		q.ignored(join)
	}
	unserved := false
	for _, join := range q.joins {
		unserved = q.joinedInVain(join) || unserved
	}
	switch {
	case q.explained(q.check) || q.forwards() || unserved:
	case q.mode() == dense && q.own == nil && slices.ContainsFunc(q.pimLinks, floodsTo):
		q.fine("The stream would be flooded to the dense-mode neighbours.")
	default:
		q.nobody()
	}
}

func floodsTo(link *entry.Entry) bool { return link.Has("dm") && len(link.Neighbors()) > 0 }

// outgoing returns the links to which the stream is forwarded. A source that has no route of its own
// follows the shared tree, but for the links that it has been pruned off.
func (f *facts) outgoing() []*entry.Entry {
	links, barred := f.route().List("outgoing-interface"), []string{}
	if f.own == nil {
		barred = f.pruned.Column("withheld-interface", "name")
	}
	if f.mode() == bidir {
		barred = append(barred, f.sourceLink(), ui.When(!f.climbs(), f.shared.Text("incoming-interface")))
	}
	return slices.DeleteFunc(links, func(link *entry.Entry) bool { return slices.Contains(barred, link.Text("name")) })
}

// climbs reports whether a bidirectional stream goes up towards the RP from here. The route always lists
// that link, but a stream that came down it does not go back.
func (f *facts) climbs() bool {
	if link := f.sourceLink(); link != "" {
		return f.isDF(link)
	}
	rate, _ := f.rate("packets")
	leadsDown := func(link *entry.Entry) bool { return len(link.Neighbors()) > 0 && f.isDF(link.Interface()) }
	return rate > 0 && !f.shared.Is("joined") && slices.ContainsFunc(f.pimLinks, leadsDown)
}

// withheld returns each link to which the stream is not forwarded, as the most specific route has it.
func (f *facts) withheld() (links []*entry.Entry) {
	for _, route := range []*entry.Entry{f.own, f.pruned, f.shared} {
		for _, link := range route.List("withheld-interface") {
			if name := link.Text("name"); named(links, name) == nil && named(f.outgoing(), name) == nil {
				links = append(links, link)
			}
		}
	}
	return links
}

func named(links []*entry.Entry, name string) *entry.Entry {
	return find(links, func(link *entry.Entry) bool { return link.Text("name") == name })
}

func (f *facts) registering() bool { return f.own.Text("register-state") == "join" }

func (f *facts) forwards() bool { return len(f.outgoing()) > 0 || f.registering() }

func (q *inquiry) withheldFrom(link *entry.Entry) {
	name, other := link.Text("name"), link.Text("forwarder")
	switch link.Text("reason") {
	case "not-dr":
		q.problem(notDR, "Hosts on %s have joined, but %s is the DR there, so it serves them.", name, other).
			advise("Ask that router, or give %s a higher dr-priority here.", name)
	case "not-df":
		q.notForwarder(name, other)
	case "assert-lost":
		q.problem(assertLost, "This router lost an assert on %s to %s, which forwards there.", name, other).
			advise("Ask that router. The better unicast route wins, and then the higher address.")
	case "pruned":
		q.problem(prunedDownstream, "The routers on %s have pruned the source.", name).
			advise("They have no receiver for it, or get it by another path: ask them.")
	case "excluded":
		q.notWanted(name, "exclude")
	case "incoming":
		q.onIncomingLink(name)
	}
}

func (q *inquiry) notForwarder(link, winner string) {
	if winner == "" && q.election(link).Identity("interface-state") == "df-state-offer" {
		q.problem(notDF, "The election of the designated forwarder on %s is not over.", link).
			advise("An interface that has just come up waits about 6 s for Hellos. See: mcastctl show pim df")
		return
	}
	q.problem(notDF, "This router is not the designated forwarder on %s%s.", link, ui.After(": ", winner, " is")).
		advise("Ask the router with the best route to the RP: mcastctl show pim df")
}

func (q *inquiry) notWanted(link, how string) {
	q.problem(sourceNotWanted, "Hosts on %s have joined the group, but %s this source.", link, how).
		advise("Compare the receiver's sources with the sender's address: mcastctl show %s groups -g %v", q.protocol(), q.group)
}

func (f *facts) protocol() string { return entry.MemberProtocol(kernel.FamilyOf(f.group)) }

func (q *inquiry) ignored(join *entry.Entry) {
	if source := join.Address("source-address"); source.IsValid() && source != q.source {
		return
	}
	link := join.Interface()
	who := "A host on " + link + ui.Aside(join.Text("last-reporter"))
	switch reason := join.Text("reason"); reason {
	case "any-source-in-ssm-range":
		q.problem(anySourceInSSM, "%s joined with no source, but the group is in the SSM range.", who).
			advise("Have it name the source (IGMPv3 or MLDv2), add an ssm-map on %s, or use a group outside the range.", link)
	case "version":
		q.problem(joinRefused, "%s named a source, but the interface runs a version that has none.", who).
			advise("Set the version of %s to 3 for IGMP, or 2 for MLD.", link)
	case "limit":
		q.problem(joinRefused, "%s joined, but a limit was reached.", who).
			advise("Raise max-groups, max-group-sources or max-entries. The daemon's log names the limit.")
	default:
		q.problem(joinRefused, "%s joined, but the interface's %s denies it.", who, reason).
			advise("Permit it in that ACL. The first match wins, and no match denies.")
	}
}

// joinedInVain looks at a join on a link that no route mentions. It reports whether the hosts want the
// stream and nothing on their link is amiss, so that the cause lies with a later check.
func (q *inquiry) joinedInVain(join *entry.Entry) bool {
	link := join.Interface()
	if named(q.outgoing(), link) != nil || named(q.withheld(), link) != nil {
		return false
	}
	source := find(join.List("source"), func(e *entry.Entry) bool { return e.Address("source-address") == q.source })
	switch lack, advice := q.lack(link); {
	case source.Is("excluded"):
		q.notWanted(link, "exclude")
	case source == nil && (join.Text("filter-mode") == "include" || join.Is("ssm-mapped")):
		q.notWanted(link, "do not name")
	case link == q.sourceLink(), q.mode() == bidir && link == q.shared.Text("incoming-interface"):
		q.onIncomingLink(link)
	case lack != "":
		q.problem(receiverWithoutPIM, "Hosts on %s have joined, but it %s.", link, lack).advise("%s", advice)
	default:
		q.fine("Hosts on %s have joined.", link)
		return true
	}
	return false
}

func (q *inquiry) onIncomingLink(link string) {
	q.problem(sameLink, "The stream is wanted on %s, the link that it arrives on.", link).
		advise("Those receivers hear it without this router. If they do not, check the switch's snooping.")
}

func (q *inquiry) nobody() {
	protocol := strings.ToUpper(q.protocol())
	var up, down []string
	for _, link := range q.memberLinks {
		if link.Text("oper-status") == "up" {
			up = append(up, link.Interface())
		} else {
			down = append(down, link.Interface()+ui.Aside(link.Text("down-reason")))
		}
	}
	advice := "Start a receiver, or ask the router next to one. " + protocol + " runs on "
	if len(up) == 0 {
		advice += "no interface"
	}
	q.problem(noReceiver, "No host and no downstream router has joined.").
		advise("%s%s%s.", advice, ui.Few(up), ui.After(", and is down on ", ui.Few(down)))
}
