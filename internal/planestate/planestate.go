// Package planestate is what a forwarding plane can tell of itself beyond forward.Plane: what became
// of an earlier process's entries, and what other programs have done to its links.
package planestate

import "mcastd/kernel"

// Outcome is what a plane did with the entries of an earlier process.
type Outcome uint8

// The outcomes.
const (
	NothingLeft Outcome = iota
	Adopted
	// Migrated means adopted from the format of an earlier release.
	Migrated
	// Discarded means that the plane removed them and started afresh, so streams were interrupted.
	Discarded
)

// Adoption is what happened as a plane opened.
type Adoption struct {
	Outcome Outcome
	// Entries is how many were adopted or migrated.
	Entries int
	// Reason says why they were Discarded.
	Reason string
}

// Link is the state of an attached link.
type Link struct {
	// Fault is why the plane cannot forward on the link, or not all that it should. It keeps trying.
	Fault string
	// EarlierFilters names other programs' filters that see packets first, and may keep packets
	// from the plane without dropping them.
	EarlierFilters []string
	// Repairs counts the times that the plane put back what another program had removed.
	Repairs uint64
	// Refused counts the copies that the daemon itself sent, as it does a new flow's first packets,
	// and the link did not take. Only the first is announced.
	Refused uint64
}

// Plane is implemented by each forward.Plane of this module. Its methods are safe for concurrent use.
type Plane interface {
	Adoption() Adoption
	LinkState(kernel.LinkIndex) Link
	// WatchLinks sets the function that is told when a link's state has changed. It may run on any
	// goroutine, and must not block or call the plane.
	WatchLinks(changed func(kernel.LinkIndex))
	// SetFirst says whether the plane must see a link's packets before all other filters, even those
	// that drop. It may come before Attach, and lasts until Detach, also through a restart.
	SetFirst(link kernel.LinkIndex, first bool)
}

// Driver is implemented by a forward.Driver that knows whether its planes honour SetFirst.
type Driver interface {
	// CheckFirst refuses the setting if they do not.
	CheckFirst() error
}
