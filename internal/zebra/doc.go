// Package zebra asks FRR's bfdd for BFD sessions. It speaks version 6 of ZAPI, the protocol between FRR's
// daemons and zebra, which passes requests on to bfdd and tells all its clients of every session's state.
//
//	Client ── register, deregister ─▶ zebra ─▶ bfdd
//	       ◀─ state, replay ─────────       ◀─
//
// It also finds out whether FRR runs bfdd in this network namespace.
package zebra
