//go:build release && guest

package release_test

import "testing"

// guestRate is what an emulated CPU keeps up with.
const guestRate = 25

// The stock kernel has no TCX, so the eBPF plane is attached in another way there.
func TestGuestUpgradeLosesAndDoublesNothing(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		for _, plane := range []string{"kernel", "ebpf"} {
			t.Run(plane, func(t *testing.T) { upgradeUnderTraffic(t, release, plane, guestRate) })
		}
	})
}

func TestGuestDowngradeRecovers(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		downgradeUnderTraffic(t, release, "kernel", guestRate)
	})
}
