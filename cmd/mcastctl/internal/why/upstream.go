package why

import (
	"cmp"
	"slices"

	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/cmd/mcastctl/internal/ui"
)

// groupMode finds the group's mode and its RP.
func (q *inquiry) groupMode() {
	mode := q.mode()
	name := map[bool]string{false: "Sparse mode", true: "Bidirectional"}[mode == bidir]
	switch rp := q.route().Text("rp-address"); {
	case mode == ssm:
		q.fine("Source-specific, so it needs no RP.")
	case mode == dense:
		q.fine("Dense mode, so it needs no RP.")
	case q.isRP():
		q.fine("%s, and this router is the RP%s.", name, ui.Aside(rp))
	case rp != "":
		q.fine("%s, with the RP %s.", name, rp)
	case q.route() == nil && q.embedsRP():
		q.fine("Sparse mode, with the RP that the address embeds.")
	case q.route() == nil && len(q.ranges()) > 0:
		q.fine("%s, in the range %s.", name, first(q.ranges()).Text("group-range"))
	case !q.pim.Has("dm") && slices.ContainsFunc(q.pimLinks, func(link *entry.Entry) bool { return link.Has("dm") }):
		q.problem(noRP, "The group has no RP, and is not dense, since only interfaces have dm.").
			advise("Add dm under pim/address-family too, or add an RP that covers the group.")
	default:
		q.problem(noRP, "The group has no RP.").
			advise("Add a static RP that covers it, or check the BSR: mcastctl show pim rps; mcastctl show pim bsr")
	}
}

// upstream follows the tree one hop towards its root.
func (q *inquiry) upstream() {
	// Until the source tree carries packets they come down the shared tree, and the source's own route
	// may only repeat the way to the RP.
	onShared := q.shared != nil && !q.own.Is("is-spt") && q.own.Text("upstream") != "directly-connected"
	differs := func(leaf string) bool { return q.own.Text(leaf) != q.shared.Text(leaf) }
	if q.own != nil && (!onShared || slices.ContainsFunc([]string{"upstream", "rpf-interface", "rpf-neighbor"}, differs)) {
		q.towards(q.own, "the source")
	}
	if onShared {
		q.towards(q.shared, "the RP "+q.shared.Text("rp-address"))
	}
}

func (q *inquiry) towards(route *entry.Entry, root string) {
	link := route.RPFInterface()
	switch route.Text("upstream") {
	case "neighbor":
		q.fine("The way to %s is by %s on %s.", root, route.Text("rpf-neighbor"), link)
	case "directly-connected":
		if route.Has("rpf-neighbor") && route == q.own {
			q.fine("The source counts as directly connected on %s, and is joined through %s too.", link, route.Text("rpf-neighbor"))
			break
		}
		q.fine("The way to %s ends on %s, where it is directly connected.", root, link)
	case "no-route":
		q.unreachable(root)
	case "interface-without-pim":
		lack, advice := q.lack(link)
		q.problem(rpfWithoutPIM, "The route to %s leaves by %s, which %s.", root, link, cmp.Or(lack, "does not run PIM")).
			advise("%sIf multicast should take another link, add a route by that link.", ui.After("", advice, " "))
	case "no-neighbor":
		q.missingNeighbor(route, root)
	}
}

func (q *inquiry) unreachable(root string) {
	q.problem(noRoute, "There is no unicast route to %s.", root).
		advise("Add one to the kernel's table. mcastd follows unicast routes, and learns none itself.")
}

// sender checks what the router next to the source does for it.
func (q *inquiry) sender() {
	if q.route().Is("ttl-too-low") {
		q.lowTTL()
	}
	if link := q.sourceLink(); link != "" && q.own.Text("upstream") != "interface-without-pim" && !q.implicitLink(link) {
		if lack, advice := q.lack(link); lack != "" {
			q.problem(sourceWithoutPIM, "The source is on %s, which %s.", link, lack).advise("%s", advice)
		} else if q.election(link) != nil && !q.isDF(link) && link != q.shared.Text("incoming-interface") {
			q.notForwarder(link, q.election(link).Text("df-address"))
		}
	}
	switch rp := q.own.Text("rp-address"); q.own.Text("register-state") {
	case "prune", "join-pending":
		q.fine("The RP %s knows of the source, and wants no more Registers.", rp)
	case "no-route":
		q.unreachable("the RP " + rp + ", so the source is not registered")
	case "not-dr":
		link := q.own.Text("incoming-interface")
		dr := find(q.pimLinks, func(e *entry.Entry) bool { return e.Interface() == link })
		q.problem(notDR, "The source is on %s, but %s is the DR there, so it registers the source.", link, dr.DR()).
			advise("Ask that router, or give %s a higher dr-priority here.", link)
	}
}

// packets says what the counters show, and gives the verdict.
func (q *inquiry) packets() {
	route := q.route()
	rate, counted := q.rate("packets")
	if counted {
		q.Rate = &rate
	}
	strays, _ := q.rate("wrong-interface-packets")
	link := route.Text("incoming-interface")
	switch {
	case route.Has("forwarding-error"):
		q.planeRefuses(route)
	case rate > 0:
		q.Flows = q.forwards() && !route.Is("ttl-too-low")
		if q.mode() == bidir {
			link = ""
		}
		q.fine("%s arrive%s%s.", ui.Rate(rate), ui.After(" on ", link), ui.When(q.own == nil, " by the shared tree, from all of the group's sources"))
	case q.explained("group", "upstream", "source", "msdp"):
		// The silence has its cause already.
	case q.own == nil && q.sourceLink() != "" && q.mode() == sparse:
		// Nobody can join this source until its packets have been registered.
		q.silence(route)
	case !q.forwards() && q.explained("receivers"):
	case strays > 0:
		q.problem(wrongInterface, "%s arrive, but on another link than %s, so they fail the RPF check.", ui.Rate(strays), link).
			advise("Make the unicast route point to where the stream comes from, or use a multicast-table.")
	default:
		q.silence(route)
	}
}

func (q *inquiry) lowTTL() {
	q.problem(ttlTooLow, "The packets arrive with a TTL of 1, so no router may forward them.").
		advise("Raise the sender's multicast TTL or hop limit above the number of routers on the way. Sockets start with 1.")
}

func (q *inquiry) planeRefuses(route *entry.Entry) {
	q.problem(forwardingError, "The forwarding plane refuses the route: %s.", route.Text("forwarding-error")).
		advise("Look at the daemon's log. It keeps trying.")
}

func (q *inquiry) silence(route *entry.Entry) {
	switch link := q.sourceLink(); {
	case link != "":
		q.problem(noPackets, "No packets arrive from the source on %s.", link).
			advise("See that it sends, to this group and by that link. For a slow stream, give a longer --interval.")
	case route.Has("rpf-neighbor"):
		q.problem(noPackets, "This router has joined, but no packets arrive on %s.", route.Text("incoming-interface")).
			advise("Ask the next router upstream, %s. For a slow stream, give a longer --interval.", route.Text("rpf-neighbor"))
	default:
		q.problem(noPackets, "No packets arrive.").advise("Ask the router next to the source.")
	}
}
