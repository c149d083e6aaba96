package mfib

import (
	"maps"
	"slices"

	"mcastd/internal/planestate"
	"mcastd/kernel"
	"mcastd/protocols/loop"
)

// linkStates follows what the plane says of its links, and tells it on which it must run first.
type linkStates struct {
	table *Table
	// plane is nil while there is none, or for one that says nothing.
	plane   planestate.Plane
	inbox   *loop.Mailbox[kernel.LinkIndex, struct{}]
	changed map[kernel.LinkIndex]struct{}
	// refusals has the links that the plane would not attach, for as long as a client keeps trying.
	refusals map[kernel.LinkIndex]linkRefusal
}

type linkRefusal struct {
	name, reason string
	retried      bool
}

func (s *linkStates) init(t *Table) {
	*s = linkStates{table: t, changed: make(map[kernel.LinkIndex]struct{}), refusals: make(map[kernel.LinkIndex]linkRefusal)}
}

func (s *linkStates) open() {
	if s.plane, _ = s.table.plane.(planestate.Plane); s.plane == nil {
		return
	}
	if s.inbox == nil {
		s.inbox = loop.NewMailbox(s.table.loop, func(link kernel.LinkIndex, _ struct{}) { s.touch(link) })
	}
	s.plane.WatchLinks(func(link kernel.LinkIndex) { s.inbox.Post(link, struct{}{}) })
}

// close comes before the table forgets its links.
func (s *linkStates) close() {
	for link := range s.table.links {
		s.touch(link)
	}
	for link := range s.refusals {
		s.touch(link)
	}
	clear(s.refusals)
	s.plane = nil
}

func (s *linkStates) touch(link kernel.LinkIndex) { s.changed[link] = struct{}{} }

func (s *linkStates) place(link *kernel.Link) {
	if s.plane != nil {
		s.plane.SetFirst(link.Index, slices.ContainsFunc(link.Names(), func(name string) bool { return s.table.config.beforeFilters[name] }))
	}
}

func (s *linkStates) attach(link *kernel.Link) error {
	s.touch(link.Index)
	s.place(link)
	err := s.table.plane.Attach(link)
	if delete(s.refusals, link.Index); err != nil {
		s.refusals[link.Index] = linkRefusal{link.Name, err.Error(), true}
	}
	return err
}

// aroundRetry forgets the refused links that no client has tried again.
func (s *linkStates) aroundRetry(retry func()) {
	for link, refusal := range s.refusals {
		refusal.retried = false
		s.refusals[link] = refusal
	}
	retry()
	for link, refusal := range s.refusals {
		if !refusal.retried {
			delete(s.refusals, link)
			s.touch(link)
		}
	}
}

// publish runs at the end of a turn, when the clients' links are settled.
func (s *linkStates) publish() {
	if len(s.changed) == 0 {
		return
	}
	t := s.table
	for _, index := range slices.Sorted(maps.Keys(s.changed)) {
		var row linkRow
		if refusal, refused := s.refusals[index]; refused {
			row.name, row.Fault = refusal.name, refusal.reason
		} else if link := t.links[index]; link != nil && s.plane != nil {
			row = linkRow{link.Name, index, s.plane.LinkState(index), s.plane}
		}
		t.status.publishLink(index, row)
		for _, c := range t.clients {
			if c.LinkState != nil {
				c.LinkState(index, row.Link)
			}
		}
	}
	clear(s.changed)
}
