package config

import (
	"context"
	"fmt"
	"slices"

	"mcastd/cmd/mcastctl/internal/entry"
	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/internal/client"
	"mcastd/internal/warnings"
	"mcastd/models/schema"
)

// readHost asks the daemon, since it may run elsewhere.
func readHost(ctx context.Context, c *client.Client) (host warnings.Host, err error) {
	links, err := entry.Filter{}.Links().With("oper-status", "ipv4/address", "ipv6/address").Read(ctx, c)
	for _, link := range links {
		if link.Text("oper-status") != "not-present" {
			host.Interfaces = append(host.Interfaces, link.Interface())
		}
		for _, prefix := range link.Prefixes() {
			host.Addresses = append(host.Addresses, prefix.Addr())
		}
	}
	return host, err
}

// warn prints and returns the warnings for a valid change.
func (a *application) warn(ctx context.Context, c *client.Client, console *ui.Console, before, after *schema.Data) ([]finding, error) {
	host, hostErr := readHost(ctx, c)
	find := func(tree *schema.Data, written func(string) bool) []warnings.Warning {
		if hostErr != nil {
			return warnings.Find(tree, written)
		}
		return append(warnings.Find(tree, written), warnings.OnHost(tree, host)...)
	}
	found := find(after, a.review.has)
	if a.merge && len(found) > 0 {
		// What the router had already is not this file's fault, unless the file says it again.
		old := map[warnings.Warning]bool{}
		for _, w := range find(before, func(string) bool { return false }) {
			old[w] = true
		}
		found = slices.DeleteFunc(found, func(w warnings.Warning) bool {
			_, last := splitPath(w.Path)
			return old[w] && (len(last.GetKey()) > 0 || !a.review.has(w.Path))
		})
	}
	findings := a.review.located(found)
	if hostErr != nil {
		findings = append(findings, finding{Message: fmt.Sprintf("the router's interfaces could not be read, so they are not checked: %v", hostErr)})
	}
	return findings, warn(console, a.path, findings, a.strict)
}
