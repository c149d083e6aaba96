// Package handover moves a flow from one incoming path to another with no packet lost or doubled. It
// knows nothing of PIM: its Owner decides when a flow moves, and sets the forwarding entry.
//
// An entry takes packets from one interface only, and two paths differ in delay. So the owner has the
// plane report the packets of both, and the handover matches them:
//
//	old path  … 3 4 5 6        both have delivered 5, so the old path can be stopped;
//	new path        5 6 7 8    the entry moves, and 7 and 8 are forwarded from user space
//
// These are its states. Those in brackets wait for the owner to call Move, which it may also do sooner.
//
//	Joining ─▶ Comparing ─▶ CatchingUp ─▶ [Ready] ──┬─▶ Draining ─▶ Lingering ─▶ Done
//	   ├─────▶ Idle ──────▶ Probing ────▶ [Silent] ─┘                             ▲
//	   └────────────────────────────────▶ [Paused] ───▶ Holding ──────────────────┘
package handover
