// Package bidir is bidirectional PIM (RFC 5015), for one address family.
//
//	RP set ──▶ rpa ──▶ election, one for each link (§3.5)
//	            │ ◀── floor: a metric above that of the upstream DF
//	            │ the upstream link and its DF, and the links on which this router is the DF
//	            ▼
//	Joins, members ──▶ tree, one for each group (§3.4) ──▶ one (*,G) entry (§3.3)
//
// Nothing is kept for a source. A branch with only senders gets its group's entry from the first
// packet, which the plane holds meanwhile (§3.3.2).
//
// Deprecated: This package is plumbing of mcastd, and is kept working. Use package pim or protocols.
package bidir
