package linkio

import (
	"errors"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
	"mcastd/protocols/loop"
	"mcastd/protocols/loop/virtual"
)

// rig is a socket on a host with three links.
type rig struct {
	*Socket
	clock      *virtual.Clock
	loop       *loop.Loop
	host       *kerneltest.Host
	sent, lost int
}

func newRig(t *testing.T) *rig {
	t.Helper()
	r := &rig{clock: virtual.NewClock(1), host: kerneltest.NewHost()}
	r.loop, r.host.Transmit = r.clock.NewLoop(), func(kernel.Protocol, kernel.Packet) {}
	for index := range kernel.LinkIndex(3) {
		r.host.SetLink(kerneltest.Ethernet(index+1, "eth"))
	}
	r.Socket = NewSocket(r.loop, Handlers{Done: func(outcome Outcome) {
		switch {
		case outcome.Err == nil:
			r.sent++
		case errors.Is(outcome.Err, syscall.ENOBUFS):
			r.lost++
		default:
			t.Error(outcome.Err)
		}
	}})
	if err := r.Open(r.host, kernel.IPv4, kernel.PIM, nil); err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *rig) shape(link kernel.LinkIndex, bitsPerSecond, limit int) {
	r.host.Shape(link, &kerneltest.Shaper{BitsPerSecond: bitsPerSecond, Limit: limit, Clock: r.clock.Now})
}

func (r *rig) send(link kernel.LinkIndex, class Class, count, size int) {
	packet := kernel.Packet{Link: link, Destination: netip.MustParseAddr("192.0.2.1"), HopLimit: 1, Payload: make([]byte, size)}
	r.loop.Call(func() {
		for range count {
			r.Transmit(packet, class)
		}
	})
}

func (r *rig) require(t *testing.T, sent, lost int) {
	t.Helper()
	if r.sent != sent || r.lost != lost {
		t.Fatalf("%d packets were sent and %d lost, want %d and %d", r.sent, r.lost, sent, lost)
	}
}

func TestQueuesAreBoundedAndEveryPacketIsAccountedFor(t *testing.T) {
	const size, fit = 64<<10 - packetOverhead, 1024
	r := newRig(t)
	for link := range kernel.LinkIndex(3) {
		r.shape(link+1, 1000, 0)
	}
	r.send(1, Bulk, fit+10, size)
	r.require(t, 0, 10)
	r.send(2, Bulk, fit, size)
	r.require(t, 0, 10)
	r.send(3, Bulk, 5, size) // The total is used up, but a link may always have a little waiting.
	r.require(t, 0, 14)
	r.clock.Advance(maxWait + time.Second)
	r.require(t, 0, 2*fit+15)
	if r.bytes != 0 || r.loop.RunningTimers() > 0 {
		t.Errorf("%d bytes and %d timers are left", r.bytes, r.loop.RunningTimers())
	}
}

func TestPacketThatTheLinkNeverTakesHoldsUpTheRestOnlyBriefly(t *testing.T) {
	r := newRig(t)
	r.shape(1, 1e6, 1000)
	r.send(1, Bulk, 1, 1400)
	r.send(1, Bulk, 3, 100)
	r.send(1, Urgent, 1, 100)
	r.require(t, 1, 0)
	r.clock.Advance(maxRefusal + time.Second)
	r.require(t, 4, 1)
}

func TestDataWaitsForOneSecond(t *testing.T) {
	r := newRig(t)
	r.shape(0, 800_000, 10_000) // It sends 100 of these packets a second, and holds 10.
	r.send(0, Data, 300, 1000-34)
	r.clock.Advance(2 * time.Second)
	if r.sent < 105 || r.sent > 110 || r.sent+r.lost != 300 {
		t.Errorf("%d packets were sent and %d lost", r.sent, r.lost)
	}
}

func TestDestinationsThatWaitAreBounded(t *testing.T) {
	r := newRig(t)
	r.shape(0, 1000, 0)
	r.loop.Call(func() {
		for to, i := netip.MustParseAddr("10.0.0.1"), 0; i < maxRoutedQueues+7; to, i = to.Next(), i+1 {
			r.Transmit(kernel.Packet{Destination: to}, Bulk)
		}
	})
	r.require(t, 0, 7)
}

func TestDrainEndsAtItsLimitAndCloseCountsTheRest(t *testing.T) {
	r := newRig(t)
	r.shape(1, 800_000, 50_000)
	r.send(1, Bulk, 300, 1000-34)
	r.loop.Call(func() {
		r.Drain(time.Second)
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	})
	if r.sent < 110 || r.sent > 113 || r.sent+r.lost != 300 || r.loop.RunningTimers() > 0 {
		t.Errorf("%d packets were sent and %d lost, and %d timers run", r.sent, r.lost, r.loop.RunningTimers())
	}
}
