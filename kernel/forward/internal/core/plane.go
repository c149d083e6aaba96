// Package core is the part that all planes share: the record of links and entries, and forwarding
// in user space for the packets that a backend cannot handle by itself.
package core

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"mcastd/internal/planestate"
	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// Backend keeps a copy of the links and entries where packets meet them. The plane calls one method
// at a time.
type Backend interface {
	Attach(*kernel.Link) error
	Detach(kernel.LinkIndex) error
	// Set gives a flow a rule. Previous is nil for a new flow.
	Set(flow forward.Flow, rule, previous *Rule) error
	Delete(flow forward.Flow, previous *Rule) error
	// Forget says that no flow has the rule any more.
	Forget(*Rule)
	// Counters leaves out the packets that were given to Receive.
	Counters(forward.Flow) forward.Counters

	// Transmit puts a packet on a link as it is.
	Transmit(link *kernel.Link, flow forward.Flow, packet []byte) error
	// TooBig answers an IPv6 packet with Packet Too Big (RFC 4443 §3.2).
	TooBig(flow forward.Flow, packet []byte, mtu int)

	// Persist is that of forward.Plane.
	Persist(bool) error
	// End frees the backend. It is called without the plane's lock, and nothing is called after it.
	End(keepForwarding bool) error
}

var errEnded = errors.New("the forwarding plane has ended")

// Plane implements forward.Plane on a backend. All its methods are safe for concurrent use.
type Plane struct {
	family  kernel.Family
	backend Backend
	now     func() time.Time
	report  func(forward.Report)

	mutex sync.Mutex
	ended bool
	links map[kernel.LinkIndex]*kernel.Link
	// localLinks has those of them for which IsLocal holds.
	localLinks map[kernel.LinkIndex]*kernel.Link
	flows      map[forward.Flow]*Rule
	rules      map[string]*Rule
	taps       int
	// handled has a value only for the flows that had a packet go through user space.
	handled map[forward.Flow]*userCounters
	waiting holdQueue
	// refused counts the copies from user space that each link did not take.
	refused map[kernel.LinkIndex]uint64

	adoption    planestate.Adoption
	linkChanged func(kernel.LinkIndex)

	inherited        map[forward.Flow]forward.Entry
	unconfirmedFlows map[forward.Flow]struct{}
	unconfirmedLinks map[kernel.LinkIndex]struct{}
}

// New returns an empty plane.
func New(family kernel.Family, backend Backend, now func() time.Time, report func(forward.Report)) *Plane {
	return &Plane{
		family: family, backend: backend, now: now, report: report,
		links:            make(map[kernel.LinkIndex]*kernel.Link),
		localLinks:       make(map[kernel.LinkIndex]*kernel.Link),
		flows:            make(map[forward.Flow]*Rule),
		rules:            make(map[string]*Rule),
		handled:          make(map[forward.Flow]*userCounters),
		refused:          make(map[kernel.LinkIndex]uint64),
		waiting:          newHoldQueue(),
		inherited:        make(map[forward.Flow]forward.Entry),
		unconfirmedFlows: make(map[forward.Flow]struct{}),
		unconfirmedLinks: make(map[kernel.LinkIndex]struct{}),
	}
}

// InheritLink records a link that the backend found attached. It is for use before the plane is.
func (p *Plane) InheritLink(link *kernel.Link) {
	p.recordLink(link)
	p.adoption.Outcome = planestate.Adopted
	p.unconfirmedLinks[link.Index] = struct{}{}
}

// Inherit records an entry that the backend found. It is for use before the plane is.
func (p *Plane) Inherit(flow forward.Flow, entry forward.Entry) *Rule {
	rule := p.acquire(entry)
	p.flows[flow], p.inherited[flow], p.unconfirmedFlows[flow] = rule, rule.Entry, struct{}{}
	p.adoption = planestate.Adoption{Outcome: planestate.Adopted, Entries: len(p.inherited)}
	return rule
}

// Attach implements forward.Plane.
func (p *Plane) Attach(link *kernel.Link) error {
	return p.change(func() error {
		if err := p.backend.Attach(link); err != nil {
			return fmt.Errorf("forwarding %v on %s: %w", p.family, link.Name, err)
		}
		p.recordLink(link)
		delete(p.unconfirmedLinks, link.Index)
		return nil
	})
}

// Detach implements forward.Plane.
func (p *Plane) Detach(index kernel.LinkIndex) {
	_ = p.change(func() error { return p.detach(index) }) // The link may be gone.
}

