// Package rp maps the groups of one family to their rendezvous points.
//
//	configuration ── static RPs ──────────────┐
//	candidate RPs ─▶ elected BSR ─▶ Bootstrap ─┼─▶ Lookup (RFC 6226)
//	the group's own address (RFC 3956) ───────┘
//
// It takes every role of RFC 5059: listener in any scope zone, candidate RP, and candidate BSR of
// the whole domain. PIM owns the socket and the neighbours, and gives access to them through Network.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. Use package pim or protocols.
package rp
