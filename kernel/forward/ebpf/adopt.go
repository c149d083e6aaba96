package ebpf

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"mcastd/internal/planestate"
	"mcastd/kernel"
	"mcastd/kernel/forward/internal/core"
	"mcastd/kernel/internal/rtnl"
)

// leftovers is what earlier processes left of a family.
type leftovers struct {
	// all has every link of the host, and hooked those with the family's programs.
	all    map[kernel.LinkIndex]rtnl.Link
	hooked []kernel.LinkIndex
	// programs are those of the filters. A crash while they were being replaced leaves several.
	programs map[ebpf.ProgramID]struct{}
}

// adopt takes over what an earlier process left, or removes it and says why.
func (b *backend) adopt() error {
	left, err := b.findLeftovers()
	if err != nil || len(left.hooked) == 0 {
		return err
	}
	tables, err := left.openMaps()
	defer func() {
		for _, table := range tables {
			_ = table.Close() // The loaded objects have descriptors of their own.
		}
	}()
	var loaded *objects
	var moved *migration
	if err == nil {
		loaded, moved, err = b.loadOver(tables)
	}
	if err != nil {
		b.log.Warn("cannot adopt the forwarding entries of an earlier process; starting afresh, so streams are interrupted", "reason", err)
		b.plane.SetAdoption(planestate.Adoption{Outcome: planestate.Discarded, Reason: err.Error()})
		return b.removeUnadopted(left)
	}
	if err := b.startOn(loaded); err != nil {
		return err
	}
	// The entries come last, since until the programs are replaced the old ones keep counting.
	if err := errors.Join(b.forgetMisses(), b.adoptLinks(left), b.removeUnadopted(left), moved.finish(loaded), b.adoptFlows()); err != nil {
		return err
	}
	if moved != nil {
		entries := len(b.plane.Locked().Flows())
		b.log.Info("migrated the forwarding entries of an earlier release", "entries", entries, "from-format", 1, "to-format", format)
		b.plane.SetAdoption(planestate.Adoption{Outcome: planestate.Migrated, Entries: entries})
	}
	return nil
}

func (b *backend) findLeftovers() (leftovers, error) {
	links, err := b.hooks.netlink.Links()
	if err != nil {
		return leftovers{}, fmt.Errorf("listing links: %w", err)
	}
	left := leftovers{all: make(map[kernel.LinkIndex]rtnl.Link), programs: make(map[ebpf.ProgramID]struct{})}
	for _, link := range links {
		found, err := b.hooks.survey(link)
		if errors.Is(err, unix.ENODEV) {
			continue
		} else if err != nil {
			return leftovers{}, err
		}
		if left.all[link.Index] = link; found.hasOwn() {
			left.hooked = append(left.hooked, link.Index)
		}
		for _, filter := range found.allOf(b.family) {
			left.programs[ebpf.ProgramID(filter.Program)] = struct{}{}
		}
	}
	return left, nil
}

// openMaps returns the maps that it opened, also with an error. Of two with one name, the newer
// program's counts.
func (l leftovers) openMaps() (namedMaps, error) {
	tables := make(namedMaps)
	if len(l.programs) == 0 {
		return tables, errors.New("another program has removed the filters that held them")
	}
	for _, id := range slices.Backward(slices.Sorted(maps.Keys(l.programs))) {
		if err := tables.addThoseOf(id); errors.Is(err, unix.EPERM) {
			return tables, errors.New("opening their maps needs CAP_SYS_ADMIN")
		} else if err != nil {
			return tables, fmt.Errorf("opening their maps: %w", err)
		}
	}
	return tables, nil
}

func (m namedMaps) addThoseOf(id ebpf.ProgramID) error {
	found, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return err
	}
	info, err := found.Info()
	if err := errors.Join(err, found.Close()); err != nil {
		return err
	}
	ids, _ := info.MapIDs()
	for _, id := range ids {
		table, err := ebpf.NewMapFromID(id)
		if err != nil {
			return err
		}
		info, err := table.Info()
		if err == nil && m[info.Name] == nil {
			m[info.Name] = table
		} else if err := errors.Join(err, table.Close()); err != nil {
			return err
		}
	}
	return nil
}

func (m namedMaps) has(names ...string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return m[name] == nil })
}

func (m namedMaps) format() (highest int) {
	for name := range m {
		digits := name[len(strings.TrimRight(name, "0123456789")):]
		if number, err := strconv.Atoi(digits); err == nil && strings.HasPrefix(name, "mcastd_") {
			highest = max(highest, number)
		}
	}
	return highest
}

