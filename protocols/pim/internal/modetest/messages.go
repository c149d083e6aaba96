package modetest

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/packet"
)

// Infinite is the cost that Metric turns into an infinite metric.
const Infinite = packet.MaxCost

// Metric has the preference of the router's own route, so that the cost decides.
func Metric(cost uint32) packet.Metric {
	if cost == Infinite {
		return packet.Metric{Preference: packet.MaxPreference, Cost: cost}
	}
	return packet.Metric{Preference: preference, Cost: cost}
}

// Peer is a scripted neighbour.
type Peer struct {
	rig     *Rig
	Link    kernel.LinkIndex
	Address netip.Addr
	// Hello is what Greet sends.
	Hello packet.Hello
}

// Peer brings up a neighbour that runs every mode and never times out.
func (r *Rig) Peer(link kernel.LinkIndex, number int) *Peer {
	p := &Peer{rig: r, Link: link, Address: r.Primary(link, number), Hello: packet.Hello{
		Holdtime: packet.HoldForever, HasHoldtime: true, HasGenerationID: true,
		StateRefreshInterval: 60, HasStateRefresh: true, Bidir: true,
	}}
	p.Greet()
	return p
}

// PlainPeer is a neighbour whose Hello has no optional part but the one that BIDIR requires. It is unknown
// to the router until Greet.
func (r *Rig) PlainPeer(link kernel.LinkIndex, number int) *Peer {
	hello := packet.Hello{Holdtime: packet.HoldForever, HasHoldtime: true, Bidir: r.Mapping.Kind == base.Bidir}
	return &Peer{rig: r, Link: link, Address: r.Primary(link, number), Hello: hello}
}

// Greet sends the Hello.
func (p *Peer) Greet() { p.Send(&p.Hello) }

// Restart sends a Hello with a new generation id.
func (p *Peer) Restart() {
	p.Hello.GenerationID++
	p.Greet()
}

// Quit says goodbye.
func (p *Peer) Quit() { p.Send(&packet.Hello{HasHoldtime: true}) }

// Send delivers a message to the destination that its type calls for.
func (p *Peer) Send(message packet.Message) {
	r := p.rig
	destination := packet.AllRouters(r.Family)
	if message.Type() == packet.TypeGraft || message.Type() == packet.TypeGraftAck {
		destination = r.Primary(p.Link, Self)
	}
	p.SendTo(destination, message)
}

// SendTo is Send with a destination of the caller's choice.
func (p *Peer) SendTo(destination netip.Addr, message packet.Message) {
	p.SendBytes(destination, packet.Append(nil, message, p.Address, destination))
}

// SendBytes delivers a message that is encoded already.
func (p *Peer) SendBytes(destination netip.Addr, payload []byte) {
	r := p.rig
	r.Host.Deliver(kernel.PIM, kernel.Packet{Link: p.Link, Source: p.Address, Destination: destination, HopLimit: 1, Payload: payload})
	r.Clock.Settle()
}

// Join sends a Join of the rig's group to the router with the number, with the default holdtime.
func (p *Peer) Join(to int, source packet.Source) {
	p.JoinPrune(to, 210, packet.GroupSet{Joins: []packet.Source{source}})
}

// Prune is like Join.
func (p *Peer) Prune(to int, source packet.Source) {
	p.JoinPrune(to, 210, packet.GroupSet{Prunes: []packet.Source{source}})
}

// JoinPrune sends any entries of the rig's group.
func (p *Peer) JoinPrune(to int, holdtime uint16, set packet.GroupSet) {
	set.Group = p.rig.Group
	p.Send(&packet.JoinPrune{Upstream: p.rig.Primary(p.Link, to), Holdtime: holdtime, Groups: []packet.GroupSet{set}})
}

// Sent is a message of the router.
type Sent struct {
	kernel.Packet
	Message packet.Message
	At      time.Time
}

