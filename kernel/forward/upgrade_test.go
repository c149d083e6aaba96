package forward_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcastd/internal/planestate"
	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/kernel/forward/dataplane"
	"mcastd/kernel/forward/internal/wire"
	"mcastd/kernel/netlab/traffic"
)

func onEBPF(t *testing.T, test func(*rig, *linuxHost)) {
	t.Helper()
	t.Parallel()
	onPlane(t, dataplane.EBPF, test)
}

func (r *rig) state() planestate.Plane { return r.Plane.(planestate.Plane) }

func (r *rig) expectAdoption(outcome planestate.Outcome, entries int, reason string) {
	r.Helper()
	if got := r.state().Adoption(); got.Outcome != outcome || got.Entries != entries || !strings.Contains(got.Reason, reason) {
		r.Errorf("the adoption is %+v, want outcome %d with %d entries and %q", got, outcome, entries, reason)
	}
}

// firstRelease is the program of the first release, as that release compiled it.
type firstRelease struct {
	*rig
	router  *linuxHost
	ingress *ebpf.Program
}

// replaceByFirstRelease leaves what that release would, with r.flow going from a to b and the tunnel.
// The digit ends the names of its maps.
func (r *rig) replaceByFirstRelease(h *linuxHost, digit string) *firstRelease {
	r.Helper()
	must(r, r.Close())
	r.Plane = nil
	spec, err := ebpf.LoadCollectionSpec("testdata/format1.o")
	must(r, err)
	spec.Programs["in"], spec.Programs["out"] = spec.Programs["mcastd_in_"+r.family.String()], spec.Programs["mcastd_out_"+r.family.String()]
	spec.Maps["mcastd_flows1"].MaxEntries, spec.Maps["mcastd_flows1"].Name = room, "mcastd_flows"+digit
	var loaded struct {
		In    *ebpf.Program `ebpf:"in"`
		Out   *ebpf.Program `ebpf:"out"`
		Flows *ebpf.Map     `ebpf:"mcastd_flows1"`
		Pages *ebpf.Map     `ebpf:"mcastd_pages1"`
		Links *ebpf.Map     `ebpf:"mcastd_links1"`
	}
	must(r, spec.LoadAndAssign(&loaded, nil))
	r.Cleanup(func() {
		must(r, loaded.In.Close(), loaded.Out.Close(), loaded.Flows.Close(), loaded.Pages.Close(), loaded.Links.Close())
	})
	old := &firstRelease{r, h, loaded.In}
	for _, name := range linkNames {
		each := r.link(name)
		value := struct {
			Index, MTU uint32
			Address    [8]byte
			Spent      [5]uint64
			Ethernet   uint64
		}{Index: uint32(each.Index), MTU: uint32(each.MTU), Ethernet: uint64(min(1, len(each.HardwareAddr)))}
		copy(value.Address[:], each.HardwareAddr)
		must(r, loaded.Links.Put(each.Index, &value), h.router.Netlink().QdiscAdd(clsact(each.Index)),
			h.router.Netlink().LinkSetAllmulticastOn(device(each.Index)))
		old.takeIngress(name)
		err := h.router.Do(func() error {
			return link.RawAttachProgram(link.RawAttachProgramOptions{Target: int(each.Index), Program: loaded.Out, Attach: ebpf.AttachTCXEgress})
		})
		if err != nil { // Linux has no TCX before 6.6.
			old.filter(name, netlink.HANDLE_MIN_EGRESS, wire.EtherType(r.family), loaded.Out)
		}
	}
	const rule = 7
	page := struct {
		In, Tap                                 kernel.LinkIndex
		OutPages, AcceptPages, Registers, Count uint16
		Links                                   [16]kernel.LinkIndex
	}{In: r.index(a), OutPages: 1, Count: 2, Links: [16]kernel.LinkIndex{r.index(b), r.index(tunnel)}}
	must(r, loaded.Pages.Put([2]uint64{rule}, &page))
	for _, flow := range []forward.Flow{r.flow, r.ownFlow()} {
		var key [32]byte
		copy(key[:], flow.Source.AsSlice())
		copy(key[16:], flow.Group.AsSlice())
		must(r, loaded.Flows.Put(key, [5]uint64{rule}))
	}
	return old
}

// ownFlow comes from the router's address on a.
func (r *rig) ownFlow() forward.Flow {
	return forward.Flow{Source: ip([...]string{kernel.IPv4: "10.0.1.1", kernel.IPv6: "2001:db8:1::1"}[r.family]), Group: r.flow.Group}
}

// expectOwnRoutedOnce checks that one egress program, and no more, acts on a.
func (r *rig) expectOwnRoutedOnce(h *linuxHost) {
	r.Helper()
	receiver := r.join(h.far, b)
	r.sendFrom(h.router, traffic.Stream{Group: r.flow.Group, Source: r.ownFlow().Source, Link: a}, 3)
	r.expectReceived(receiver, r.ownFlow().Source, 3)
	must(r, receiver.Close())
	r.happened()
}

