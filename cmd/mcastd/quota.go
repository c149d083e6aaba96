package main

import (
	"fmt"

	"mcastd/models/schema"
	"mcastd/protocols/limits"
)

// setQuota refuses at once a Set that is far over the limits. The workers judge one that is near them.
func setQuota(l limits.Limits) *schema.Quota {
	const instance = "/routing/control-plane-protocols/control-plane-protocol"
	interfaces := fmt.Sprintf("a protocol has a limit of %d interfaces, which --max-interfaces raises", l.Interfaces)
	quota := &schema.Quota{}
	// PIM's limit is for each family.
	for _, protocol := range []string{schema.PIMPath, instance + "/igmp", instance + "/mld"} {
		quota.Limit(protocol+"/interfaces/interface", 2*l.Interfaces, interfaces)
	}
	// Links that no protocol uses may be configured too, so a low limit for the protocols does not lower this one.
	quota.Limit("/interfaces/interface", 16*max(l.Interfaces, limits.Default().Interfaces), interfaces)
	quota.Limit(instance+"/msdp/peers/peer", 2*l.Peers, fmt.Sprintf("MSDP has a limit of %d peers, which --max-msdp-peers raises", l.Peers))
	return quota
}
