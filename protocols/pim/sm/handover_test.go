package sm_test

import (
	"slices"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/pim/pimtest"
)

// switching starts the flow's move from the shared tree, on up, to the source tree, on alt.
func (b *bench) switching() {
	b.t.Helper()
	b.route(sourceLAN, b.detour, ourCost)
	b.hosts.Join(forward.Flow{Group: b.flow.Group})
	b.forwards(b.up, b.hosts)
}

// sendsBothWays requires that the hosts get, once, a packet that the source tree brings first.
func (b *bench) sendsBothWays() {
	b.t.Helper()
	b.carries(func() {
		b.data(b.alt)
		b.Advance(10 * time.Millisecond)
		b.packets--
		b.data(b.up)
		b.Advance(time.Second)
	}, b.hosts)
}

func (b *bench) isTapped() bool { return b.router.Plane.Entries(b.Family)[b.flow].Tap != 0 }

func TestHandoverOfASlowSource(t *testing.T) {
	rows(t, []row{
		{"its next packet is not lost", func(b *bench) {
			b.switching()
			b.Advance(time.Minute)
			b.sendsBothWays()
			b.has(b.sg, "is-spt=true")
		}},
		{"nor after one that was ahead of the Join", func(b *bench) {
			b.switching()
			b.forwards(b.up, b.hosts)
			b.Advance(time.Minute)
			b.sendsBothWays()
			b.has(b.sg, "is-spt=true")
		}},
		{"a tree that lacks a later packet is given up", func(b *bench) {
			b.switching()
			b.Advance(time.Minute)
			b.forwards(b.up, b.hosts)
			if b.Advance(time.Second); b.isTapped() {
				b.t.Error("the flow is still tapped")
			}
			b.forwards(b.up, b.hosts)
		}},
		{"the wait ends with the source, though its members stay", func(b *bench) {
			b.switching()
			b.hosts.Join(b.flow)
			if b.Advance(5 * time.Minute); b.isTapped() {
				b.t.Error("the flow is still tapped")
			}
			b.sendsBothWays()
		}},
		{"silent sources yield their taps", func(b *bench) {
			for i := range forward.MaxTaps {
				b.flow.Group = b.Group(2 + i)
				b.switching()
			}
			b.Advance(10 * time.Second)
			b.flow.Group = b.Group(1)
			b.switching()
			b.sendsBothWays()
			b.Require(b.router.Status(), "statistics/dropped/forwarding-errors=0")
		}},
	})
}

func TestSlowSourceAtTheRP(t *testing.T) {
	registerOnce := func(b *bench) kernel.Packet {
		header := b.beRP()
		b.joined(b.star)
		b.carries(func() { b.register(header) }, b.lan)
		b.Advance(time.Minute)
		return header
	}
	rows(t, []row{
		{"the plane is ready to forward it", func(b *bench) {
			registerOnce(b)
			if entry := b.router.Plane.Entries(b.Family)[b.flow]; entry.Tap != 0 || !slices.Contains(entry.Out, b.lan.Index) {
				b.t.Errorf("the entry is %+v", entry)
			}
		}},
		{"a Register that is ahead of the native packet is not doubled", func(b *bench) {
			header := registerOnce(b)
			b.carries(func() {
				b.register(header)
				b.Advance(10 * time.Millisecond)
				b.packets--
				b.data(b.up)
				b.Advance(time.Second)
			}, b.lan)
		}},
		{"nor is one that is behind it", func(b *bench) {
			header := registerOnce(b)
			b.carries(func() { b.data(b.up); b.packets--; b.register(header); b.Advance(time.Second) }, b.lan)
		}},
		{"nor is it lost if there is none, and the next does not wait", func(b *bench) {
			header := registerOnce(b)
			b.carries(func() { b.register(header); b.Advance(time.Second) }, b.lan)
			b.carries(func() { b.register(header) }, b.lan)
		}},
		{"once the source tree has delivered, Registers no longer wait for it", func(b *bench) {
			header := registerOnce(b)
			b.forwards(b.up, b.lan)
			b.router.Host.RemoveRoute(b.Subnet(sourceLAN))
			b.Advance(time.Second)
			b.carries(func() { b.register(header) }, b.lan)
		}},
		{"a burst of Registers does not wait beyond 256 packets", func(b *bench) {
			const burst = 300
			header := registerOnce(b)
			for range burst {
				b.register(header)
			}
			if got := len(b.lan.Take(b.flow)); got != burst {
				b.t.Errorf("%d of %d packets were forwarded", got, burst)
			}
		}},
		{"the Registers of a steady source never wait", func(b *bench) {
			header := b.beRP()
			b.joined(b.star)
			for range 70 {
				b.carries(func() { b.register(header) }, b.lan)
				b.Advance(100 * time.Millisecond)
			}
		}},
	})
}

// The router remembers 256 packets of each path.
const beyondWindow = 300

func (b *bench) burst(lan *pimtest.LAN, packets int) {
	for range packets {
		b.data(lan)
	}
}

// gets requires the number of packets that a LAN has got since it was last asked.
func (b *bench) gets(lan *pimtest.LAN, want int) {
	b.t.Helper()
	if got := len(lan.Take(b.flow)); got != want {
		b.t.Fatalf("%s got %d packets, want %d", lan.Name, got, want)
	}
}

func TestHandoverUnderLoad(t *testing.T) {
	// moveWithReportsDelayed moves the entry while the reports of some packets of the source tree are
	// still on their way. The old entry has dropped those packets.
	moveWithReportsDelayed := func(b *bench, packets int) (deliver func()) {
		b.switching()
		b.data(b.alt)
		first := pimtest.Packet(b.flow, 64, b.packets)
		deliver = b.delayReports(func() { b.burst(b.alt, packets) })
		b.up.Inject(first)
		b.has(b.sg, "is-spt=true", "incoming-interface=alt")
		b.gets(b.hosts, 1)
		return deliver
	}
	rows(t, []row{
		{"a packet whose report comes seconds after the move is still forwarded", func(b *bench) {
			deliver := moveWithReportsDelayed(b, 1)
			b.Advance(4 * time.Second)
			deliver()
			b.Advance(100 * time.Millisecond)
			b.gets(b.hosts, 1)
		}},
		{"late reports do not pile up beyond the window", func(b *bench) {
			moveWithReportsDelayed(b, beyondWindow)()
			b.gets(b.hosts, 256)
			b.Advance(100 * time.Millisecond)
			b.gets(b.hosts, beyondWindow-256)
		}},
		{"a source tree that is a whole window ahead is taken at once, with no packet lost", func(b *bench) {
			b.switching()
			b.burst(b.alt, beyondWindow)
			b.has(b.sg, "is-spt=true", "incoming-interface=alt")
			b.Advance(100 * time.Millisecond)
			b.gets(b.hosts, beyondWindow)
		}},
		{"a packet of the shared tree is forgotten a whole window later", func(b *bench) {
			b.switching()
			oldest := pimtest.Packet(b.flow, 64, b.packets+1)
			b.burst(b.up, beyondWindow)
			b.alt.Inject(oldest)
			b.has(b.sg, "is-spt=false")
			b.alt.Inject(pimtest.Packet(b.flow, 64, b.packets))
			b.has(b.sg, "is-spt=true")
		}},
	})
}