func (old *firstRelease) takeIngress(name string) {
	old.filter(name, netlink.HANDLE_MIN_INGRESS, unix.ETH_P_ALL, old.ingress)
}

func (old *firstRelease) filter(name string, hook uint32, protocol uint16, program *ebpf.Program) {
	const addedQdiscAndFlag = 7
	must(old, old.router.router.Netlink().FilterReplace(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: int(old.index(name)), Parent: hook, Handle: addedQdiscAndFlag, Priority: 60000 + uint16(old.family), Protocol: protocol,
		},
		Fd: program.FD(), Name: "mcastd", DirectAction: true,
	}))
}

func device(index kernel.LinkIndex) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(index)}}
}

func clsact(index kernel.LinkIndex) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: int(index), Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT}}
}

// expectBareLinks checks that nothing of the plane is left.
func (r *rig) expectBareLinks(h *linuxHost) {
	r.Helper()
	for _, name := range linkNames {
		found, err := h.router.Netlink().LinkByName(name)
		must(r, err)
		programs := countTCX(r, h.router, found.Attrs().Index)
		if qdiscs := h.tc("qdisc show dev " + name); strings.Contains(qdiscs, "clsact") || programs > 0 || found.Attrs().RawFlags&unix.IFF_ALLMULTI != 0 {
			r.Errorf("%s has flags %x, %d TCX programs and %s", name, found.Attrs().RawFlags, programs, qdiscs)
		}
	}
}

func TestMigrationFromTheFirstReleaseLosesAndDoublesNothing(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.replaceByFirstRelease(h, "1")
		r.send(c, r.flow, "data")
		r.expectForwarded(a, r.flow, b, tunnel)

		// Each packet is sent once the last has arrived, from before the plane opens until after.
		opened, driver := make(chan error), h.driver()
		var plane forward.Plane
		go func() {
			var err error
			plane, err = driver.Open(r.family, r.take)
			opened <- err
		}()
		sent := uint64(1)
		for running := true; running; sent++ {
			select {
			case err := <-opened:
				must(r, err)
				running = false
			default:
				time.Sleep(100 * time.Microsecond)
			}
			r.expectForwarded(a, r.flow, b, tunnel)
		}
		r.Plane = plane
		r.expectAdoption(planestate.Migrated, 2, "")
		if diff := cmp.Diff(r.sorted(r.entry(a, b, tunnel)), r.Inherited()[r.flow]); diff != "" {
			r.Errorf("inherited (-want +got):\n%s", diff)
		}
		r.expectCounted(r.flow, sent, 1)
		r.expectOwnRoutedOnce(h)

		// Every link has the new program before it is attached again.
		r.set(r.flow, r.entry(tunnel, c))
		r.expectForwarded(tunnel, r.flow, c)
		if repairs := r.state().LinkState(r.index(a)).Repairs; repairs != 0 {
			r.Errorf("the migration counts as %d repairs", repairs)
		}
		must(r, r.Close())
		r.expectBareLinks(h)
	})
}

func TestCrashInTheMiddleOfAMigrationIsSurvived(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		old := r.replaceByFirstRelease(h, "1")
		r.expectForwarded(a, r.flow, b, tunnel)
		r.open()
		r.release()
		// As if the process had died before it reached a.
		old.takeIngress(a)
		r.expectForwarded(a, r.flow, b, tunnel)
		r.send(c, r.flow, "data")

		r.open()
		r.expectAdoption(planestate.Migrated, 2, "")
		r.expectCounted(r.flow, 2, 1)
		r.set(r.flow, r.entry(a, c))
		r.expectForwarded(a, r.flow, c)
		r.release()
		r.open()
		r.expectAdoption(planestate.Adopted, 2, "")
		r.expectCounted(r.flow, 3, 1)
	})
}

func (r *rig) expectFreshStart(h *linuxHost, reason string) {
	r.Helper()
	r.expectAdoption(planestate.Discarded, 0, reason)
	r.expectBareLinks(h)
	r.attach(linkNames...)
	r.set(r.flow, r.entry(a, c))
	r.expectForwarded(a, r.flow, c)
	r.set(r.ownFlow(), r.entry(a, b))
	r.expectOwnRoutedOnce(h)
}

func TestMapsOfALaterReleaseAreDiscardedAndItIsSaid(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.replaceByFirstRelease(h, "9")
		r.open()
		r.expectFreshStart(h, "format 9")
		h.expectLog("cannot adopt", "format 9")
	})
}