func (r *Rig) record(_ kernel.Protocol, p kernel.Packet) {
	message, err := packet.Decode(p.Payload, p.Source, p.Destination)
	if err != nil || p.HopLimit != 1 || r.Family.HeaderLen()+len(p.Payload) > r.Host.Link(p.Link).MTU {
		r.T.Errorf("the router sent %d bytes with hop limit %d: %v", len(p.Payload), p.HopLimit, err)
		return
	}
	if message.Type() == packet.TypeHello {
		return
	}
	sent := Sent{p, message, r.Clock.Now()}
	r.sent = append(r.sent, sent)
	if r.OnSend != nil {
		r.OnSend(sent)
	}
}

// Later runs a neighbour's step after a delay, as the time passes in Play. OnSend may call it.
func (r *Rig) Later(delay time.Duration, step func()) {
	next := scheduled{r.Clock.Now().Add(delay), step}
	at := len(r.script)
	for at > 0 && r.script[at-1].at.After(next.at) {
		at--
	}
	r.script = slices.Insert(r.script, at, next)
}

type scheduled struct {
	at   time.Time
	step func()
}

// Play is Wait with the steps of Later, which it runs to within a millisecond.
func (r *Rig) Play(span time.Duration) {
	for end := r.Clock.Now().Add(span); ; r.Wait(min(time.Millisecond, end.Sub(r.Clock.Now()))) {
		for len(r.script) > 0 && !r.script[0].at.After(r.Clock.Now()) {
			step := r.script[0].step
			r.script = r.script[1:]
			step()
		}
		if !r.Clock.Now().Before(end) {
			return
		}
	}
}

// Take returns what has been sent since the last call, but for Hellos. It drops the messages of other
// types than those given, if any are.
func (r *Rig) Take(types ...packet.Type) []Sent {
	sent := slices.DeleteFunc(r.sent, func(s Sent) bool { return len(types) > 0 && !slices.Contains(types, s.Message.Type()) })
	r.sent = nil
	return sent
}

// Expect checks all that Take returns against descriptions such as "up: prune to 1".
func (r *Rig) Expect(want ...string) []Sent {
	r.T.Helper()
	return r.Compare(r.Take(), want...)
}

// Compare checks messages against their descriptions, and returns them.
func (r *Rig) Compare(sent []Sent, want ...string) []Sent {
	r.T.Helper()
	got := make([]string, len(sent))
	for i, s := range sent {
		got[i] = names[s.Link] + ": " + s.describe()
	}
	if !slices.Equal(got, want) {
		r.T.Fatalf("the router sent %q, want %q", got, want)
	}
	return sent
}

func (s Sent) describe() string {
	switch m := s.Message.(type) {
	case *packet.JoinPrune:
		if len(m.Groups[0].Joins) > 0 {
			return "join to " + number(m.Upstream)
		}
		return "prune to " + number(m.Upstream)
	case *packet.Graft:
		return "graft to " + number(s.Destination)
	case *packet.GraftAck:
		return "ack to " + number(s.Destination)
	case *packet.Assert:
		return "assert " + cost(m.Metric)
	case *packet.StateRefresh:
		if m.Pruned {
			return "refresh pruned"
		}
		return "refresh"
	case *packet.DFElection:
		text := [...]string{packet.DFOffer: "offer", packet.DFWinner: "winner", packet.DFBackoff: "backoff", packet.DFPass: "pass"}[m.Subtype]
		if m.Target.IsValid() {
			return fmt.Sprintf("%s %s for %s at %s", text, cost(m.Metric), number(m.Target), cost(m.TargetMetric))
		}
		return text + " " + cost(m.Metric)
	default:
		return m.Type().String()
	}
}

func number(address netip.Addr) string { return strconv.Itoa(int(address.As16()[15])) }

func cost(metric packet.Metric) string {
	if metric == Metric(Infinite) {
		return "infinite"
	}
	return fmt.Sprint(metric.Cost)
}
