package handover

import (
	"slices"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/protocols/loop"
)

// window bounds the packets that are remembered of each path, and those that are held.
const window = 256

// OldPath says how the packets of the old path arrive.
type OldPath uint8

const (
	// Interface is a path that the plane forwards from until the move.
	Interface OldPath = iota
	// Tunnel is a path whose packets the owner decapsulates, as an RP does. The first copy of each
	// packet is then forwarded from user space, so none has to wait.
	Tunnel
)

// Owner is the route whose flow moves. The handover calls it only within the turns of the pool's loop.
type Owner interface {
	// Outgoing lists the outgoing interfaces of the new path that the old path serves too, or those
	// that it does not.
	Outgoing(servedByOldPath bool) []kernel.LinkIndex
	// Send forwards a packet from user space.
	Send(packet []byte, out []kernel.LinkIndex)
	// PathsMet tells that a packet has come by both paths, so the old one may be stopped.
	PathsMet()
	// Review asks the owner to look at Due and Idle before it passes on another packet.
	Review()
	// Yield asks the owner to call Move and set the entry now, since another flow needs the tap.
	Yield()
	// Ended tells that the handover is over. The owner is to forward the packets that it still held.
	Ended(held [][]byte)
}

// Handover is one move of one flow. Embed it by value, call Pool.Start once, and do not copy it.
type Handover struct {
	pool  *Pool
	owner Owner
	flow  forward.Flow
	old   OldPath
	state state
	timer loop.Timer

	// onlyOld and onlyNew hold the packets that have come by one path alone.
	onlyOld []uint64
	onlyNew []newPacket
	// lastOld is when the old path last had a packet.
	lastOld time.Time
	held    [][]byte
}

type newPacket struct {
	fingerprint uint64
	// data is nil once it has been forwarded.
	data []byte
}

// Pending reports whether the entry has yet to move. Until it does, it must tap the new path.
func (h *Handover) Pending() bool { return h.state.pending() }

// Due reports whether the handover waits for Move.
func (h *Handover) Due() bool { return h.state == ready || h.state == silent || h.state == paused }

// Idle reports whether it waits, with no time limit, for a slow source's next packet.
func (h *Handover) Idle() bool { return h.state == idle }

// Holding reports whether Hold keeps packets back. The owner calls End once the new path delivers.
func (h *Handover) Holding() bool { return h.state == holding }

// Move ends the wait of a pending handover, and reports whether the new path has delivered. The owner
// then sets the entry, and goes on passing reports to the handover until Ended.
func (h *Handover) Move(reason string) (delivered bool) {
	delivered = !h.state.awaitsNewPath()
	if h.state == paused {
		h.enter(holding, reason)
	} else {
		h.enter(draining, reason)
	}
	return delivered
}

// End stops the handover, and drops the packets that it has not forwarded.
func (h *Handover) End(reason string) {
	h.held = nil
	h.release(reason)
}

func (h *Handover) release(reason string) {
	h.enter(done, reason)
	h.owner.Ended(h.held)
}

// OldPacket takes a packet of the old path, and reports whether the new one has delivered it already.
func (h *Handover) OldPacket(data []byte) (duplicate bool) {
	if h.state == idle {
		h.enter(probing, "the old path delivered a packet")
	}
	h.lastOld = h.pool.loop.Now()
	fingerprint := datagram.Fingerprint(data)
	at := slices.IndexFunc(h.onlyNew, func(p newPacket) bool { return p.fingerprint == fingerprint })
	if at < 0 {
		h.onlyOld = append(h.onlyOld[max(len(h.onlyOld)+1-window, 0):], fingerprint)
		return false
	}
	h.onlyNew = slices.Delete(h.onlyNew, at, at+1)
	h.matched(ready)
	return true
}

// NewPacket takes a packet that the plane has tapped on the new path, and keeps its data.
func (h *Handover) NewPacket(data []byte) {
	if h.state.awaitsNewPath() {
		h.enter(comparing, "the new path delivered a packet")
	}
	h.owner.Send(data, h.owner.Outgoing(false))
	packet := newPacket{datagram.Fingerprint(data), data}
	if at := slices.Index(h.onlyOld, packet.fingerprint); at >= 0 {
		next := catchingUp
		if at == len(h.onlyOld)-1 {
			next = ready
		}
		h.onlyOld = slices.Delete(h.onlyOld, at, at+1)
		h.matched(next)
		return
	}
	if h.old == Tunnel {
		h.owner.Send(data, h.owner.Outgoing(true))
		packet.data = nil
	}
	h.onlyNew = append(h.onlyNew, packet)
	h.newPathLeads()
}

// matched follows a packet that has come by both paths.
func (h *Handover) matched(next state) {
	if h.Pending() {
		h.owner.PathsMet()
		h.enter(next, "a packet came by both paths")
	}
}

// newPathLeads follows a packet that the old path has not delivered.
func (h *Handover) newPathLeads() {
	switch full := len(h.onlyNew) >= window; {
	case h.state == catchingUp:
		h.enter(ready, "the new path has overtaken the old one")
	case h.Pending() && full:
		h.enter(ready, "the new path is a whole window ahead")
	case h.Pending():
		h.owner.Review()
	case full:
		h.flush()
	default:
		h.timer.Start(maxReportSkew)
	}
}

// flush forwards the packets that only the new path has delivered.
func (h *Handover) flush() {
	out := h.owner.Outgoing(true)
	for _, packet := range h.onlyNew {
		if packet.data != nil {
			h.owner.Send(packet.data, out)
		}
	}
	h.onlyNew = nil
}

// Hold reports whether the handover keeps a packet of the tunnel, to pass it to Ended if no native
// copy comes.
func (h *Handover) Hold(data []byte) bool {
	if h.state != holding {
		return false
	}
	h.held = append(h.held, data)
	switch len(h.held) {
	case 1:
		h.timer.Start(maxPathSkew)
	case window:
		h.release("a whole window of packets is held")
	}
	return true
}
