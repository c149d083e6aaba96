// Package sm is sparse mode and SSM (RFC 7761 §4.2, §4.4 to §4.6, §4.8), with anycast RP (RFC 4610)
// and PIM's side of MSDP.
//
//	Mode ──▶ tree, one for each group ──▶ star    (*,G)
//	                                  └─▶ source  (S,G) and (S,G,rpt)
//
// A star and a source are both a route: an upstream machine, and an interfaceState for each interface
// that has Join, Prune or Assert state. Only sources have entries in the plane, so every new flow is
// reported.
//
// The RFC's machines react to macros that change. Here an event touches the routes concerned, and
// each route's update works the macros out again and takes the transitions that follow.
//
//	macros.go      the RFC's macros, which change nothing
//	departures.go  each way in which the macros and the assert rules differ from the RFC, by name
//	spt.go         the SPTbit (§4.2.2)
//	handover.go    when a flow moves to its source tree; package handover does the move
//
// Each machine has a file, and one function there that makes and logs its transitions.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. Use package pim or protocols.
package sm
