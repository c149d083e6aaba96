package why

import "testing"

func TestCausesOfStaticRoutes(t *testing.T) {
	const (
		tv     = "\n/routing/multicast/static-routes/route[name=tv] group=239.0.0.0/16 incoming-interface=wan "
		up     = tv + "oper-status=up "
		flow   = "\n/routing/multicast/static-routes/route[name=tv]/flow[group=239.0.0.1][source=10.0.0.1] incoming-interface=wan "
		toLAN  = flow + "outgoing-interface=lan "
		totals = "\n/routing/multicast/forwarding/V4/statistics "
	)
	expectVerdicts(t, "", map[string]verdict{
		"flows":           {state: up + toLAN + "packets=9/s", flows: true, mention: "leaves by lan"},
		"one branch down": {state: up + "down-interface[name=tv2]/reason=link-down" + toLAN + "packets=9/s", flows: true, causes: []cause{staticInterfaceDown}},
		"no way in":       {state: tv + "oper-status=down down-interface[name=wan]/reason=no-link", causes: []cause{staticInterfaceDown}, mention: "its name"},
		"no way out":      {state: up + flow + "packets=9/s", causes: []cause{noReceiver}},
		"nothing yet":     {state: up, causes: []cause{noPackets}, mention: "on wan"},
		"stopped":         {state: up + toLAN + "packets=9", causes: []cause{noPackets}},
		"elsewhere":       {state: up + toLAN + "packets=0 wrong-interface-packets=9/s", causes: []cause{wrongInterface}},
		"TTL":             {state: up + toLAN + "packets=9/s ttl-too-low=true", causes: []cause{ttlTooLow}},
		"plane refuses":   {state: up + toLAN + "forwarding-error=full", causes: []cause{forwardingError}},
		"table full":      {state: up + totals + "static-flow-limit=3", causes: []cause{staticFlowLimit, noPackets}},
		"another source":  {state: up + "source=10.9.0.0/16", causes: []cause{pimOff}},
		"before PIM":      {state: links + own + asm + joined + toHosts + up + toLAN + "packets=9/s", flows: true, mention: "overrides PIM's RPF interface, up"},
		"left to PIM":     {state: links + own + asm + joined + toHosts + "packets=9/s" + up, flows: true, causes: []cause{noPackets}},
	})
}
