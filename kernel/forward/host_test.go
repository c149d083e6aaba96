package forward_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/kernel/forward/dataplane"
	"mcastd/kernel/forward/internal/wire"
	"mcastd/kernel/forward/memory"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
)

// Every host has these links. The tunnel has no Ethernet header.
const (
	a, b, c, narrow, tunnel = "a", "b", "c", "narrow", "tunnel"

	narrowMTU = 1280
	// room is how many entries the planes with a fixed size are made for.
	room = 200
)

var linkNames = []string{a, b, c, narrow, tunnel}

// host is the world around a plane.
type host interface {
	driver() forward.Driver
	link(name string) *kernel.Link
	setMTU(name string, mtu int)
	inject(link string, packet []byte)
	// sent returns what has left the host since the last call.
	sent() []event
	pass(time.Duration)
}

type modelHost struct {
	model  *memory.Driver
	now    time.Time
	mtus   map[string]int
	events []event
}

func newModelHost(*testing.T) host {
	h := &modelHost{mtus: map[string]int{a: 1500, b: 1500, c: 1500, narrow: narrowMTU, tunnel: 1500}}
	h.model = memory.New(func() time.Time { return h.now })
	h.model.Capacity = room
	h.model.Transmit = func(link kernel.LinkIndex, packet []byte) {
		h.events = append(h.events, left(linkNames[link-1], packet))
	}
	h.model.PacketTooBig = func(_ []byte, mtu int) { h.events = append(h.events, tooBig(mtu)) }
	return h
}

func (h *modelHost) driver() forward.Driver { return h.model }

func (h *modelHost) link(name string) *kernel.Link {
	return &kernel.Link{Index: kernel.LinkIndex(slices.Index(linkNames, name) + 1), Name: name, MTU: h.mtus[name]}
}

func (h *modelHost) setMTU(name string, mtu int) { h.mtus[name] = mtu }

func (h *modelHost) inject(link string, packet []byte) { h.model.Inject(h.link(link).Index, packet) }

func (h *modelHost) sent() (events []event) {
	events, h.events = h.events, nil
	return events
}

func (h *modelHost) pass(d time.Duration) { h.now = h.now.Add(d) }

// linuxHost is a namespace whose links all lead to a second one, under the same names.
type linuxHost struct {
	t           *testing.T
	router, far *netlab.Namespace
	choice      dataplane.Choice
	// ends has a descriptor that reads and writes each link's frames.
	ends map[string]int
	log  *logBuffer
	// mirror is a link whose frames may have been addressed by others.
	mirror string
}

var farAddress = net.HardwareAddr{2, 0, 0, 0, 0, 1}

func newLinuxHost(t *testing.T, choice dataplane.Choice) *linuxHost {
	t.Helper()
	h := &linuxHost{t, netlabtest.Namespace(t), netlabtest.Namespace(t), choice, make(map[string]int), new(logBuffer), ""}
	stayOnOneCPU(t)
	must(t,
		netlab.Connect(h.router.End(a, "10.0.1.1/24", "2001:db8:1::1/64"), h.far.End(a)),
		netlab.Connect(h.router.End(b, "10.0.2.1/24", "2001:db8:2::1/64"), h.far.End(b)),
		netlab.Connect(h.router.End(c), h.far.End(c)),
		netlab.Connect(h.router.End(narrow), h.far.End(narrow)),
		h.router.SetMTU(narrow, narrowMTU),
		h.router.Netlink().NeighAdd(&netlink.Neigh{
			LinkIndex: int(netlabtest.Index(t, h.router, a)), State: netlink.NUD_PERMANENT,
			IP: flows[kernel.IPv6].Source.AsSlice(), HardwareAddr: farAddress,
		}))
	for _, name := range []string{a, b, c, narrow} {
		h.ends[name] = packetSocket(t, h.far, netlabtest.Index(t, h.far, name))
	}
	end, err := h.router.AddTunnel(tunnel)
	must(t, err)
	t.Cleanup(func() { must(t, end.Close()) })
	h.ends[tunnel] = int(end.Fd())
	return h
}

// stayOnOneCPU keeps the test's packets in order, since each CPU has a queue of its own. The thread
// ends with the test.
func stayOnOneCPU(t testing.TB) {
	t.Helper()
	runtime.LockOSThread()
	var allowed, one unix.CPUSet
	must(t, unix.SchedGetaffinity(0, &allowed))
	for cpu := unix.Gettid() % runtime.NumCPU(); one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	must(t, unix.SchedSetaffinity(0, &one))
}

