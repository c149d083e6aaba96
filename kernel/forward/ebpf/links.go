package ebpf

import (
	"errors"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mcastd/internal/planestate"
	"mcastd/kernel"
)

// maxNamedFilters bounds a link's state.
const maxNamedFilters = 8

// attachment is an attached link.
type attachment struct {
	name string
	// value is what the map should have of the link, and stored what it has.
	value, stored bpfLink
	// programs are the link's TCX programs as they were last seen.
	programs tcxPrograms
	// installed means that what is missing now was removed by another program.
	installed bool
	failed    bool
	state     planestate.Link
}

func (b *backend) Attach(link *kernel.Link) error {
	if err := b.start(); err != nil {
		return err
	}
	a, known := b.links[link.Index]
	if !known {
		a = new(attachment)
		b.links[link.Index] = a
	}
	a.name = link.Name
	a.value.describe(link)
	// A link that left the namespace for a moment has lost its filters, so a known one is looked at too.
	err := b.install(link.Index, a)
	if err != nil && !known {
		first := b.first[link.Index]
		_ = b.Detach(link.Index) // The first error is the one to tell.
		b.SetFirst(link.Index, first)
	}
	return err
}

func (b *backend) Detach(index kernel.LinkIndex) error {
	delete(b.links, index)
	delete(b.first, index)
	return errors.Join(b.objects.removeLink(index), b.hooks.remove(index))
}

func (b *backend) SetFirst(index kernel.LinkIndex, first bool) {
	if first == b.first[index] {
		return
	}
	if b.first[index] = first; !first {
		delete(b.first, index)
	}
	b.repair(index)
}

func (b *backend) LinkState(index kernel.LinkIndex) (state planestate.Link) {
	if a := b.links[index]; a != nil {
		state = a.state
		state.EarlierFilters = slices.Clone(state.EarlierFilters)
	}
	return state
}

// install brings a link to what it should be, and tells of what that took.
func (b *backend) install(index kernel.LinkIndex, a *attachment) error {
	a.value.First = flag(b.first[index])
	work := installation{hooks: &b.hooks, objects: b.objects, value: &a.value, stored: a.stored}
	err := b.hooks.with(index, func(found survey) error {
		found.recognize(b.objects)
		work.survey = found
		defer func() { a.programs, _ = b.hooks.tcx.list(index) }()
		return work.run()
	})
	a.stored, a.failed = work.stored, err != nil

	state := planestate.Link{Fault: work.shortfall, EarlierFilters: work.inTheWay[:min(len(work.inTheWay), maxNamedFilters)], Repairs: a.state.Repairs}
	switch {
	case errors.Is(err, unix.ENODEV):
		a.failed = false // The client hears that the link is gone, and detaches it.
	case err != nil:
		state.Fault = err.Error()
	case a.installed && len(work.missing) > 0:
		state.Repairs++
		b.log.Warn("another program removed what forwarding needs; put back", "interface", a.name, "missing", strings.Join(work.missing, ", "))
	}
	if a.installed = a.installed || err == nil; a.installed {
		b.publish(index, a, state)
	}
	return err
}

// repair leaves a failure in the link's state. The watcher tries again.
func (b *backend) repair(index kernel.LinkIndex) {
	if a := b.links[index]; a != nil {
		_ = b.install(index, a)
	}
}

func (b *backend) publish(index kernel.LinkIndex, a *attachment, state planestate.Link) {
	newFault, newFilters := state.Fault != a.state.Fault, !slices.Equal(state.EarlierFilters, a.state.EarlierFilters)
	if newFault && state.Fault != "" {
		b.log.Error("forwarding is impaired", "interface", a.name, "error", state.Fault)
	}
	if newFilters && len(state.EarlierFilters) > 0 {
		b.log.Warn("other filters run first, and streams that they accept are not forwarded: set before-filters for the interface if they do",
			"interface", a.name, "filters", strings.Join(state.EarlierFilters, ", "))
	}
	if newFault || newFilters || state.Repairs != a.state.Repairs {
		a.state = state
		b.plane.Locked().LinkChanged(index)
	}
}
