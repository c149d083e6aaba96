package core

import (
	"net/netip"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
)

func TestFloodFillsOnlyHalfTheRoomAndEndsWithTime(t *testing.T) {
	room, now, packet := newHoldQueue(), time.Time{}, make([]byte, 9000)
	flow := forward.Flow{Source: netip.MustParseAddr("192.0.2.1"), Group: netip.MustParseAddr("239.0.0.0")}
	holdNew := func(link kernel.LinkIndex) bool {
		flow.Group = flow.Group.Next()
		return room.hold(heldPacket{link: link, header: datagram.Header{Flow: flow}, packet: packet}, now)
	}
	for holdNew(1) {
		if room.used > holdBytes/2+2*len(packet) {
			t.Fatalf("one link holds %d bytes", room.used)
		}
	}
	if !holdNew(2) {
		t.Error("a quiet link found no room")
	}
	for link := kernel.LinkIndex(3); holdNew(link); link++ {
		if room.used > holdBytes+2*len(packet) {
			t.Fatalf("%d links hold %d bytes", link, room.used)
		}
	}

	room.expire(now.Add(ReportInterval))
	if room.used != 0 || len(room.byGroup)+len(room.byAge)+len(room.usedBy) != 0 {
		t.Errorf("%d bytes, %d groups, %d waits and %d links remain", room.used, len(room.byGroup), len(room.byAge), len(room.usedBy))
	}
}
