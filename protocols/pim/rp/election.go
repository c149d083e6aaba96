package rp

import (
	"cmp"
	"math"
	"math/big"
	"net/netip"
	"time"

	"mcastd/protocols/internal/fsm"
	"mcastd/protocols/pim/packet"
)

// electionState joins the state machines of RFC 5059 §3.1.1 and §3.1.2.
type electionState uint8

const (
	acceptAny electionState = iota
	acceptPreferred
	candidateBSR
	pendingBSR
	electedBSR
	// noInfo is the state of a scope zone that has been removed.
	noInfo
)

func (s electionState) String() string {
	return [...]string{
		acceptAny: "Accept Any", acceptPreferred: "Accept Preferred", noInfo: "NoInfo",
		candidateBSR: "Candidate-BSR", pendingBSR: "Pending-BSR", electedBSR: "Elected-BSR",
	}[s]
}

// bsrInfo is the fields of a Bootstrap that describe its BSR. The zero value is no BSR.
type bsrInfo struct {
	address     netip.Addr
	priority    uint8
	hashMaskLen uint8
}

func bsrOf(m *packet.Bootstrap) bsrInfo {
	return bsrInfo{address: m.BSR, priority: m.Priority, hashMaskLen: m.HashMaskLen}
}

// outweighs compares weights (RFC 5059 §3.1).
func (b bsrInfo) outweighs(other bsrInfo) bool {
	return cmp.Or(cmp.Compare(b.priority, other.priority), b.address.Compare(other.address)) > 0
}

// randOverride is BS_Rand_Override (RFC 5059 §5).
func (b bsrInfo) randOverride(stored bsrInfo) time.Duration {
	mine := new(big.Int).SetBytes(b.address.AsSlice())
	bits := b.address.BitLen()
	delay := 5.0
	if stored.priority > b.priority {
		address, _ := mine.Float64()
		delay += 2*math.Log2(1+float64(stored.priority-b.priority)) + 2 - math.Ldexp(address, 1-bits)
	} else if b.address.Less(stored.address) {
		gap, _ := mine.Sub(new(big.Int).SetBytes(stored.address.AsSlice()), mine).Float64()
		delay += math.Log2(1+gap) / float64(bits/2)
	}
	return time.Duration(delay * float64(time.Second))
}

// receive takes a Bootstrap that has passed the checks.
func (z *zone) receive(m *packet.Bootstrap) {
	sender := bsrOf(m)
	fromCurrent := sender.address == z.bsr.address
	z.heard = true
	switch z.state {
	case noInfo, acceptAny:
		z.accept(acceptPreferred, m)
	case acceptPreferred:
		if fromCurrent || sender.outweighs(z.bsr) {
			z.accept(acceptPreferred, m)
		}
	case candidateBSR:
		if fromCurrent && z.self.outweighs(sender) {
			z.set.flood(m)
			z.becomePending(sender, "the BSR now has a lower weight than this router")
			z.store(m) // The RFC does not, but a BSR that shuts down withdraws its own RPs in this message.
		} else if fromCurrent || sender.outweighs(z.bsr) {
			z.accept(candidateBSR, m)
		}
	case pendingBSR:
		if sender.outweighs(z.self) {
			z.accept(candidateBSR, m)
		} else {
			z.set.flood(m)
		}
	case electedBSR:
		if sender.outweighs(z.self) {
			z.accept(candidateBSR, m)
		} else {
			z.announceSoon()
		}
	}
}

// accept is the event "Receive Preferred BSM", which has the same actions in every state.
func (z *zone) accept(state electionState, m *packet.Bootstrap) {
	z.enter(state, bsrOf(m), "received a preferred Bootstrap")
	z.timer.Start(z.set.config.Timers.bootstrapTimeout())
	z.set.flood(m)
	z.store(m)
	z.set.advertiser.checkListed(z, m)
}

// timeOut handles the Bootstrap Timer, which in Accept Any serves as the Scope-Zone Expiry Timer.
func (z *zone) timeOut() {
	const expired = "the Bootstrap Timer expired"
	switch z.state {
	case noInfo:
	case acceptAny:
		z.enter(noInfo, bsrInfo{}, "the Scope-Zone Expiry Timer expired")
		z.set.removeZone(z)
	case acceptPreferred:
		z.refresh()
		z.enter(acceptAny, bsrInfo{}, expired)
		if z != z.set.global {
			z.timer.Start(z.set.config.Timers.zoneTimeout())
		}
	case candidateBSR:
		// The RFC refreshes only on other routers, but a candidate needs its RPs during the election too.
		z.refresh()
		z.becomePending(z.bsr, expired)
	case pendingBSR:
		z.enter(electedBSR, z.self, expired)
		z.elected = newElected(z)
		// After another BSR the first message is empty, since a list of our own RPs would delete the others.
		if z.elected.restoreFromMappings() {
			z.set.advertiser.advertise()
		}
		z.elected.originate()
	case electedBSR:
		z.elected.originate()
	}
}

func (z *zone) becomePending(stored bsrInfo, reason string) {
	z.enter(pendingBSR, bsrInfo{}, reason)
	z.timer.Start(z.self.randOverride(stored))
}

// enter makes every transition of the machine, and records the current BSR.
func (z *zone) enter(state electionState, bsr bsrInfo, reason string) {
	if z.elected != nil && state != electedBSR {
		z.elected.stop()
		z.elected = nil
	}
	changed := bsr.address != z.bsr.address
	fsm.Move(z.set.env.Log, fsm.Machine{Name: z.machineName, Address: bsr.address}, &z.state, state, reason)
	z.bsr = bsr
	if changed {
		z.since, z.last = z.set.loop.Now(), lastMessage{}
		z.set.env.Log.Info("the bootstrap router changed", "zone", z.name(), "bsr", bsr.address)
		z.set.advertiser.bsrChanged()
	}
}

// setCandidacy makes this router a candidate BSR, or with the zero value ends that.
func (z *zone) setCandidacy(self bsrInfo) {
	const ended = "this router is no longer a candidate"
	old := z.self
	if self == old {
		return
	}
	if z.state == electedBSR && self.address != old.address {
		z.elected.originateLast()
		z.enter(acceptAny, bsrInfo{}, "the candidate's address has changed or is gone")
	}
	z.self = self
	switch {
	case z.state == electedBSR:
		z.bsr = self
		z.announceSoon()
	case !self.address.IsValid() && z.state == candidateBSR:
		z.enter(acceptPreferred, z.bsr, ended)
	case !self.address.IsValid():
		z.enter(acceptAny, z.bsr, ended)
		z.timer.Stop()
	case z.bsr.outweighs(self):
		// The RFC starts in Pending-BSR, where this router would forget a BSR that it cannot replace.
		z.enter(candidateBSR, z.bsr, "this router is a candidate of lower weight than the BSR")
	default:
		z.becomePending(z.bsr, "this router is a candidate, and knows of no better BSR")
	}
}

// announceSoon has an elected BSR originate as soon as BS_Min_Interval allows.
func (z *zone) announceSoon() {
	if z.elected != nil {
		z.timer.Hasten(z.elected.originated.Add(z.set.config.Timers.MinInterval).Sub(z.set.loop.Now()))
	}
}
