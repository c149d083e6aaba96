// Package msdp is the Multicast Source Discovery Protocol (RFC 3618) behind the model of RFC 8916.
//
//	peers ──▶ session ──▶ peer-RPF, filters, limits ──▶ cache ──▶ flood order ──▶ session ──▶ peers
//	                          ▲             ▲           ▲   │
//	                    kernel routes      BMP          │   └──▶ PIM: the sources of wanted groups
//	                                                    └─────── PIM: local sources
//
// The Worker only runs the turn. Each part has its own type and state:
//
//	peerTable, peer        the connection state machine (§11)      peers.go, peer.go, listener.go, standby.go
//	sessionTable, session  reading and writing                     sessions.go, session.go, send.go
//	admission              which SAs are accepted                  learn.go, policy.go
//	rpfTable               peer-RPF (§10)                          rpf.go, bgp.go
//	rejectionTable         why an SA was not accepted              rejected.go
//	saTable                the SA cache (§4, §5.3)                 sas.go, cache.go, feed.go
//	floodOrder             what each session has yet to send       flood.go
//	heldRefreshes          the hold-down (§4)                      holddown.go
//	localSources           origination (§5.1)                      originate.go
//	wantedGroups           what PIM is told                        wanted.go
//
// The cache holds one record for each source, group and RP. Records belong to feeds, which own the
// timers, and stand in one flood order, in which each session has only a cursor. So memory grows
// with SAs plus peers, and a peer that stops reading holds nothing but its place.
package msdp
