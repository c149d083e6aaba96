package base

import (
	"math"

	"mcastd/models/state"
)

const baseModule = "ietf-pim-base"

func textLeaf(path, text string) state.EventLeaf { return state.EventLeaf{Path: path, Text: &text} }

// NotifyNewDF raises pim-interface-event for a change of a designated forwarder.
func (l *Link) NotifyNewDF() { l.notify("new-df") }

func (l *Link) notify(kind string) {
	family := l.router.Family.String()
	leaves := []state.EventLeaf{textLeaf("event-type", kind), textLeaf("interface-ref", l.Name)}
	for _, address := range l.addresses.own {
		leaves = append(leaves, textLeaf(family+"/address", address.String()))
	}
	if l.DR.IsValid() {
		leaves = append(leaves, textLeaf(family+"/dr-address", l.DR.String()))
	}
	l.router.Store.Notify(state.Event{Module: baseModule, Name: "pim-interface-event", Leaves: leaves})
}

func (n *Neighbor) notify(kind string) {
	r := n.Link.router
	upTime := uint32(min(*ticksSince(n.since, r.Loop.Now()), math.MaxUint32))
	r.Store.Notify(state.Event{Module: baseModule, Name: "pim-neighbor-event", Leaves: []state.EventLeaf{
		textLeaf("event-type", kind),
		textLeaf("interface-ref", n.Link.Name),
		textLeaf("interface-af-ref", "ietf-routing:"+r.Family.String()),
		textLeaf("neighbor-"+r.Family.String()+"-ref", n.Address.String()),
		{Path: "up-time", Number: &upTime},
	}})
}
