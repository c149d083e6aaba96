// Package protocols is one router: it starts the workers, connects them, and hands each its part of
// the configuration.
//
//	Router ── /interfaces, key chains, BFD
//	  └─ instance ── IGMP ──▶ PIM for IPv4 ◀──▶ MSDP        MLD ──▶ PIM for IPv6
//	                              │                                     │
//	                 static ──▶ MFIB ──▶ plane            static ──▶ MFIB ──▶ plane
//
// A family's MFIB shares a loop with PIM and the static routes. The other arrows are the mailboxes of
// package exchange.
package protocols