// openWithoutSysAdmin opens the plane on a thread that lacks the capability.
func (r *rig) openWithoutSysAdmin(h *linuxHost) {
	r.Helper()
	driver := h.driver()
	must(r, h.router.Do(func() (err error) {
		header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
		var all [2]unix.CapUserData
		must(r, unix.Capget(&header, &all[0]))
		fewer := all
		fewer[0].Effective &^= 1 << unix.CAP_SYS_ADMIN
		must(r, unix.Capset(&header, &fewer[0]))
		r.Plane, err = driver.Open(r.family, r.take)
		return errors.Join(err, unix.Capset(&header, &all[0]))
	}))
	plane := r.Plane
	r.Cleanup(func() { must(r, plane.Close()) })
}

func TestWithoutSysAdminThePlaneStartsAfreshAndSaysSo(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.state().SetFirst(r.index(a), true)
		r.set(r.flow, r.entry(a, b))
		r.release()
		// Another program's TCX program must stay.
		detach := h.attachTCX(r.index(a), ebpf.AttachTCXEgress, verdictProgram(r, actContinue), link.Head())
		r.openWithoutSysAdmin(h)
		detach()
		r.expectFreshStart(h, "CAP_SYS_ADMIN")
		h.expectLog("cannot adopt", "CAP_SYS_ADMIN")

		r.replaceByFirstRelease(h, "1")
		r.openWithoutSysAdmin(h)
		r.expectFreshStart(h, "CAP_SYS_ADMIN")
	})
}

func TestOpenAndCloseRemoveAProgramWhoseFiltersAreGone(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.replaceByFirstRelease(h, "1")
		for _, name := range linkNames {
			must(r, h.router.Netlink().QdiscDel(clsact(r.index(name))), h.router.Netlink().LinkSetAllmulticastOff(device(r.index(name))))
		}
		r.open()
		must(r, r.Close())
		r.expectBareLinks(h)
	})
}

// openMap finds one of the plane's maps, as the next process does.
func (r *rig) openMap(h *linuxHost, name string) *ebpf.Map {
	r.Helper()
	filters, err := h.router.Netlink().FilterList(device(r.index(a)), netlink.HANDLE_MIN_INGRESS)
	must(r, err)
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(filters[0].(*netlink.BpfFilter).Id))
	must(r, err)
	info, err := program.Info()
	must(r, err, program.Close())
	ids, _ := info.MapIDs()
	for _, id := range ids {
		table, err := ebpf.NewMapFromID(id)
		must(r, err)
		r.Cleanup(func() { must(r, table.Close()) })
		if info, err := table.Info(); err == nil && info.Name == name {
			return table
		}
	}
	r.Fatalf("the program has no map %s", name)
	return nil
}

func monotonicTime(t testing.TB) time.Duration {
	t.Helper()
	var now unix.Timespec
	must(t, unix.ClockGettime(unix.CLOCK_MONOTONIC, &now))
	return time.Duration(now.Nano())
}

func TestForwardingEndsAnHourAfterTheDaemon(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.set(r.flow, r.entry(a, b))
		table := r.openMap(h, "mcastd_plane2")
		anHourPasses := func() {
			var plane [8]time.Duration
			must(r, table.Lookup(uint32(0), &plane))
			plane[0] = max(0, plane[0]-time.Hour-time.Second) // The program's clock is a tick behind.
			must(r, table.Put(uint32(0), &plane))
		}
		anHourPasses()
		eventually(r, func() error {
			var plane [8]time.Duration
			must(r, table.Lookup(uint32(0), &plane))
			if left := plane[0] - monotonicTime(r); left < 59*time.Minute {
				return fmt.Errorf("the lease of a running plane has %v left", left)
			}
			return nil
		})
		r.release()
		r.expectForwarded(a, r.flow, b)
		anHourPasses()
		r.expectForwarded(a, r.flow)
		r.open()
		r.expectFreshStart(h, "an hour")
	})
}

func TestEntryRecordsItsLastPacketAndItsDrops(t *testing.T) {
	onEBPF(t, func(r *rig, h *linuxHost) {
		r.set(r.flow, r.entry(a, narrow, c))
		must(r, h.router.Netlink().LinkSetDown(device(r.index(c))))
		long := r.sized(1400, 10)
		if r.family == kernel.IPv4 {
			long[6] = 0x40 // Don't Fragment.
		}
		datagram.LowerTTL(long)
		began := monotonicTime(r)
		r.inject(a, long)
		r.inject(a, r.sized(100, 1))
		r.inject(b, r.sized(100, 9))
		r.settle()

		var key [36]byte
		copy(key[:], r.flow.Source.AsSlice())
		copy(key[16:], r.flow.Group.AsSlice())
		var entry struct {
			Rule, Packets, Bytes uint64
			Last, Quiet          time.Duration
			Drops                [6]uint64
			DropLink, Sequence   kernel.LinkIndex
		}
		must(r, r.openMap(h, "mcastd_flows2").Lookup(key, &entry))
		if entry.Drops != [6]uint64{1, 1, 1, 1} || entry.DropLink != max(r.index(narrow), r.index(c)) || entry.Last < began-time.Second || entry.Last > monotonicTime(r) {
			r.Errorf("after %v the entry is %+v", began, entry)
		}
	})
}
