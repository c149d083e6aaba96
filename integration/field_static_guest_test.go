//go:build field && guest

package integration_test

import "testing"

func TestGuestStaticRoutesOnTheKernelPlane(t *testing.T) {
	t.Parallel()
	for name, run := range map[string]func(*testing.T, ...string){"alone": staticRoutesAlone, "beside PIM": staticRoutesBesidePIM} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, "--dataplane", "kernel")
		})
	}
}
