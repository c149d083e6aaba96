//go:build field && guest

package integration_test

import (
	"strings"
	"testing"

	"mcastd/integration/lab"
	"mcastd/kernel/netlab/netlabtest"
)

func TestGuestKernelPlaneRefusesBeforeFilters(t *testing.T) {
	t.Parallel()
	r := lab.New(t).Router("r", "--dataplane", "kernel")
	err := r.Client.Update(netlabtest.Context(t), "/routing/multicast/forwarding", []byte(`{"interface": [{"name": "e1", "before-filters": true}]}`))
	if err == nil || !strings.Contains(err.Error(), "--dataplane ebpf") {
		t.Errorf("the setting gave %v", err)
	}
}
