package rp_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
	"mcastd/models/state"
	"mcastd/protocols/loop"
	"mcastd/protocols/loop/virtual"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/rp"
)

// Every BSR lies beyond the neighbour on the link upstream.
const (
	upstream, downstream, loopback kernel.LinkIndex = 1, 2, 3

	second = time.Second
)

var (
	address, prefix = netip.MustParseAddr, netip.MustParsePrefix

	own      = address("10.255.0.5")
	neighbor = address("10.0.1.1")
)

// world is a Set with the network around it.
type world struct {
	t      *testing.T
	family kernel.Family
	clock  *virtual.Clock
	loop   *loop.Loop
	store  *state.Store
	set    *rp.Set
	log    bytes.Buffer
	level  slog.LevelVar

	sent    []sent
	changed []netip.Prefix
	events  []state.Event
	tag     uint16
}

// sent is a multicast on a link, or a unicast.
type sent struct {
	at       time.Time
	link     kernel.LinkIndex
	from, to netip.Addr
	message  packet.Message
}

func newWorld(t *testing.T, family kernel.Family, config rp.Config) *world {
	t.Helper()
	w := &world{t: t, family: family, clock: virtual.NewClock(1), store: state.NewStore()}
	w.loop = w.clock.NewLoop()
	w.store.OnEvent(func(event state.Event) { w.events = append(w.events, event) })
	w.set = rp.New(w.loop, rp.Env{
		Family: family, Store: w.store, Log: slog.New(slog.NewTextHandler(&w.log, &slog.HandlerOptions{Level: &w.level})), Network: w,
		Changed: func(ranges []netip.Prefix) { w.changed = append(w.changed, ranges...) },
	})
	w.setLink(kerneltest.Ethernet(upstream, "up", "10.0.1.5/24", "2001:db8:1::5/64"))
	w.setLink(kerneltest.Ethernet(downstream, "down", "10.0.2.5/24"))
	w.setLink(kerneltest.Ethernet(loopback, "lo", "127.0.0.1/8", "10.255.0.5/32", "2001:db8:ff::5/128"))
	w.apply(config)
	return w
}

func (w *world) NeighborLinks() []kernel.LinkIndex { return []kernel.LinkIndex{upstream, downstream} }

func (w *world) RPFNeighbor(netip.Addr) (kernel.LinkIndex, netip.Addr) { return upstream, neighbor }

func (w *world) Multicast(link kernel.LinkIndex, message packet.Message) {
	w.sent = append(w.sent, sent{at: w.clock.Now(), link: link, message: message})
}

func (w *world) Unicast(from, to netip.Addr, message packet.Message) {
	w.sent = append(w.sent, sent{at: w.clock.Now(), from: from, to: to, message: message})
}

func (w *world) do(work func()) {
	w.loop.Call(work)
	w.clock.Settle()
}

func (w *world) apply(config rp.Config)   { w.do(func() { w.set.Apply(config) }) }
func (w *world) setLink(link kernel.Link) { w.do(func() { w.set.SetLink(link.Index, &link) }) }
func (w *world) wait(span time.Duration)  { w.clock.Advance(span) }

func (w *world) receiveOn(link kernel.LinkIndex, from netip.Addr, message packet.Message) {
	w.do(func() {
		w.set.Receive(kernel.Packet{Link: link, Source: from, Destination: packet.AllRouters(w.family)}, message)
	})
}

func (w *world) receive(message packet.Message) { w.receiveOn(upstream, neighbor, message) }

// bootstrap returns a message with a new tag.
func (w *world) bootstrap(bsr string, priority uint8, ranges ...packet.BootstrapRange) *packet.Bootstrap {
	w.tag++
	return &packet.Bootstrap{FragmentTag: w.tag, HashMaskLen: 30, Priority: priority, BSR: address(bsr), Ranges: ranges}
}

// announce delivers a message of the usual BSR.
func (w *world) announce(ranges ...packet.BootstrapRange) {
	w.receive(w.bootstrap([...]string{"10.9.0.1", "2001:db8:9::1"}[w.family], 100, ranges...))
}

