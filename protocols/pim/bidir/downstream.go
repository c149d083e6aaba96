package bidir

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel/forward"
	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/internal/senders"
)

// joinState is that of the downstream machine.
type joinState base.JoinState

const (
	noInfo       = joinState(base.NoInfo)
	join         = joinState(base.Join)
	prunePending = joinState(base.PrunePending)
)

func (s joinState) String() string {
	return [...]string{noInfo: "NoInfo", join: "Join", prunePending: "PrunePending"}[s]
}

// downstream is a group's local membership and Join state on one link (RFC 5015 §3.4.1).
type downstream struct {
	tree *tree
	link *base.Link
	// anySource and sources are what the link's hosts have asked for.
	anySource bool
	sources   map[netip.Addr]struct{}

	state joinState
	// expiry is ET, and pending PPT.
	expiry, pending loop.Timer
	// joined has the neighbours whose Joins are behind the state.
	joined senders.Set
}

func (t *tree) search(link *base.Link) int {
	at, _ := slices.BinarySearchFunc(t.links, link, func(d *downstream, l *base.Link) int { return cmp.Compare(d.link.Index, l.Index) })
	return at
}

// find returns nil for a link with no state. A link that went down in this turn may share its index.
func (t *tree) find(link *base.Link) *downstream {
	for _, d := range t.links[t.search(link):] {
		if d.link == link {
			return d
		}
		if d.link.Index != link.Index {
			break
		}
	}
	return nil
}

func (t *tree) downstream(link *base.Link) *downstream {
	d := t.find(link)
	if d == nil {
		d = &downstream{tree: t, link: link}
		d.expiry.Init(t.router().Loop, d.expire)
		d.pending.Init(t.router().Loop, d.pruneTimedOut)
		t.links = slices.Insert(t.links, t.search(link), d)
	}
	return d
}

func (d *downstream) setMember(source netip.Addr, included bool) {
	switch {
	case !source.IsValid():
		d.anySource = included
	case !included:
		delete(d.sources, source)
	case d.sources == nil:
		d.sources = map[netip.Addr]struct{}{source: {}}
	default:
		d.sources[source] = struct{}{}
	}
}

func (d *downstream) hasMembers() bool { return d.anySource || len(d.sources) > 0 }
func (d *downstream) isEmpty() bool    { return !d.hasMembers() && d.state == noInfo }

func (d *downstream) outgoing() base.Outgoing {
	return base.Outgoing{Link: d.link, State: base.JoinState(d.state), LocalReceivers: d.hasMembers(), Expires: d.expiry.Deadline()}
}

// enter makes every transition, and stops the timers that the new state does not have.
func (d *downstream) enter(state joinState, reason string) {
	machine := fsm.Machine{Name: "BIDIR downstream", Flow: forward.Flow{Group: d.tree.group.Address}, Interface: d.link.Name}
	fsm.Move(d.tree.router().Log, machine, &d.state, state, reason)
	d.pending.Stop()
	if state == noInfo {
		d.expiry.Stop()
		d.joined = senders.Set{}
	}
	d.tree.Touch()
}

// receiveJoin never shortens the holdtime that another router of the link has asked for (RFC 7761 §4.5.1).
func (d *downstream) receiveJoin(from *base.Neighbor, holdtime time.Duration) {
	d.enter(join, "received a Join")
	now := d.tree.router().Loop.Now()
	d.joined.Add(from, now.Add(holdtime), now, &d.expiry)
	d.expiry.Extend(holdtime)
}

// receivePrune waits for no override while another neighbour's Join holds. The spokes of a hub do not hear
// each other's Prunes, so none would come in time.
func (d *downstream) receivePrune(from *base.Neighbor) {
	now := d.tree.router().Loop.Now()
	d.joined.Remove(from)
	last, others := d.joined.Last(now, &d.expiry)
	switch delay := d.link.PrunePending(); {
	case d.state != join:
	case others && last.Sub(now) > delay:
		d.expiry.Hasten(last.Sub(now))
		d.tree.Touch()
	case delay == 0:
		d.enter(noInfo, "received a Prune that nobody can override")
	default:
		d.enter(prunePending, "received a Prune")
		d.pending.Start(delay)
	}
}

func (d *downstream) pruneTimedOut() {
	d.link.Outbox(d.link.Address, d.link.JoinHoldtime()).Prune(d.tree.group.Address, wildcard(d.tree.rpa.address))
	d.enter(noInfo, "no Join has overridden the Prune")
}

func (d *downstream) expire() { d.enter(noInfo, "the Expiry Timer has expired") }