// packetSocket sees the frames that arrive on a link, or on all for zero.
func packetSocket(t testing.TB, namespace *netlab.Namespace, link kernel.LinkIndex) (fd int) {
	t.Helper()
	must(t, namespace.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		return err
	}))
	// Closing waits for the kernel's readers, which no test needs to.
	t.Cleanup(func() { go unix.Close(fd) }) //nolint:errcheck // Nobody is left to tell.
	everything := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	must(t, wire.Enlarge(fd, unix.SO_RCVBUF), wire.Enlarge(fd, unix.SO_SNDBUF),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: int(link)}))
	return fd
}

func newDriver(t testing.TB, namespace *netlab.Namespace, choice dataplane.Choice) forward.Driver {
	t.Helper()
	return newDriverFor(t, namespace, choice, room, t.Output())
}

func newDriverFor(t testing.TB, namespace *netlab.Namespace, choice dataplane.Choice, entries int, output io.Writer) (driver forward.Driver) {
	t.Helper()
	log := slog.New(slog.NewTextHandler(output, &slog.HandlerOptions{Level: slog.LevelWarn}))
	must(t, namespace.Do(func() (err error) {
		driver, err = dataplane.New(choice, dataplane.Options{Entries: entries, Log: log})
		return err
	}))
	return driver
}

func describe(t testing.TB, namespace *netlab.Namespace, name string) *kernel.Link {
	t.Helper()
	found, err := namespace.Netlink().LinkByName(name)
	must(t, err)
	link := found.Attrs()
	loopback := link.Flags&net.FlagLoopback != 0
	if loopback {
		link.HardwareAddr = make(net.HardwareAddr, 6)
	} else if link.EncapType != "ether" {
		link.HardwareAddr = nil
	}
	return &kernel.Link{Index: kernel.LinkIndex(link.Index), Name: name, MTU: link.MTU, HardwareAddr: link.HardwareAddr, Loopback: loopback}
}

// frame puts a packet in Ethernet, as RFC 1112 §6.4 and RFC 2464 §7 say.
func frame(from net.HardwareAddr, packet []byte) []byte {
	if packet[0]>>4 == 4 {
		return slices.Concat([]byte{0x01, 0x00, 0x5e, packet[17] & 0x7f}, packet[18:20], from, []byte{0x08, 0x00}, packet)
	}
	return slices.Concat([]byte{0x33, 0x33}, packet[36:40], from, []byte{0x86, 0xdd}, packet)
}

func (h *linuxHost) driver() forward.Driver {
	return newDriverFor(h.t, h.router, h.choice, room, io.MultiWriter(h.t.Output(), h.log))
}

func (h *linuxHost) link(name string) *kernel.Link { return describe(h.t, h.router, name) }

func (h *linuxHost) setMTU(name string, mtu int) { must(h.t, h.router.SetMTU(name, mtu)) }

func (h *linuxHost) inject(link string, packet []byte) {
	if link != tunnel {
		packet = frame(farAddress, packet)
	}
	_, err := unix.Write(h.ends[link], packet)
	must(h.t, err)
}

func (h *linuxHost) sent() (events []event) {
	buffer := make([]byte, 2048)
	for name, end := range h.ends {
		for {
			length, err := unix.Read(end, buffer)
			if errors.Is(err, unix.EAGAIN) {
				break
			}
			must(h.t, err)
			if e, ok := h.interpret(name, slices.Clone(buffer[:length])); ok {
				events = append(events, e)
			}
		}
	}
	return events
}

// interpret skips what hosts say by themselves.
func (h *linuxHost) interpret(link string, whole []byte) (event, bool) {
	packet := whole
	if link != tunnel {
		packet = whole[14:]
	}
	if len(packet) > 48 && packet[0]>>4 == 6 && packet[6] == unix.IPPROTO_ICMPV6 && packet[40] == 2 {
		if to, _ := netip.AddrFromSlice(packet[24:40]); to != flows[kernel.IPv6].Source {
			h.t.Errorf("Packet Too Big went to %v", to)
		}
		return tooBig(int(binary.BigEndian.Uint32(packet[44:]))), true
	}
	if header, err := datagram.Parse(packet); err != nil || !isData(header) {
		return event{}, false
	}
	if link != tunnel && link != h.mirror {
		if want := frame(h.link(link).HardwareAddr, packet); !bytes.Equal(whole, want) {
			h.t.Errorf("a frame on %s begins % x, want % x", link, whole[:14], want[:14])
		}
	}
	return left(link, packet), true
}

// isData leaves out IGMP, MLD and neighbour discovery.
func isData(header datagram.Header) bool {
	return header.Protocol == unix.IPPROTO_UDP || header.Protocol == unix.IPPROTO_HOPOPTS && header.Routable()
}

func (h *linuxHost) pass(d time.Duration) { time.Sleep(d) }
