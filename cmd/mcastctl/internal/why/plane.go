package why

import (
	"slices"
	"strings"
)

// hindrances names what keeps the forwarding plane from the stream's links. It comes last, since a
// filter is suspect only if no packets are seen.
func (q *inquiry) hindrances() {
	q.check = "plane"
	incoming := []string{q.route().Text("incoming-interface"), q.route().RPFInterface(), q.sourceLink()}
	outgoing := q.route().Column("outgoing-interface", "name")
	for _, route := range q.static.matching {
		incoming, outgoing = append(incoming, route.Text("incoming-interface")), append(outgoing, route.Texts("outgoing-interface")...)
	}
	silent := slices.ContainsFunc(q.Findings, func(f finding) bool { return f.Cause == noPackets || f.Cause == wrongInterface })
	for _, link := range q.hindered {
		name := link.Text("name")
		arrives := slices.Contains(incoming, name)
		if link.Has("error") && (arrives || slices.Contains(outgoing, name) || q.pimLink(name).Text("down-reason") == "kernel-error") {
			q.problem(interfaceError, "The forwarding plane has trouble with %s: %s.", name, link.Text("error")).
				advise("Mend what it names. The daemon keeps trying.")
		}
		if filters := link.Texts("earlier-filter"); len(filters) > 0 && arrives && silent {
			q.problem(earlierFilter, "On %s, these run first, and what they accept is not forwarded: %s.", name, strings.Join(filters, "; ")).
				advise("If tcpdump sees the stream there, set before-filters for %s under /routing/multicast/forwarding, or have them let packets go on.", name)
		}
	}
}
