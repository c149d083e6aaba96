package rp

import (
	"crypto/sha256"
	"time"

	"mcastd/protocols/pim/packet"
)

// duplicateWindow is longer than a trip around a routing loop, and shorter than any BS_Period.
const duplicateWindow = 500 * time.Millisecond

// recentFragments detects a Bootstrap that circles among routers whose routes to the BSR form a loop.
// Each hop sends a new packet, so no TTL would end it.
type recentFragments struct {
	since time.Time
	seen  map[[sha256.Size]byte]struct{}
}

// isDuplicate notes a fragment, and reports whether it has just been seen.
func (r *recentFragments) isDuplicate(m *packet.Bootstrap, now time.Time) bool {
	if now.Sub(r.since) >= duplicateWindow || len(r.seen) >= maxMappings {
		*r = recentFragments{since: now, seen: map[[sha256.Size]byte]struct{}{}}
	}
	sum := sha256.Sum256(packet.Append(nil, m, m.BSR, m.BSR))
	_, seen := r.seen[sum]
	r.seen[sum] = struct{}{}
	return seen
}
