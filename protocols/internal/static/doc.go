// Package static forwards by the routes of /routing/multicast/static-routes, for one address family.
//
//	routes + links ──▶ rules ──▶ flows ──▶ MFIB
//	                               ▲         │
//	                               └─ misses ┘
//
// A plane has entries only for single flows. So a route that names one source and one group gets its entry
// at once, and any other gets one for each flow, when the first packet comes. The plane holds that packet
// until then.
package static
