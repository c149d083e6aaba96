package why

import (
	"strings"
	"testing"

	"mcastd/cmd/mcastctl/internal/ctltest"
)

func TestRecentDropsThatMayConcernTheStreamAreNamed(t *testing.T) {
	const (
		flowing  = own + asm + joined + toHosts + "packets=9/s"
		onUplink = "\nPIM/interfaces/interface[name=up]/V4/packet-drop"
		onOther  = "\nIGMP/interfaces/interface[interface-name=other]/packet-drop"
		recent   = " packets=7 recent=true last-address=10.3.0.1"
	)
	for state, want := range map[string]string{
		flowing + onUplink + "[reason=congestion]" + recent:                    "PIM sends on up find no room in the queue: 7 dropped",
		flowing + onUplink + "[reason=output-firewall]" + recent:               "PIM messages that this router sends on up: 7 so far. [output-firewall]",
		flowing + onUplink + "[reason=congestion] packets=7 recent=false":      "",
		flowing + onOther + "[reason=input-firewall]" + recent:                 "",
		onOther + "[reason=input-firewall]" + recent:                           "IGMP messages that arrive on other: 7 so far, the last from 10.3.0.1",
		atRP + "\nPIM4/packet-drop[reason=send-error] last-error=odd" + recent: `PIM sends by unicast: 7 so far, the last with "odd"`,
	} {
		output, _ := ctltest.Run(t, Command, "why 10.0.0.1 239.0.0.1 --insecure --interval 1ms -a %s", ctltest.Daemon(t, links+state))
		if !strings.Contains(output, want) || strings.Contains(output, "so far") != (want != "") {
			t.Errorf("want %q for %s, got\n%s", want, state, output)
		}
	}
}
