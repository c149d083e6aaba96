package ebpf

import (
	"errors"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

// The handle of a late filter records what was done to the link for its sake, so that a later
// process, or the other family, can undo it.
const (
	plainHandle = 1 << iota
	addedQdisc
	addedAllMulticast
)

// sharedHooks is what the two families share.
type sharedHooks struct {
	// mutex orders their changes to links.
	mutex sync.Mutex
	// added has each link's handle, for when another program has deleted the filters.
	added map[kernel.LinkIndex]uint32
}

// recall returns what mcastd has added to a link.
func (s *sharedHooks) recall(found *survey) uint32 {
	added := s.added[found.Index] | plainHandle
	for _, filter := range found.filters[ingress] {
		if _, ours := familyOf(filter); ours && isLate(filter) {
			added |= filter.Handle & (addedQdisc | addedAllMulticast)
		}
	}
	return added
}

// qdiscDeleted notes that the link's next qdisc may be another program's.
func (s *sharedHooks) qdiscDeleted(index kernel.LinkIndex) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if added, known := s.added[index]; known {
		s.added[index] = added &^ addedQdisc
	}
}

// hooks puts one family's programs on links, and takes them off.
type hooks struct {
	family  kernel.Family
	netlink *rtnl.Conn
	tcx     tcxHooks
	shared  *sharedHooks
	// tcxLinks has the links with the egress TCX program.
	tcxLinks map[kernel.LinkIndex]struct{}
}

// with runs a change to a link, as it is now.
func (h *hooks) with(index kernel.LinkIndex, change func(survey) error) error {
	h.shared.mutex.Lock()
	defer h.shared.mutex.Unlock()
	link, err := h.netlink.Link(index)
	if errors.Is(err, unix.ENODEV) {
		delete(h.shared.added, index)
	}
	if err != nil {
		return err
	}
	found, err := h.survey(link)
	if err != nil {
		return err
	}
	return change(found)
}

// remove takes off the family's programs, of whichever process and release, and with the last of
// mcastd's filters what was added for their sake.
func (h *hooks) remove(index kernel.LinkIndex) error {
	delete(h.tcxLinks, index)
	if err := h.with(index, h.undo); !errors.Is(err, unix.ENODEV) {
		return err
	}
	return nil
}

func (h *hooks) undo(found survey) (err error) {
	for _, direction := range directions {
		for _, p := range found.ownTCX(direction) {
			err = errors.Join(err, h.tcx.detach(found.Index, direction, p.id))
		}
	}
	if len(found.allOf(kernel.IPv4+kernel.IPv6-h.family)) == 0 {
		added := h.shared.recall(&found)
		delete(h.shared.added, found.Index)
		if added&addedAllMulticast != 0 {
			err = errors.Join(err, h.netlink.SetAllMulticast(found.Index, false))
		}
		if added&addedQdisc != 0 && found.qdisc == "clsact" && !slices.ContainsFunc(slices.Concat(found.filters[:]...), isForeign) {
			return errors.Join(err, h.netlink.DeleteClsact(found.Index))
		}
	}
	for _, filter := range found.allOf(h.family) {
		err = errors.Join(err, h.deleteFilter(found.Index, filter))
	}
	return err
}

func (h *hooks) deleteFilter(index kernel.LinkIndex, filter rtnl.Filter) error {
	if err := h.netlink.DeleteProgramFilter(index, filter); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil
}
