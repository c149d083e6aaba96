// Package mfib is the multicast forwarding table of one family in one instance. It owns the plane, and
// its clients say what they want forwarded.
//
//	static routes ──┐ entries              ┌── merge, restart, retries ──▶ plane
//	PIM ────────────┴─────────▶ Table ─────┤
//	       ▲                               │
//	       └────────── reports ────────────┘
//
// Where several clients want one flow, the first in the order of Owner decides the incoming interface,
// and the outgoing interfaces are the union.
//
// The table and its clients share one loop. So nothing here has a lock, and a report becomes an entry
// within one turn.
package mfib
