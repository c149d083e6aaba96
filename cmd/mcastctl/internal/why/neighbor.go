package why

import (
	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/cmd/mcastctl/internal/ui"
)

func (f *facts) pimLink(name string) *entry.Entry {
	return find(f.pimLinks, func(e *entry.Entry) bool { return e.Interface() == name })
}

// implicitLink reports whether the source is an address of the loopback, where only BIDIR needs PIM configured.
func (f *facts) implicitLink(name string) bool {
	routed := f.own.Text("upstream") == "directly-connected"
	return f.owns(f.source) && f.pimLink(name) == nil && (routed || name == "lo" && f.mode() != bidir)
}

// downAdvice tells how to mend a PIM interface that has a down-reason.
func downAdvice(link, reason string) string {
	switch reason {
	case "other-vrf":
		return link + " is in another VRF than the PIM interfaces that are up, and nothing crosses between VRFs. Move it, or take it out of PIM."
	case "duplicate-link":
		return "PIM already runs on " + link + " under another of its names. Keep one of the two entries."
	case "no-address":
		return "Give " + link + " an address: in IPv6 a link-local one. In IPv4 it can borrow one that you add to the loopback."
	default:
		return "Bring " + link + " up with an address, and look at the daemon's log."
	}
}

// missingNeighbor explains a route whose next hop matches no PIM neighbour.
func (q *inquiry) missingNeighbor(route *entry.Entry, root string) {
	name := route.RPFInterface()
	link := q.pimLink(name)
	const fact = "The route to %s leaves by %s, but its next hop is not a PIM neighbour."
	switch count := len(link.Neighbors()); {
	case link.Has("duplicate-address"):
		q.problem(noNeighbor, fact+" Another router there has our address %s.", root, name, link.Text("duplicate-address")).
			advise("Give each router an address of its own on %s, or a router-id of its own to borrow.", name)
	case count > 0:
		q.problem(noNeighbor, fact+" The link has %d, and none lists the gateway's address.", root, name, count).
			advise("Enable PIM on the gateway, or route by a neighbour's own address: mcastctl show pim neighbors")
	default:
		pushed := route == q.own && q.mode() == sparse
		q.problem(noNeighbor, fact, root, name).
			advise("Enable PIM on that router, and see that %s is not passive: mcastctl show pim neighbors%s", name,
				ui.When(pushed, ". If it pushes the stream without PIM, set sm/accept-remote-sources on "+name+"."))
	}
}