// listing is a range whose RPs have the default holdtime and priority.
func listing(groups string, rps ...string) packet.BootstrapRange {
	listed := packet.BootstrapRange{GroupRange: packet.GroupRange{Prefix: prefix(groups)}, RPCount: uint8(len(rps))}
	for _, text := range rps {
		listed.RPs = append(listed.RPs, packet.BootstrapRP{Address: address(text), Holdtime: 150, Priority: 192})
	}
	return listed
}

func scoped(listed packet.BootstrapRange) packet.BootstrapRange {
	listed.AdminScope = true
	return listed
}

func bidir(listed packet.BootstrapRange) packet.BootstrapRange {
	listed.Bidir = true
	return listed
}

func (w *world) take(keep func(sent) bool) []sent {
	taken := slices.DeleteFunc(w.sent, func(s sent) bool { return !keep(s) })
	w.sent = nil
	return taken
}

// flooded returns the Bootstrap messages sent downstream, and forgets all else.
func (w *world) flooded() []sent { return w.take(func(s sent) bool { return s.link == downstream }) }

// advertised returns the Candidate-RP-Advertisements, and forgets all else.
func (w *world) advertised() []sent { return w.take(func(s sent) bool { return s.to.IsValid() }) }

func describeRange(groups packet.GroupRange) string {
	return groups.Prefix.String() + map[bool]string{true: " bidir"}[groups.Bidir] + map[bool]string{true: " scoped"}[groups.AdminScope]
}

func (s sent) String() string {
	var text strings.Builder
	switch m := s.message.(type) {
	case *packet.Bootstrap:
		fmt.Fprintf(&text, "%v/%d%s", m.BSR, m.Priority, map[bool]string{true: " no-forward"}[m.NoForward])
		for _, listed := range m.Ranges {
			fmt.Fprintf(&text, " %s%v", describeRange(listed.GroupRange), listed.RPs)
		}
	case *packet.CandidateRP:
		fmt.Fprintf(&text, "to %v: {%v %d %d}", s.to, m.RP, m.Holdtime, m.Priority)
		for _, groups := range m.Ranges {
			text.WriteString(" " + describeRange(groups))
		}
	}
	return text.String()
}

// expect compares messages with their String.
func (w *world) expect(messages []sent, want ...string) []sent {
	w.t.Helper()
	if !slices.EqualFunc(messages, want, func(s sent, text string) bool { return s.String() == text }) {
		w.t.Fatalf("sent %q,\nwant %q", messages, want)
	}
	return messages
}

// expectRP checks a lookup against an address, which " bidir" may follow, or against "" for none.
func (w *world) expectRP(group, want string) {
	w.t.Helper()
	mapping := w.set.Lookup(address(group))
	got := map[rp.Mode]string{rp.Sparse: mapping.RP.String(), rp.Bidir: mapping.RP.String() + " bidir"}[mapping.Mode]
	if got != want {
		w.t.Fatalf("%s maps to %q, want %q", group, got, want)
	}
}

// expectRow checks leaves, given as path=value, of the row whose table has the name in its path.
func (w *world) expectRow(name string, keys []string, wanted ...string) {
	w.t.Helper()
	var tree map[string]any
	for row := range w.store.All(w.clock.Now()) {
		if strings.Contains(row.Path, "/rp/"+name) && slices.Equal(row.Keys, keys) {
			var err error
			if tree, err = ygot.ConstructInternalJSON(row.Node); err != nil {
				w.t.Fatal(err)
			}
		}
	}
	for _, leaf := range wanted {
		path, want, _ := strings.Cut(leaf, "=")
		var node any = tree
		for step := range strings.SplitSeq(path, "/") {
			below, _ := node.(map[string]any)
			node = below[step]
		}
		if node == nil && want != "" || node != nil && fmt.Sprint(node) != want {
			w.t.Fatalf("%s is %v, want %q, in %v", path, node, want, tree)
		}
	}
}

func (w *world) expectBSR(wanted ...string) {
	w.t.Helper()
	w.expectRow("bsr", nil, wanted...)
}
