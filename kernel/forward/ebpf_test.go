package forward_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/kernel/forward/dataplane"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
)

// addPorts joins two namespaces by veths that say nothing by themselves.
func addPorts(t testing.TB, near, far *netlab.Namespace, count int) (ports []*kernel.Link) {
	t.Helper()
	for _, namespace := range []*netlab.Namespace{near, far} {
		must(t, namespace.Sysctl("net/ipv6/conf/default/disable_ipv6", "1"))
	}
	farFD := netlink.NsFd(descriptor(t, far))
	for i := range count {
		name := fmt.Sprint("port", i)
		pair := netlink.NewVeth(netlink.LinkAttrs{Name: name, TxQLen: -1, NumTxQueues: 1, NumRxQueues: 1})
		pair.PeerName, pair.PeerNamespace = name, farFD
		must(t, near.Netlink().LinkAdd(pair), near.SetUp(name), far.SetUp(name))
		ports = append(ports, describe(t, near, name))
	}
	for _, port := range ports {
		must(t, near.AwaitUp(port.Name), far.AwaitUp(port.Name))
	}
	return ports
}

func TestOneStreamReachesAThousandLinks(t *testing.T) {
	t.Parallel()
	router, far := netlabtest.Namespace(t), netlabtest.Namespace(t)
	ports := addPorts(t, router, far, 1001)
	driver := newDriver(t, router, dataplane.EBPF)
	plane, err := driver.Open(kernel.IPv4, func(forward.Report) {})
	must(t, err, driver.CheckLinks(len(ports)))
	var all []kernel.LinkIndex
	for _, port := range ports {
		must(t, plane.Attach(port))
		all = append(all, port.Index)
	}
	// The last link is accepted only by the last of many pages.
	flow := flows[kernel.IPv4]
	must(t, plane.Set(forward.Flow{Group: flow.Group}, forward.Entry{Accept: all, Out: all}), plane.Release())

	everywhere := packetSocket(t, far, 0)
	in := int(netlabtest.Index(t, far, "port1000"))
	for _, payload := range []string{"first", "second"} {
		must(t, unix.Sendto(everywhere, frame(farAddress, datagram.UDP(flow, 9, []byte(payload))), 0, &unix.SockaddrLinklayer{Ifindex: in}))
		want, reached, buffer := datagram.UDP(flow, 8, []byte(payload)), make(map[int]bool), make([]byte, 100)
		eventually(t, func() error {
			for len(reached) < 1000 {
				length, from, err := unix.Recvfrom(everywhere, buffer, 0)
				if err != nil {
					return fmt.Errorf("the %s packet reached %d links: %w", payload, len(reached), err)
				}
				link := from.(*unix.SockaddrLinklayer).Ifindex
				if reached[link] || link == in || !slices.Equal(buffer[14:length], want) {
					t.Fatalf("link %d got an unwanted % x", link, buffer[:length])
				}
				reached[link] = true
			}
			return nil
		})
	}

	plane, err = driver.Open(kernel.IPv4, func(forward.Report) {})
	must(t, err)
	slices.Sort(all)
	if entry := plane.Inherited()[forward.Flow{Group: flow.Group}]; !slices.Equal(entry.Accept, all) || !slices.Equal(entry.Out, all) {
		t.Errorf("the next plane inherited %d accepted and %d outgoing links", len(entry.Accept), len(entry.Out))
	}
	must(t, plane.Close())
}

func TestTrainOfSegmentsCountsAsItsPackets(t *testing.T) {
	t.Parallel()
	onPlane(t, dataplane.EBPF, func(r *rig, h *linuxHost) {
		const segments, size = 5, 1000
		sender, flow := r.addSender(h)
		r.set(flow, forward.Entry{In: r.index(lan), Out: r.indexes(tunnel), Register: true})
		family := [...]struct{ domain, level, hops int }{
			{unix.AF_INET, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL}, {unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS},
		}[r.family]
		to := [...]unix.Sockaddr{
			&unix.SockaddrInet4{Port: 5001, Addr: flows[kernel.IPv4].Group.As4()}, &unix.SockaddrInet6{Port: 5001, Addr: flow.Group.As16()},
		}[r.family]
		must(r, sender.Do(func() error {
			fd, err := unix.Socket(family.domain, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
			return errors.Join(err, unix.BindToDevice(fd, lan), unix.SetsockoptInt(fd, family.level, family.hops, 9),
				unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, size), unix.Sendto(fd, make([]byte, segments*size), 0, to), unix.Close(fd))
		}))
		var events []event
		eventually(r, func() error {
			if events = append(events, r.happened()...); len(events) != 2*segments {
				return fmt.Errorf("got%v", events)
			}
			return nil
		})
		// Linux cut those that left, and we cut those that were registered.
		for _, e := range events {
			lowered := []byte(e.packet)
			if datagram.LowerTTL(lowered); e.what == "register" && !slices.Contains(events, left(tunnel, lowered)) {
				r.Errorf("nothing left like%v", e)
			}
		}
		want := forward.Counters{Packets: segments, Bytes: uint64(segments * (r.family.HeaderLen() + 8 + size))}
		if got, _ := r.Counters(flow); got != want {
			r.Errorf("counted %+v, want %+v", got, want)
		}
	})
}

func countTCX(t testing.TB, namespace *netlab.Namespace, index int) (count int) {
	t.Helper()
	must(t, namespace.Do(func() error {
		// Linux refuses the question before 6.6.
		for _, direction := range []ebpf.AttachType{ebpf.AttachTCXIngress, ebpf.AttachTCXEgress} {
			if attached, err := link.QueryPrograms(link.QueryOptions{Target: index, Attach: direction}); err == nil {
				count += len(attached.Programs)
			}
		}
		return nil
	}))
	return count
}

func TestLinksAreLeftAsTheyWereFound(t *testing.T) {
	t.Parallel()
	h := newLinuxHost(t, dataplane.EBPF)
	handle := h.router.Netlink()
	look := func() (state []string) {
		for _, name := range []string{a, b} {
			link, err := handle.LinkByName(name)
			must(t, err)
			qdiscs, err := handle.QdiscList(link)
			must(t, err)
			filters, err := handle.FilterList(link, netlink.HANDLE_MIN_INGRESS)
			must(t, err)
			state = append(state, fmt.Sprintf("%s: flags %x, %d qdiscs, %d filters, %d TCX programs",
				name, link.Attrs().RawFlags, len(qdiscs), len(filters), countTCX(t, h.router, link.Attrs().Index)))
		}
		return state
	}
	theirs := device(h.link(b).Index)
	must(t, handle.LinkSetAllmulticastOn(theirs), handle.QdiscAdd(clsact(h.link(b).Index)))
	before := look()

	for _, family := range kernel.Families {
		plane, err := h.driver().Open(family, func(forward.Report) {})
		must(t, err)
		must(t, plane.Attach(h.link(a)), plane.Attach(h.link(b)), plane.Release())
	}
	for _, family := range kernel.Families {
		if during := look(); slices.Equal(during, before) {
			t.Fatalf("with %v still attached: %v", family, during)
		}
		plane, err := h.driver().Open(family, func(forward.Report) {})
		must(t, err)
		must(t, plane.Close())
	}
	if after := look(); !slices.Equal(after, before) {
		t.Errorf("the links are %q, and were %q", after, before)
	}
}
