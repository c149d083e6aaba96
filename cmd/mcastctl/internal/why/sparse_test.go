package why

import (
	"fmt"
	"strings"
	"testing"

	"mcastd/cmd/mcastctl/internal/ctltest"
)

func TestFaultsBetweenThisRouterAndTheRP(t *testing.T) {
	// By RFC 7761 §4.7.2 with a mask of 30 bits, 239.0.0.1 hashes to 10.9.0.1, and 224.0.0.0 to 172.16.0.16.
	candidates := func(maskLen, secondPriority int) string {
		const mapping = "\nPIM4/rp/rp-mappings/ipv4-rp[group-range=224.0.0.0/4][rp-address=%s] priority=%d"
		return fmt.Sprintf("\nPIM4/rp/bsr/bsr hash-mask-length=%d"+mapping+mapping, maskLen, "10.9.0.1", 192, "172.16.0.16", secondPriority)
	}
	const silent = shared + asm + joined + toHosts
	for name, c := range map[string]struct {
		state    string
		cause    cause
		mentions []string
	}{
		"Registers never stop": {
			own + asm + "upstream=directly-connected register-state=join register-unanswered=true register-source=10.0.0.9 packets=9/s",
			registerUnanswered, []string{"RP 10.9.0.1", "from 10.0.0.9", "register-source"},
		},
		"Registers have just begun": {state: own + asm + "upstream=directly-connected register-state=join register-source=10.0.0.9 packets=9/s"},
		"FRR would choose another RP": {
			silent + candidates(30, 192), rpHashClash, []string{"this group to 10.9.0.1", "it uses 172.16.0.16", "different priority"},
		},
		"the stream flows all the same": {state: silent + "packets=9/s" + candidates(30, 192)},
		"the priorities differ":         {state: silent + candidates(30, 193)},
		"the mask hides the group":      {state: silent + candidates(0, 192)},
	} {
		t.Run(name, func(t *testing.T) {
			output, _ := ctltest.Run(t, Command, "why 10.0.0.1 239.0.0.1 --insecure --interval 1ms -a %s", ctltest.Daemon(t, links+c.state))
			for _, possible := range []cause{registerUnanswered, rpHashClash} {
				if strings.Contains(output, "["+string(possible)+"]") != (possible == c.cause) {
					t.Errorf("want the cause %q, got:\n%s", c.cause, output)
				}
			}
			for _, words := range c.mentions {
				if !strings.Contains(output, words) {
					t.Errorf("%q is missing from:\n%s", words, output)
				}
			}
		})
	}
}
