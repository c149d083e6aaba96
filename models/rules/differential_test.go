package rules

import (
	"flag"
	"math/rand/v2"
	"testing"

	"mcastd/internal/yanglint"
	"mcastd/models/schema"
)

var rounds = flag.Int("rounds", 1, "how many more changes the comparison with yanglint piles on each other")

// comparison holds our verdicts against yanglint's, with conditions that note how they went.
type comparison struct {
	rules    *ruleSet
	outcomes map[*condition]map[bool]bool
	// accepted holds the paths at which a change was valid.
	accepted map[string]bool
}

func newComparison() *comparison {
	c := &comparison{
		rules:    newRuleSet(schema.Root(), conditions),
		outcomes: make(map[*condition]map[bool]bool),
		accepted: make(map[string]bool),
	}
	for n, list := range c.rules.conditions {
		watched := make([]condition, len(list))
		for i, holds := range list {
			seen := make(map[bool]bool)
			c.outcomes[&watched[i]], watched[i] = seen, func(at *place) error {
				err := holds(at)
				seen[err == nil] = true
				return err
			}
		}
		c.rules.conditions[n] = watched
	}
	return c
}

// run returns the samples that are valid.
func (c *comparison) run(t *testing.T, samples []yanglint.Sample) (valid []yanglint.Sample) {
	t.Helper()
	var documents [][]byte
	for _, sample := range samples {
		documents = append(documents, sample.JSON)
	}
	for i, theirs := range yanglint.Check(t, yanglint.Config, documents...) {
		root, ours := schema.Decode(documents[i])
		if ours == nil {
			ours = c.rules.check(root)
		}
		if (ours == nil) != (theirs == nil) {
			t.Errorf("%s\n\tours: %v\n\tyanglint: %v", samples[i].Story, ours, theirs)
		} else if ours == nil {
			valid, c.accepted[samples[i].Path] = append(valid, samples[i]), true
		}
	}
	t.Logf("%d configurations, %d of them valid", len(samples), len(valid))
	return valid
}

func TestVerdictsAgreeWithYanglint(t *testing.T) {
	t.Parallel()
	theirs, c := yanglint.Load(t), newComparison()
	valid := c.run(t, theirs.Samples(t))

	// Agreement means little unless the samples reach every leaf, and both sides of every condition.
	walk(schema.Root(), func(n *schema.Node) {
		if n.HasValue() && !c.accepted[n.String()] {
			t.Errorf("no valid sample sets %s: add a seed", n)
		}
		for i := range c.rules.conditions[n] {
			if seen := c.outcomes[&c.rules.conditions[n][i]]; len(seen) != 2 {
				t.Errorf("condition %d of %s had only the outcome %v: add a seed", i, n, seen)
			}
		}
	})

	random := rand.New(rand.NewPCG(1, 1))
	for round := 0; round < *rounds && len(valid) > 0; round++ {
		var samples []yanglint.Sample
		for range 20 * *rounds {
			samples = append(samples, theirs.Further(t, valid[random.IntN(len(valid))], random, 0.05)...)
		}
		valid = c.run(t, samples)
	}
}
