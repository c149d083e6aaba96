package protocols

import (
	"cmp"

	"mcastd/kernel"
	"mcastd/models"
	"mcastd/protocols/internal/mfib"
	"mcastd/protocols/limits"
	"mcastd/protocols/pim"
)

// candidate is a configuration as the workers of one instance check it.
type candidate struct {
	root   *models.Root
	limits limits.Limits
	// links counts the links that the MFIB's clients want, since they share the plane's limit.
	links perFamily[*mfib.LinkBudget]
}

type perFamily[T any] [len(kernel.Families)]T

func newCandidate(root *models.Root, bounds limits.Limits, plane pim.LinkChecker) *candidate {
	c := &candidate{root: root, limits: bounds}
	for _, family := range kernel.Families {
		c.links[family] = mfib.NewLinkBudget(plane)
	}
	return c
}

// Check returns the error with which a router would refuse a configuration that the models allow. It
// assumes the default limits, and a plane that takes any number of interfaces.
func Check(root *models.Root) error {
	c := newCandidate(root, limits.Default(), anyPlane{})
	return cmp.Or(check([]definition[*Router]{interfacesWorker, keyChainWorker}, c), check(instanceWorkers, c))
}

type anyPlane struct{}

func (anyPlane) CheckLinks(int) error { return nil }
