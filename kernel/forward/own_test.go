package forward_test

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/netlab/traffic"
)

const loopback = "lo"

// attachLoopback returns a flow from an address of the loopback.
func (r *rig) attachLoopback(h *linuxHost) forward.Flow {
	source := ip([...]string{kernel.IPv4: "10.255.0.1", kernel.IPv6: "2001:db8:ff::1"}[r.family])
	must(r, h.router.AddAddress(loopback, netip.PrefixFrom(source, source.BitLen()).String()))
	link := r.link(loopback)
	link.Addresses = []kernel.Address{{Local: source}}
	r.mutex.Lock()
	r.names[link.Index] = loopback
	r.mutex.Unlock()
	must(r, r.Attach(link))
	return forward.Flow{Source: source, Group: r.flow.Group}
}

// expectKinds checks how often each kind of thing happens on each link.
func (r *rig) expectKinds(want map[string]int) {
	r.Helper()
	got := make(map[string]int)
	check := func() error {
		for _, e := range r.happened() {
			got[e.what+" "+e.link]++
		}
		if !maps.Equal(got, want) {
			return fmt.Errorf("got %v, want %v", got, want)
		}
		return nil
	}
	eventually(r, check)
	r.settle()
	must(r, check())
}

func TestPacketsFromTheLoopbacksAddressArriveOnIt(t *testing.T) {
	onLinux(t, func(r *rig, h *linuxHost) {
		flow := r.attachLoopback(h)
		entry := forward.Entry{In: r.index(loopback), Out: r.indexes(a, b), Register: true}
		for _, sentOn := range []string{a, tunnel} {
			stream := traffic.Stream{Group: flow.Group, Source: flow.Source, Link: sentOn}
			r.sendFrom(h.router, stream, 1)
			r.expectKinds(map[string]int{"left " + sentOn: 1, "miss lo": 1})
			r.set(flow, entry)
			r.sendFrom(h.router, stream, 2)
			want := map[string]int{"left a": 3, "left b": 3, "register lo": 3}
			want["left "+sentOn] = 2
			r.expectKinds(want)
			must(r, r.Delete(flow))
		}

		// The entry may come first, and outlives the process.
		stream := traffic.Stream{Group: flow.Group, Source: flow.Source, Link: a}
		r.set(flow, entry)
		r.sendFrom(h.router, stream, 2)
		r.expectKinds(map[string]int{"left a": 2, "left b": 2, "register lo": 2})
		r.release()
		r.open()
		must(r, r.Attach(r.link(loopback)))
		r.set(flow, entry)
		r.sendFrom(h.router, stream, 2)
		r.expectKinds(map[string]int{"left a": 2, "left b": 2, "register lo": 2})

		// Another router sends one back. IPv4 drops it before the kernel plane sees it.
		r.send(c, flow, "data")
		if r.name == "kernel" && r.family == kernel.IPv4 {
			r.expect()
		} else {
			r.expect(wrong(c, flow))
		}
	})
}

// IPv6 sends no multicast on a loopback.
func TestPacketsSentOnTheLoopbackAreRoutedOnce(t *testing.T) {
	onLinux(t, func(r *rig, h *linuxHost) {
		if r.family == kernel.IPv6 {
			return
		}
		flow := r.attachLoopback(h)
		stream := traffic.Stream{Group: flow.Group, Source: flow.Source, Link: loopback}
		r.sendFrom(h.router, stream, 1)
		r.expectKinds(map[string]int{"miss lo": 1})
		r.set(flow, forward.Entry{In: r.index(loopback), Out: r.indexes(a, tunnel), Register: true})
		r.sendFrom(h.router, stream, 2)
		r.expectKinds(map[string]int{"left a": 3, "left tunnel": 3, "register lo": 3})
	})
}

// VXLAN turns multicast loopback off, so the kernel plane sees its packets only on the loopback.
func TestPacketsOfAVXLANEndpointAreRouted(t *testing.T) {
	onLinux(t, func(r *rig, h *linuxHost) {
		sentOn, want := a, map[string]int{"left a": 2, "left b": 2, "register lo": 2}
		if r.name == "kernel" {
			if sentOn = loopback; r.family == kernel.IPv6 {
				return
			}
		}
		flow := r.attachLoopback(h)
		r.set(flow, forward.Entry{In: r.index(loopback), Out: r.indexes(a, b), Register: true})
		must(r, h.router.Sysctl("net/ipv6/conf/default/addr_gen_mode", "1")) // The device must send nothing by itself.
		h.run(fmt.Sprintf("ip link add overlay up type vxlan id 7 local %v group %v dev %s ttl 9 dstport 4789", flow.Source, flow.Group, sentOn))
		overlay := packetSocket(r, h.router, r.index("overlay"))
		for range 2 {
			_, err := unix.Write(overlay, slices.Concat(slices.Repeat([]byte{0xff}, 6), farAddress, []byte{0x88, 0xb5}, make([]byte, 46)))
			must(r, err)
		}
		r.expectKinds(want)
	})
}
