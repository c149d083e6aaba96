package mfib

import (
	"maps"
	"slices"

	"mcastd/internal/planestate"
	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/schema"
)

// Config is what /routing/multicast says of one family's table.
type Config struct {
	// gracefulRestart is for the clients that have no such setting of their own.
	gracefulRestart bool
	// beforeFilters has the names of the links on which the plane runs first.
	beforeFilters map[string]bool
}

// ParseConfig has no effects.
func ParseConfig(root *models.Root, family kernel.Family, links *LinkBudget) (Config, error) {
	pim := root.GetRouting().GetControlPlaneProtocols().GetPim()
	forPIM := pim.GetGracefulRestart().GetEnabled()
	if own := pim.GetAddressFamily(identities[family]).GetGracefulRestart(); own != nil && own.Enabled != nil {
		forPIM = *own.Enabled
	}
	multicast := root.GetRouting().GetMulticast()
	config := Config{gracefulRestart: forPIM || multicast.GetGracefulRestart().GetEnabled(), beforeFilters: make(map[string]bool)}
	if multicast.GetForwarding() == nil {
		return config, nil
	}
	for _, name := range slices.Sorted(maps.Keys(multicast.Forwarding.Interface)) {
		if !multicast.Forwarding.Interface[name].GetBeforeFilters() {
			continue
		}
		if plane, knows := links.plane.(planestate.Driver); knows {
			if err := plane.CheckFirst(); err != nil {
				return Config{}, schema.Errorf("/routing/multicast/forwarding/interface"+schema.Key("name", name)+"/before-filters", "%v", err)
			}
		}
		config.beforeFilters[name] = true
	}
	return config, nil
}

var identities = [...]models.E_IETFRouting_AddressFamily{
	kernel.IPv4: models.IETFRouting_AddressFamily_ipv4,
	kernel.IPv6: models.IETFRouting_AddressFamily_ipv6,
}

// LinkBudget counts the links of all the clients in one configuration, which share the plane's limit.
type LinkBudget struct {
	plane  linkChecker
	places map[string]int
}

type linkChecker interface {
	CheckLinks(count int) error
}

// NewLinkBudget returns a budget with no links.
func NewLinkBudget(plane linkChecker) *LinkBudget {
	return &LinkBudget{plane: plane, places: make(map[string]int)}
}

// Add counts a link once, however many clients name it. One that runs BIDIR takes two places.
func (b *LinkBudget) Add(name string, bidir bool) {
	if bidir {
		b.places[name] = 2
	} else if b.places[name] == 0 {
		b.places[name] = 1
	}
}

// CheckLinks refuses the links so far and so many more, if the plane could never attach them.
func (b *LinkBudget) CheckLinks(more int) error {
	for _, places := range b.places {
		more += places
	}
	return b.plane.CheckLinks(more)
}