func (p *Plane) detach(index kernel.LinkIndex) error {
	if p.links[index] == nil {
		return nil
	}
	delete(p.links, index)
	delete(p.localLinks, index)
	delete(p.refused, index)
	delete(p.unconfirmedLinks, index)
	return p.backend.Detach(index)
}

// Set implements forward.Plane.
func (p *Plane) Set(flow forward.Flow, entry forward.Entry) error {
	if err := p.check(flow, entry); err != nil {
		return fmt.Errorf("cannot forward %v: %w", flow, err)
	}
	return p.change(func() error {
		previous := p.flows[flow]
		if entry.Tap != 0 && p.taps >= forward.MaxTaps && (previous == nil || previous.Tap == 0) {
			return fmt.Errorf("tapping %v: %w", flow, forward.ErrFull)
		}
		rule := p.acquire(entry)
		if rule != previous {
			if err := p.backend.Set(flow, rule, previous); err != nil {
				p.release(rule)
				return fmt.Errorf("setting %v: %w", flow, err)
			}
		}
		p.flows[flow] = rule
		p.release(previous)
		delete(p.unconfirmedFlows, flow)
		for _, held := range p.waiting.take(flow, p.now()) {
			p.receive(held)
		}
		return nil
	})
}

func (p *Plane) check(flow forward.Flow, entry forward.Entry) error {
	switch {
	case !p.family.Has(flow.Group) || !kernel.IsRoutableGroup(flow.Group):
		return fmt.Errorf("the group is not a routable %v group", p.family)
	case !flow.Source.IsValid() && entry.Tap != 0:
		return errors.New("only one source's packets can be tapped")
	case !flow.Source.IsValid():
		return nil
	case !p.family.Has(flow.Source) || flow.Source.IsUnspecified():
		return fmt.Errorf("the source is not an %v host", p.family)
	case len(entry.Accept) > 0:
		return errors.New("a source's packets are accepted from one link only")
	}
	return nil
}

// Delete implements forward.Plane.
func (p *Plane) Delete(flow forward.Flow) error {
	return p.change(func() error { return p.remove(flow) })
}

func (p *Plane) remove(flow forward.Flow) error {
	rule := p.flows[flow]
	if rule == nil {
		return nil
	}
	if err := p.backend.Delete(flow, rule); err != nil {
		return fmt.Errorf("deleting %v: %w", flow, err)
	}
	delete(p.flows, flow)
	delete(p.handled, flow)
	delete(p.unconfirmedFlows, flow)
	p.release(rule)
	return nil
}

// Counters implements forward.Plane.
func (p *Plane) Counters(flow forward.Flow) (forward.Counters, bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.ended || p.flows[flow] == nil {
		return forward.Counters{}, false
	}
	return p.Locked().Counters(flow), true
}

// Sum adds counters.
func Sum(a, b forward.Counters) forward.Counters {
	return forward.Counters{Packets: a.Packets + b.Packets, Bytes: a.Bytes + b.Bytes, WrongLink: a.WrongLink + b.WrongLink}
}

// Persist implements forward.Plane.
func (p *Plane) Persist(wanted bool) error {
	return p.change(func() error { return p.backend.Persist(wanted) })
}

// Inherited implements forward.Plane.
func (p *Plane) Inherited() map[forward.Flow]forward.Entry {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	inherited := make(map[forward.Flow]forward.Entry, len(p.inherited))
	for flow, entry := range p.inherited {
		inherited[flow] = Clone(entry)
	}
	return inherited
}

// DropInherited implements forward.Plane.
func (p *Plane) DropInherited() error {
	return p.change(func() error {
		p.inherited = nil
		var failure error
		for flow := range p.unconfirmedFlows {
			if err := p.remove(flow); err != nil {
				failure = err
			}
		}
		for _, index := range slices.Sorted(maps.Keys(p.unconfirmedLinks)) {
			failure = errors.Join(failure, p.detach(index))
		}
		return failure
	})
}

// Close implements forward.Plane.
func (p *Plane) Close() error { return p.end(false) }

// Release implements forward.Plane.
func (p *Plane) Release() error { return p.end(true) }

func (p *Plane) end(keepForwarding bool) error {
	p.mutex.Lock()
	already := p.ended
	p.ended = true
	p.mutex.Unlock()
	if already {
		return nil
	}
	return p.backend.End(keepForwarding)
}

func (p *Plane) change(apply func() error) error {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.ended {
		return errEnded
	}
	return apply()
}
