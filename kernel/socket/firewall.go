package socket

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"time"

	"mcastd/kernel"
)

const (
	// A packet waits for its verdict for one to two ticks. As a rule that takes microseconds.
	verdictTick = 500 * time.Millisecond
	// maxHeldBytes and maxPasses bound a tick's packets and verdicts. A flood shortens the tick.
	maxHeldBytes = 8 << 20
	maxPasses    = 1 << 18
	// heldOverhead is about what a held packet takes besides its payload.
	heldOverhead = 160
)

// fingerprint is the same for both copies of a packet.
type fingerprint uint64

// heldPacket stands for equal packets that wait for their verdicts.
type heldPacket struct {
	kernel.Packet
	copies int
}

// firewall applies the host's firewall to multicast packets. The packet sockets get them before it
// runs. A raw socket gets a second copy of each that it accepts, and that copy is the first one's pass.
// A packet that the firewall was shown, and that gets no pass, was dropped.
type firewall struct {
	*visibility
	seed maphash.Seed
	// passes and held have what came in this tick, and in the last.
	passes    [2]map[fingerprint]int
	held      [2]map[fingerprint]*heldPacket
	heldBytes int
	// lostPasses found their socket full, so as many packets lack a pass through no rule.
	lostPasses uint64
}

func newFirewall(c *socket) *firewall {
	return &firewall{
		visibility: newVisibility(c), seed: maphash.MakeSeed(),
		passes: [2]map[fingerprint]int{{}, {}}, held: [2]map[fingerprint]*heldPacket{{}, {}},
	}
}

// fingerprint leaves out the TTL and the TOS, which a rule may have changed.
func (f *firewall) fingerprint(packet kernel.Packet) fingerprint {
	type identity struct {
		link                kernel.LinkIndex
		source, destination netip.Addr
		payload             uint64
	}
	return fingerprint(maphash.Comparable(f.seed,
		identity{packet.Link, packet.Source, packet.Destination, maphash.Bytes(f.seed, packet.Payload)}))
}

// usePass reports whether the packet had a pass waiting.
func (f *firewall) usePass(id fingerprint) bool {
	for _, passes := range slices.Backward(f.passes[:]) {
		switch count := passes[id]; count {
		case 0:
			continue
		case 1:
			delete(passes, id)
		default:
			passes[id] = count - 1
		}
		return true
	}
	return false
}

// addPass delivers the packet that waited for the pass, or else keeps the pass.
func (f *firewall) addPass(id fingerprint) {
	for _, held := range slices.Backward(f.held[:]) {
		if waiting := held[id]; waiting != nil {
			if waiting.copies--; waiting.copies == 0 {
				delete(held, id)
			}
			f.deliver(waiting.Packet)
			return
		}
	}
	if len(f.passes[0]) == maxPasses {
		f.expirePasses()
	}
	f.passes[0][id]++
}

// hold keeps a packet that has no pass yet.
func (f *firewall) hold(id fingerprint, packet kernel.Packet) {
	if waiting := f.held[0][id]; waiting != nil {
		waiting.copies++
		return
	}
	packet.Payload = slices.Clone(packet.Payload)
	f.held[0][id] = &heldPacket{packet, 1}
	f.heldBytes += heldOverhead + len(packet.Payload)
}

func (f *firewall) full() bool { return f.heldBytes >= maxHeldBytes }

func (f *firewall) holding() bool { return len(f.held[0])+len(f.held[1]) > 0 }

func (f *firewall) idle() bool { return !f.holding() && len(f.passes[0])+len(f.passes[1]) == 0 }

// expireHeld settles the packets of the last tick. All passes must have been read.
func (f *firewall) expireHeld() {
	f.forget()
	blocked := map[kernel.LinkIndex]kernel.Blocked{}
	for _, waiting := range f.held[1] {
		if !f.destinationVisible(waiting.Packet) || !f.sourceVisible(waiting.Packet) { // A route or a setting has changed.
			f.deliver(waiting.Packet)
			continue
		}
		lost := min(f.lostPasses, uint64(waiting.copies))
		f.lostPasses -= lost
		f.owner.overflowed.Add(lost)
		if dropped := uint64(waiting.copies) - lost; dropped > 0 {
			link := waiting.Link
			blocked[link] = kernel.Blocked{Link: link, Packets: blocked[link].Packets + dropped, Source: waiting.Source}
		}
	}
	f.held, f.heldBytes = [2]map[fingerprint]*heldPacket{{}, f.held[0]}, 0
	if watch := f.watchFirewall.Load(); watch != nil {
		for _, drops := range blocked {
			(*watch)(drops)
		}
	}
}

// expirePasses drops those whose packets never came, as after an overflow or reassembly.
func (f *firewall) expirePasses() {
	f.passes = [2]map[fingerprint]int{{}, f.passes[0]}
	if !f.holding() {
		f.lostPasses = 0
	}
}

// WatchFirewall implements kernel.FilteredSocket.
func (c *socket) WatchFirewall(blocked func(kernel.Blocked)) { c.watchFirewall.Store(&blocked) }
