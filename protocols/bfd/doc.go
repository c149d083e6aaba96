// Package bfd runs the single-hop BFD sessions that PIM asks for (RFC 5880, 5881), in asynchronous mode
// with no echo and no authentication, and the heads and tails of multipoint sessions (RFC 8562, 9186). One
// Worker serves both families. It needs a loop of its own, so that no other protocol's work delays a packet.
// Comments cite RFC 5880.
//
//	PIM ── request ─▶ worker.go ─┬─▶ head.go ──────────────────────┐
//	                             └─▶ session.go ─▶ transmit.go ─▶ outlet.go ─▶ packets
//	                                 ▲      │
//	packets ─▶ receive.go ───────────┤      └── status ─▶ PIM, state rows
//	                └────▶ tail.go ──┘
//
// Beside FRR's bfdd, which has the port, frr.go passes the requests on to it instead.
package bfd
