package pim_test

import (
	"mcastd/internal/planestate"
	"mcastd/kernel"
	"mcastd/kernel/forward"
)

// hinderedDriver opens planes that have trouble on every link.
type hinderedDriver struct{ forward.Driver }

type statefulPlane interface {
	forward.Plane
	planestate.Plane
}

type hinderedPlane struct{ statefulPlane }

func (d hinderedDriver) Open(family kernel.Family, report func(forward.Report)) (forward.Plane, error) {
	plane, err := d.Driver.Open(family, report)
	if err != nil {
		return nil, err
	}
	return hinderedPlane{plane.(statefulPlane)}, nil
}

func (hinderedPlane) LinkState(kernel.LinkIndex) planestate.Link {
	return planestate.Link{Fault: "no egress hook", EarlierFilters: []string{"a program"}}
}
