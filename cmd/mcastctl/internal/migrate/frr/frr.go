// Package frr converts the multicast settings in the files of FRR 8 to 10.
//
//	lines → reader (blocks, abbreviations) → store ("no", repeats) → converter → migrate.Config
//
// commands.go has a row for each of FRR's commands. When mcastd gains a feature, its row gets a function
// in place of a reason.
package frr

import (
	"errors"
	"fmt"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/kernel"
)

// budget bounds the work whose cost is not linear in the input: lines with "no", and combining lists.
type budget struct{ spent int }

const (
	maxSteps = 200_000_000
	// lookupSteps is the cost of comparing two statements, or of writing a rule.
	lookupSteps = 10
)

var errTooComplex = errors.New("the input is too complex: it has thousands of lines with no, or its multicast filters have thousands of entries")

func (b *budget) spend(steps int) bool {
	b.spent = min(b.spent+min(steps, maxSteps+1), maxSteps+1)
	return !b.exhausted()
}

func (b *budget) exhausted() bool { return b.spent > maxSteps }

// converter turns the statements that remain into a configuration.
type converter struct {
	migrate.Result
	budget *budget
	definitions
	links   map[linkKey]*link
	names   []string
	routers map[kernel.Family]*router
	msdp    msdp
}

// Convert reads the files as the configuration of one router.
func Convert(files []migrate.File) (*migrate.Result, error) {
	lines, err := migrate.Lines(files)
	if err != nil {
		return nil, err
	}
	c := &converter{budget: &budget{}, definitions: newDefinitions(), links: map[linkKey]*link{}, routers: map[kernel.Family]*router{}}
	for _, family := range families {
		c.routers[family] = &router{family: family, out: migrate.PIMFamily{Family: family.String()}}
	}
	r := &reader{result: &c.Result, store: newStore(c.budget), vrfs: map[string]bool{}}
	for _, line := range lines {
		if r.read(line); c.budget.exhausted() {
			return nil, fmt.Errorf("%s:%d: %w", line.File, line.Number, errTooComplex)
		}
	}
	if !r.multicast {
		return nil, migrate.ErrNothing
	}
	// A list may be defined after the line that uses it.
	for _, shared := range []bool{true, false} {
		for _, s := range r.store.all {
			if !s.gone && s.command.shared == shared {
				c.convert(s, r.vrfs)
			}
		}
	}
	c.finishLinks()
	c.finishRouters()
	c.finishMSDP()
	if c.budget.exhausted() {
		return nil, errTooComplex
	}
	return &c.Result, nil
}

func (c *converter) convert(s *statement, vrfs map[string]bool) {
	var obstacle error
	switch {
	case s.block.vrf != "" || s.block.kind == interfaceBlock && vrfs[s.block.name]:
		obstacle = errors.New("mcastd has no instance for a VRF yet")
	case s.block.kind == interfaceBlock:
		obstacle = checkLinkName(s.block.name)
	}
	switch command := s.command; {
	case command.opens != 0 && command.apply == nil, obstacle != nil && command.shared:
	case obstacle != nil:
		c.leaveOut(s, "%v", obstacle)
	case command.apply != nil:
		command.apply(c, s)
	case command.lacks != "" && (command.usual == nil || !command.usual(s)):
		c.leaveOut(s, "%s", command.lacks)
	}
}

func (c *converter) leaveOut(s *statement, format string, arguments ...any) {
	c.Remarkf(s.line, "left out: "+format, arguments...)
}

// routable reports whether a value is an address that other routers can reach, and remarks if not.
func (c *converter) routable(s *statement, name string) bool {
	address := s.values.address(name)
	if !migrate.IsRoutable(address) {
		c.leaveOut(s, "%v is not a unicast address that other routers could reach", address)
		return false
	}
	return true
}
