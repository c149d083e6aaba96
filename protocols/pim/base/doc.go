// Package base is what the modes of PIM share, for one address family: links, Hellos, neighbours and
// the DR (RFC 7761 §4.3), RPF, local members, the Join/Prune outbox, and the routes that go to the MFIB.
//
//	packets, members, data reports ──▶ Router ──▶ Group ──▶ Tree (sm, dm or bidir)
//	                                                          │ changes state, and calls Touch
//	 MFIB, rows, packed messages ◀── Route, Link ◀── update ◀─┘ at the end of the turn
//
// A mode handles an event by changing its own state and touching the routes concerned. Each touched
// route is then updated once, however many events the turn held, and only then are messages sent.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. Use package pim or protocols.
package base