// loadOver loads the programs over maps that forward as the given ones do. The migration is nil
// unless some of those are of an earlier format.
func (b *backend) loadOver(left namedMaps) (*objects, *migration, error) {
	current := left.has(bpfMapMcastdPlane2, bpfMapMcastdFlows2, bpfMapMcastdPages2, bpfMapMcastdLinks2)
	earlier := left.has(flowsMap1, pagesMap1, linksMap1)
	switch {
	case left.format() > format:
		return nil, nil, fmt.Errorf("a later release wrote them in format %d, and this one reads up to format %d", left.format(), format)
	case !current && !earlier:
		return nil, nil, errors.New("their maps are not those of any release")
	case current && leaseHasEnded(left[bpfMapMcastdPlane2]):
		return nil, nil, errors.New("they stopped forwarding after an hour with no daemon")
	}
	entries := b.driver.entries
	if earlier {
		entries = max(entries, left[flowsMap1].MaxEntries())
	}
	loaded, err := load(b.family, entries, left)
	if err != nil || !earlier {
		return loaded, nil, err
	}
	// The new maps are complete before any link gets the new program, so after a crash in the middle
	// they are either not there, or need only the latest counts.
	moved := &migration{flows: left[flowsMap1]}
	if current {
		err = moved.resume(loaded)
	} else {
		err = moved.begin(left, loaded)
	}
	if err != nil {
		return nil, nil, errors.Join(fmt.Errorf("migrating them from format 1: %w", err), loaded.close())
	}
	return loaded, moved, nil
}

// adoptLinks replaces the earlier programs, one link at a time.
func (b *backend) adoptLinks(left leftovers) error {
	values := make(map[kernel.LinkIndex]bpfLink)
	err := each(b.objects.McastdLinks2, func(index kernel.LinkIndex, value bpfLink) { values[index] = value })
	for index, value := range values {
		found, exists := left.all[index]
		if !exists {
			err = errors.Join(err, b.objects.removeLink(index))
			continue
		}
		link := &kernel.Link{Index: index, Name: found.Name, MTU: int(value.Port.Mtu), Loopback: found.Flags&unix.IFF_LOOPBACK != 0, Kind: kernel.LinkKind(found.Kind)}
		if found.Hardware == unix.ARPHRD_ETHER || link.Loopback {
			link.HardwareAddr = net.HardwareAddr(value.Port.Address[:6])
		}
		b.plane.InheritLink(link)
		if value.First != 0 {
			b.first[index] = true
		}
		b.links[index] = &attachment{name: found.Name, value: value, stored: value, installed: true}
		b.repair(index)
	}
	return err
}

func (b *backend) removeUnadopted(left leftovers) (err error) {
	for _, index := range left.hooked {
		if b.links[index] == nil {
			err = errors.Join(err, b.hooks.remove(index))
		}
	}
	return err
}

// forgetMisses lets the flows whose reports nobody read be reported at once.
func (b *backend) forgetMisses() error {
	return each(b.objects.McastdMisses2, func(key bpfFlowKey, _ bpfMisses) {
		_ = remove(b.objects.McastdMisses2, key) // At worst it expires in a second.
	})
}

func (b *backend) adoptFlows() error {
	pagesOf := make(map[ruleID][]bpfPage)
	err := each(b.objects.McastdPages2, func(key bpfPageKey, value bpfPage) {
		pages := pagesOf[key.Rule]
		pages = append(pages, make([]bpfPage, max(0, int(key.Number)+1-len(pages)))...)
		pages[key.Number], pagesOf[key.Rule] = value, pages
		b.rules.lastID = max(b.rules.lastID, key.Rule)
	})
	if err != nil {
		return err
	}
	used := make(map[ruleID]*core.Rule)
	var failure error
	err = each(b.objects.McastdFlows2, func(key bpfFlowKey, value bpfEntry) {
		flow, rule := key.Flow.flow(b.family), used[value.Rule]
		switch {
		case key.Instance != 0: // A later release made it for a VRF.
			failure = errors.Join(failure, remove(b.objects.McastdFlows2, key))
		case rule != nil:
			b.plane.Inherit(flow, rule.Entry)
		default:
			rule = b.plane.Inherit(flow, assemble(pagesOf[value.Rule]))
			// Two rules that differ only in what a later release put in reserved fields become one.
			if twin, found := b.rules.stored[rule]; found {
				_, err := b.objects.change.request(&bpfRequest{Key: key, Rule: twin.id})
				failure = errors.Join(failure, err)
				return
			}
			used[value.Rule], b.rules.stored[rule] = rule, storedRule{value.Rule, len(pagesOf[value.Rule])}
		}
	})
	if err := errors.Join(err, failure); err != nil {
		return err
	}
	for id, pages := range pagesOf {
		if used[id] == nil {
			b.rules.retired = append(b.rules.retired, retiredRule{storedRule{id, len(pages)}, time.Now()})
		}
	}
	return nil
}
