package core

import (
	"mcastd/internal/planestate"
	"mcastd/kernel"
)

// Filtered is a Backend that shares its links' filters with other programs.
type Filtered interface {
	LinkState(kernel.LinkIndex) planestate.Link
	SetFirst(link kernel.LinkIndex, first bool)
}

var _ planestate.Plane = (*Plane)(nil)

// SetAdoption records an outcome that the inherited entries do not tell. It is for use before the plane is.
func (p *Plane) SetAdoption(adoption planestate.Adoption) { p.adoption = adoption }

// Adoption implements planestate.Plane.
func (p *Plane) Adoption() planestate.Adoption {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.adoption
}

// LinkState implements planestate.Plane.
func (p *Plane) LinkState(index kernel.LinkIndex) (state planestate.Link) {
	p.Take(func(Locked) {
		if backend, ok := p.backend.(Filtered); ok {
			state = backend.LinkState(index)
		}
		state.Refused = p.refused[index]
	})
	return state
}

// SetFirst implements planestate.Plane.
func (p *Plane) SetFirst(index kernel.LinkIndex, first bool) {
	if backend, ok := p.backend.(Filtered); ok {
		p.Take(func(Locked) { backend.SetFirst(index, first) })
	}
}

// WatchLinks implements planestate.Plane.
func (p *Plane) WatchLinks(changed func(kernel.LinkIndex)) {
	p.Take(func(Locked) { p.linkChanged = changed })
}

// LinkChanged tells the plane's client that a link's state has changed.
func (l Locked) LinkChanged(index kernel.LinkIndex) {
	if l.plane.linkChanged != nil {
		l.plane.linkChanged(index)
	}
}
