package ebpf

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
)

//go:generate program/build

// format is the highest digit in the names of the maps.
const format = 2

// namedMaps are maps by their names in the kernel.
type namedMaps map[string]*ebpf.Map

// program is a loaded program, with the ID by which filters and TCX name it.
type program struct {
	*ebpf.Program
	id   ebpf.ProgramID
	name string
}

func ingressName(family kernel.Family) string { return "mcastd_in_" + family.String() }

// tcxName returns the name of the program that TCX runs. At egress, filters run it too.
func tcxName(family kernel.Family, direction bpfDirection) string {
	return [...]string{ingress: "mcastd_tcx_", egress: "mcastd_out_"}[direction] + family.String()
}

// objects are the programs and maps of one family.
type objects struct {
	bpfMaps
	family kernel.Family
	// filters has the program for each direction's filters.
	filters       [len(directions)]program
	change, count program
	// ingressTCX is loaded when a link first needs it.
	ingressTCX program
}

// loading keeps each egress program next after its ingress one: see survey.egressProgramsByID.
var loading sync.Mutex

// load loads the programs over those of an earlier process's maps that this format still has, and
// makes the others.
func load(family kernel.Family, entries uint32, left namedMaps) (_ *objects, err error) {
	spec, err := loadBpf()
	if err != nil {
		return nil, err
	}
	spec.Maps[bpfMapMcastdFlows2].MaxEntries = entries
	o := &objects{family: family}
	if err := spec.LoadAndAssign(&o.bpfMaps, reuse(spec, left)); err != nil {
		return nil, explain(err)
	}
	loading.Lock()
	defer loading.Unlock()
	names := [...]string{ingressName(family), tcxName(family, egress), bpfProgMcastdChange, bpfProgMcastdCount}
	for i, target := range [...]*program{&o.filters[ingress], &o.filters[egress], &o.change, &o.count} {
		if *target, err = o.loadProgram(spec, names[i]); err != nil {
			return nil, errors.Join(err, o.close())
		}
	}
	return o, nil
}

// reuse makes the maps that exist stand for those of the spec. They keep their sizes.
func reuse(spec *ebpf.CollectionSpec, existing namedMaps) *ebpf.CollectionOptions {
	reused := make(namedMaps)
	for name, found := range existing {
		if wanted := spec.Maps[name]; wanted != nil {
			wanted.MaxEntries, reused[name] = found.MaxEntries(), found
		}
	}
	return &ebpf.CollectionOptions{MapReplacements: reused}
}

func (o *objects) loadProgram(spec *ebpf.CollectionSpec, name string) (program, error) {
	var loaded struct {
		Program *ebpf.Program `ebpf:"wanted"`
	}
	spec.Programs["wanted"] = spec.Programs[name]
	err := spec.LoadAndAssign(&loaded, reuse(spec, namedMaps{
		bpfMapMcastdPlane2: o.McastdPlane2, bpfMapMcastdFlows2: o.McastdFlows2, bpfMapMcastdPages2: o.McastdPages2,
		bpfMapMcastdLinks2: o.McastdLinks2, bpfMapMcastdPorts2: o.McastdPorts2, bpfMapMcastdMisses2: o.McastdMisses2,
		bpfMapMcastdEvents1: o.McastdEvents1,
	}))
	if err != nil {
		return program{}, explain(err)
	}
	info, err := loaded.Program.Info()
	if err != nil {
		return program{}, errors.Join(err, loaded.Program.Close())
	}
	id, _ := info.ID()
	return program{loaded.Program, id, name}, nil
}

func explain(err error) error {
	switch {
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("loading the eBPF program needs CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN: %w", os.ErrPermission)
	case errors.Is(err, ebpf.ErrMapIncompatible):
		return err
	default:
		return fmt.Errorf("loading the eBPF program, which needs Linux 6.1 or later: %w", err)
	}
}

func (o *objects) tcxProgram(direction bpfDirection) (program, error) {
	if direction == egress {
		return o.filters[egress], nil
	}
	if o.ingressTCX.Program != nil {
		return o.ingressTCX, nil
	}
	spec, err := loadBpf()
	if err == nil {
		o.ingressTCX, err = o.loadProgram(spec, tcxName(o.family, ingress))
	}
	return o.ingressTCX, err
}

func (o *objects) close() error {
	return errors.Join(o.filters[ingress].Close(), o.filters[egress].Close(), o.change.Close(), o.count.Close(),
		o.ingressTCX.Close(), o.Close())
}

// request runs one of the programs of program/requests.h, and reports whether the entry was there.
func (p program) request(request *bpfRequest) (found bool, err error) {
	missing, err := p.Run(&ebpf.RunOptions{Context: unsafe.Slice((*byte)(unsafe.Pointer(request)), unsafe.Sizeof(*request))})
	return missing == 0, err
}

// putLink leaves a place in the cache of ports to the link that has it, since a packet could see
// half of each if one replaced another.
func (o *objects) putLink(link bpfLink) error {
	if err := put(o.McastdLinks2, link.Port.Index, link); err != nil {
		return err
	}
	place, cached := o.cachedPort(link.Port.Index)
	if cached != 0 && cached != link.Port.Index {
		return nil
	}
	return put(o.McastdPorts2, place, link.Port)
}

func (o *objects) removeLink(index kernel.LinkIndex) error {
	err := remove(o.McastdLinks2, index)
	if place, cached := o.cachedPort(uint32(index)); cached == uint32(index) {
		return errors.Join(err, put(o.McastdPorts2, place, bpfPort{}))
	}
	return err
}

// cachedPort returns a link's place in the cache, and the index of the link that has it.
func (o *objects) cachedPort(index uint32) (place, cached uint32) {
	var port bpfPort
	place = index % o.McastdPorts2.MaxEntries()
	_ = o.McastdPorts2.Lookup(&place, &port) // An array has every key.
	return place, port.Index
}

// put takes types of the map's own sizes. Given as they are, they cost the library a reflection each time.
func put[K, V any](table *ebpf.Map, key K, value V) error {
	err := table.Put(unsafe.Pointer(&key), unsafe.Pointer(&value))
	if errors.Is(err, unix.E2BIG) || errors.Is(err, unix.ENOMEM) {
		return forward.ErrFull
	}
	return err
}

func remove[K any](table *ebpf.Map, key K) error {
	if err := table.Delete(unsafe.Pointer(&key)); !errors.Is(err, ebpf.ErrKeyNotExist) {
		return err
	}
	return nil
}

func each[K, V any](table *ebpf.Map, visit func(K, V)) error {
	const batch = 1024
	keys, values := make([]K, batch), make([]V, batch)
	for cursor := new(ebpf.MapBatchCursor); ; {
		count, err := table.BatchLookup(cursor, keys, values, nil)
		if err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
			return err
		}
		for i := range count {
			visit(keys[i], values[i])
		}
		if err != nil {
			return nil //nolint:nilerr // That error is how the kernel marks the last batch.
		}
	}
}
