package msdp

import (
	"maps"
	"net/netip"
	"slices"

	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

// everyGroup is exchange.EveryGroup.
const everyGroup packet.Addr = 0

// wantedGroups tells PIM of the sources of the groups that it has asked for.
type wantedGroups struct {
	w      *Worker
	groups map[packet.Addr]bool
	news   *loop.Mailbox[packet.Addr, bool]
}

func (g *wantedGroups) init(w *Worker) {
	g.w, g.groups, g.news = w, make(map[packet.Addr]bool), loop.NewMailbox(w.loop, g.set)
}

// SetWantedGroup implements exchange.SourceAnnouncer.
func (w *Worker) SetWantedGroup(group netip.Addr, wanted bool) {
	if group.Is4() {
		w.wanted.news.Post(packet.AddrOf(group), wanted)
	}
}

// set makes the RP join the sources that were cached before the receivers came (RFC 3618 §3).
func (g *wantedGroups) set(group packet.Addr, wanted bool) {
	switch {
	case wanted:
		g.groups[group] = true
	case g.groups[group]:
		delete(g.groups, group)
	default:
		return
	}
	// A group that is wanted already is told again: the mailbox may have merged away a spell in which
	// it was not, and PIM forgot its sources.
	if group != everyGroup {
		g.retell(group)
		return
	}
	for _, group := range slices.Sorted(maps.Keys(g.w.sas.cache.groups)) {
		g.retell(group)
	}
}

func (g *wantedGroups) has(group packet.Addr) bool { return g.groups[group] || g.groups[everyGroup] }

// retell tells PIM of each learned SA of a group, or withdraws each if the group is not wanted.
func (g *wantedGroups) retell(group packet.Addr) {
	g.w.sas.eachOfGroup(group, func(id recordID, r *record) {
		switch {
		case g.w.sas.lookup(r.flow, 0).learned != id:
		case g.has(group):
			g.tellPIM(r.flow, nil)
		default:
			g.w.env.PIM.SetRemoteSource(flowOf(r.flow), exchange.Source{})
		}
	})
}

// tellPIM passes on the state of a flow's learned SAs, if its group is wanted.
func (g *wantedGroups) tellPIM(flow packet.Entry, data datagram) {
	if !g.has(flow.Group) {
		return
	}
	var source exchange.Source
	if id := g.w.sas.lookup(flow, 0).learned; id != none {
		source = exchange.Source{RP: g.w.sas.feeds.at(g.w.sas.cache.at(id).feed).rp.Netip(), Packet: slices.Clone(data)}
	}
	g.w.env.PIM.SetRemoteSource(flowOf(flow), source)
}

func flowOf(entry packet.Entry) forward.Flow {
	return forward.Flow{Source: entry.Source.Netip(), Group: entry.Group.Netip()}
}
