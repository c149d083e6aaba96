package pim

import (
	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/protocols/internal/mfib"
	"mcastd/protocols/limits"
	"mcastd/protocols/pim/base"
	"mcastd/protocols/pim/bidir"
	"mcastd/protocols/pim/rp"
	"mcastd/protocols/pim/sm"
)

// Config is one family's configuration. The zero value turns PIM off.
type Config struct {
	base   base.Config
	rp     rp.Config
	sparse sm.Config
	bidir  bidir.Config
	// dense makes the groups that have no RP dense ones.
	dense bool
	// dormant means that an interface names a mode which the family does not enable.
	dormant bool
}

// LinkChecker is the part of forward.Driver that ParseConfig needs.
type LinkChecker interface {
	CheckLinks(count int) error
}

// ParseConfig reads one family of the five PIM modules.
func ParseConfig(root *models.Root, family kernel.Family, limits limits.Limits, plane LinkChecker) (config Config, err error) {
	if config.base, err = base.ParseConfig(root, family); err != nil {
		return Config{}, err
	}
	config.enableModes(root.GetRouting().GetControlPlaneProtocols().GetPim().GetAddressFamily(base.FamilyIdentity(family)))
	if err = checkLinks(config.base.Interfaces, family, limits.Interfaces, plane); err != nil {
		return Config{}, err
	}
	if config.rp, err = rp.ParseConfig(root, family); err != nil {
		return Config{}, err
	}
	if config.sparse, err = sm.ParseConfig(root, family); err != nil {
		return Config{}, err
	}
	if config.bidir, err = bidir.ParseConfig(root, family); err != nil {
		return Config{}, err
	}
	return config, nil
}

func checkLinks(links map[string]base.LinkConfig, family kernel.Family, limit int, plane LinkChecker) error {
	const path, loopback = schema.PIMPath + "/interfaces", "lo"
	if len(links) > limit {
		return schema.Errorf(path, "%d %v interfaces are more than the limit of %d, which --max-interfaces raises", len(links), family, limit)
	}
	budget, shared := plane.(*mfib.LinkBudget)
	if !shared {
		budget = mfib.NewLinkBudget(plane)
	}
	for name, link := range links {
		if name != loopback && (link.Sparse || link.Dense || link.Bidir) {
			budget.Add(name, link.Bidir)
		}
	}
	if err := budget.CheckLinks(0); err != nil {
		return schema.Errorf(path, "%v: %v", family, err)
	}
	return nil
}
