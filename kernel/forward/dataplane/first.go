package dataplane

import (
	"errors"

	"mcastd/kernel/forward/mroute"
)

// CheckFirst implements planestate.Driver.
func (d *driver) CheckFirst() error {
	if _, inKernel := d.Driver.(*mroute.Driver); inKernel {
		return errors.New("the kernel plane forwards after all tc filters, whatever they accept: remove the setting, or start mcastd with --dataplane ebpf")
	}
	return nil
}
