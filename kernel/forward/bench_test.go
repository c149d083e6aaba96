package forward_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/kernel/forward/dataplane"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
)

// BenchmarkAgainstBridge sends one stream through a plane, and in turns through a Linux bridge that
// floods to as many ports. The kernel carries a packet all the way within the call that sends it, so
// each rate is that of one CPU which also sends and receives. The medians of the turns are reported.
func BenchmarkAgainstBridge(b *testing.B) {
	for _, choice := range linuxPlanes {
		for _, payload := range []int{64, 1316} {
			for _, outputs := range []int{1, 8, 64} {
				if choice == dataplane.Kernel && outputs > 30 {
					continue
				}
				b.Run(fmt.Sprintf("%v/payload=%d/outputs=%d", choice, payload, outputs), func(b *testing.B) {
					compareWithBridge(b, choice, payload, outputs)
				})
			}
		}
	}
}

func compareWithBridge(b *testing.B, choice dataplane.Choice, payload, outputs int) {
	b.Helper()
	routed, bridged := newFan(b, outputs), newFan(b, outputs)
	routed.route(choice)
	bridged.bridge()
	stayOnOneCPU(b)
	packet := frame(farAddress, datagram.UDP(flows[kernel.IPv4], 9, make([]byte, payload)))
	var planeRates, bridgeRates, ratios []float64
	for b.Loop() {
		plane, bridge := routed.rate(packet), bridged.rate(packet)
		planeRates, bridgeRates, ratios = append(planeRates, plane), append(bridgeRates, bridge), append(ratios, plane/bridge)
	}
	routed.checkDelivery()
	bridged.checkDelivery()
	b.ReportMetric(0, "ns/op")
	for unit, values := range map[string][]float64{"packets/s": planeRates, "bridge-packets/s": bridgeRates, "of-bridge": ratios} {
		slices.Sort(values)
		b.ReportMetric(values[len(values)/2], unit)
	}
}

// fan is a namespace with one port from a sender, and others to receivers.
type fan struct {
	b           *testing.B
	middle, far *netlab.Namespace
	ports       []*kernel.Link
	sender      int
	sent        uint64
}

func newFan(b *testing.B, outputs int) *fan {
	b.Helper()
	f := &fan{b: b, middle: netlabtest.Namespace(b), far: netlabtest.Namespace(b)}
	f.ports = addPorts(b, f.middle, f.far, 1+outputs)
	f.sender = packetSocket(b, f.far, netlabtest.Index(b, f.far, f.ports[0].Name))
	return f
}

func (f *fan) route(choice dataplane.Choice) {
	plane, err := newDriver(f.b, f.middle, choice).Open(kernel.IPv4, func(forward.Report) {})
	must(f.b, err)
	f.b.Cleanup(func() { must(f.b, plane.Close()) })
	entry := forward.Entry{In: f.ports[0].Index}
	for _, port := range f.ports {
		must(f.b, plane.Attach(port))
		entry.Out = append(entry.Out, port.Index)
	}
	entry.Out = entry.Out[1:]
	must(f.b, plane.Set(flows[kernel.IPv4], entry))
}

func (f *fan) bridge() {
	// Where br_netfilter is loaded, it would slow the bridge down.
	if err := f.middle.Sysctl("net/bridge/bridge-nf-call-iptables", "0"); !errors.Is(err, os.ErrNotExist) {
		must(f.b, err)
	}
	must(f.b, f.middle.AddBridge("bridge", netlab.Flood))
	bridge := int(netlabtest.Index(f.b, f.middle, "bridge"))
	for _, port := range f.ports {
		must(f.b, f.middle.Netlink().LinkSetMasterByIndex(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(port.Index)}}, bridge))
	}
	must(f.b, f.middle.AwaitUp("bridge"))
}

// rate sends for about a millisecond, so that most turns are not interrupted.
func (f *fan) rate(packet []byte) float64 {
	count, start := 2000/(len(f.ports)+2), time.Now()
	for range count {
		if _, err := unix.Write(f.sender, packet); err != nil {
			f.b.Fatal(err)
		}
	}
	f.sent += uint64(count)
	return float64(count) / time.Since(start).Seconds()
}

func (f *fan) checkDelivery() {
	for _, port := range f.ports[1:] {
		link, err := f.far.Netlink().LinkByName(port.Name)
		must(f.b, err)
		if received := link.Attrs().Statistics.RxPackets; received < f.sent {
			f.b.Fatalf("%s received %d of %d packets", port.Name, received, f.sent)
		}
	}
}

// BenchmarkEntries adds 100,000 entries, moves them to another link, adopts them and deletes them.
func BenchmarkEntries(b *testing.B) {
	const count = 100_000
	for _, choice := range linuxPlanes {
		b.Run(choice.String(), func(b *testing.B) {
			f := newFan(b, 2)
			driver := newDriverFor(b, f.middle, choice, count, b.Output())
			var plane forward.Plane
			open := func() (err error) {
				plane, err = driver.Open(kernel.IPv4, func(forward.Report) {})
				return err
			}
			setAll := func(in, out *kernel.Link) (err error) {
				flow, entry := flows[kernel.IPv4], forward.Entry{In: in.Index, Out: []kernel.LinkIndex{out.Index}}
				for i := 0; i < count && err == nil; i++ {
					flow.Group = flow.Group.Next()
					err = plane.Set(flow, entry)
				}
				return err
			}
			timed := func(name string, step func() error) {
				start := time.Now()
				must(b, step())
				b.ReportMetric(float64(time.Since(start).Nanoseconds())/count, "ns/"+name)
			}
			for b.Loop() {
				must(b, open())
				must(b, plane.Attach(f.ports[0]), plane.Attach(f.ports[1]), plane.Attach(f.ports[2]))
				timed("add", func() error { return setAll(f.ports[0], f.ports[1]) })
				timed("change", func() error { return setAll(f.ports[2], f.ports[1]) })
				must(b, plane.Release())
				timed("adopt", open)
				if inherited := len(plane.Inherited()); inherited != count {
					b.Fatalf("inherited %d entries", inherited)
				}
				timed("delete", plane.DropInherited)
				must(b, plane.Close())
			}
		})
	}
}
