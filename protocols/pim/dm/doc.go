// Package dm is PIM dense mode with State Refresh (RFC 3973), for one address family.
//
//	data, Prunes, Grafts, Asserts, State Refresh ──▶ tree ──▶ route, one for each (S,G)
//	                                                           ├─ upstream machine (§4.4.1)
//	                                                           ├─ origination (§4.5.2)
//	                                                           └─ branch, one for each link with
//	                                                              a prune (§4.4.2) or an assert (§4.6)
//
// The RFC has rows for the arrival of each data packet. The plane reports one only while a route
// asks for it, which is while a packet would change something.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. Use package pim or protocols.
package dm
