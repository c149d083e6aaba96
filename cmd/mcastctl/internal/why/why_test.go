package why

import (
	"encoding/json"
	"errors"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcastd/cmd/mcastctl/internal/ctltest"
	"mcastd/cmd/mcastctl/internal/ui"
)

// These tests cover what a small lab cannot easily bring about. integration/mcastctl_why_test.go sets up
// the other causes on real routers.
const (
	links = `
		PIM/interfaces/interface[name=up]/V4 oper-status=up sm={} dm={} bidir={} ipv4/dr-address=10.1.0.9
		PIM/interfaces/interface[name=lan]/V4 oper-status=up sm={} dm={} bidir={}`
	route      = "\nPIM4/topology-tree-info/ipv4-route[group=239.0.0.1]"
	own        = route + "[source-address=10.0.0.1][is-rpt=false] "
	pruned     = route + "[source-address=10.0.0.1][is-rpt=true] "
	shared     = route + "[source-address=*][is-rpt=true] "
	asm        = "mode=ietf-pim-base:pim-asm rp-address=10.9.0.1 "
	joined     = "upstream=neighbor incoming-interface=up rpf-neighbor=10.1.0.1 "
	toHosts    = "outgoing-interface[name=lan]/local-receivers=true "
	both       = "mode=ietf-pim-base:pim-bidir rp-address=10.9.0.1 outgoing-interface[name=up]/jp-state=no-info "
	mapped     = "\nPIM4/rp/rp-mappings/ipv4-rp[group-range=224.0.0.0/4][rp-address=10.9.0.1] priority=1"
	election   = "\nPIM4/rp/bidir/interface-df-election/ipv4-rp[rp-address=10.9.0.1][interface-name=lan] "
	downstream = "\nPIM/interfaces/interface[name=lan]/V4/neighbors/ipv4-neighbor[address=10.2.0.1] gen-id=1"
	atRP       = shared + asm + toHosts + "upstream=this-router"
	rejected   = "\nMSDP/rejected-sas/entry[group=239.0.0.1][source-addr=10.0.0.1] peer=10.1.0.1 rp-address=10.8.0.1 reason="
	hindered   = "\n/routing/multicast/forwarding/V4/interface"
	ignored    = "\nIGMP/interfaces/interface[interface-name=lan]/ignored-join[group-address=239.0.0.1]"
)

// verdict is what why must say of a state.
type verdict struct {
	state   string
	flows   bool
	causes  []cause
	mention string
}

// expectVerdicts asks about (10.0.0.1, 239.0.0.1) in each state, which follows the common one.
func expectVerdicts(t *testing.T, common string, cases map[string]verdict) {
	t.Helper()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			output, err := ctltest.Run(t, Command, "why 10.0.0.1 239.0.0.1 --json --insecure --interval 1ms -a %s", ctltest.Daemon(t, common+c.state))
			var got answer
			if json.Unmarshal([]byte(output), &got) != nil {
				t.Fatalf("%v: %s", err, output)
			}
			var causes []cause
			for _, f := range got.Findings {
				if f.Cause != "" {
					causes = append(causes, f.Cause)
				}
			}
			if got.Flows != c.flows || errors.Is(err, ui.ErrNegative) == c.flows || !slices.Equal(causes, c.causes) || !strings.Contains(output, c.mention) {
				t.Errorf("want %v with %q, got %v: %s", c.causes, c.mention, err, output)
			}
		})
	}
}

func TestCauses(t *testing.T) {
	expectVerdicts(t, links, map[string]verdict{
		"no socket": {state: "\nPIM4/status error=denied", causes: []cause{pimFailed}, mention: "denied"},
		"plane refuses": {
			state: own + asm + joined + toHosts + "forwarding-error=full", causes: []cause{forwardingError}, mention: "full",
		},
		"a program that may hide the stream": {
			state: own + asm + joined + toHosts + "packets=7" + hindered + "[name=up] earlier-filter=[theirs]", causes: []cause{noPackets, earlierFilter}, mention: "theirs",
		},
		"a program that does not": {state: own + asm + joined + toHosts + "packets=9/s" + hindered + "[name=up] earlier-filter=[theirs]", flows: true},
		"a program on another link": {
			state: own + asm + joined + toHosts + "packets=7" + hindered + "[name=lan] earlier-filter=[theirs]", causes: []cause{noPackets},
		},
		"a link that the plane cannot mend": {
			state: own + asm + joined + toHosts + "packets=7" + hindered + "[name=up] error=shared", causes: []cause{noPackets, interfaceError}, mention: "shared",
		},
		"stray packets": {
			state: own + asm + joined + toHosts + "packets=7 wrong-interface-packets=20/s", causes: []cause{wrongInterface}, mention: "20 pkt/s",
		},
		"gateway that no neighbour lists": {
			state:  own + asm + toHosts + "upstream=no-neighbor rpf-interface=lan" + downstream,
			causes: []cause{noNeighbor}, mention: "none lists the gateway's address",
		},
		"two routers with one address": {
			state:  own + asm + toHosts + "upstream=no-neighbor rpf-interface=up\nPIM/interfaces/interface[name=up]/V4 duplicate-address=10.1.0.9",
			causes: []cause{noNeighbor}, mention: "has our address 10.1.0.9",
		},
		"link under two names": {
			state: own + asm + toHosts + "upstream=interface-without-pim rpf-interface=twin" +
				"\nPIM/interfaces/interface[name=twin]/V4 oper-status=down down-reason=duplicate-link sm={}",
			causes: []cause{rpfWithoutPIM}, mention: "another of its names",
		},
		"old packets are no flow": {state: own + asm + joined + toHosts + "packets=1000", causes: []cause{noPackets}, mention: "10.1.0.1"},
		"shared tree":             {state: shared + asm + joined + toHosts + "packets=9/s", flows: true, mention: "all of the group's sources"},
		"pruned off the shared tree": {
			state: shared + asm + joined + "packets=9/s outgoing-interface[name=lan]/jp-state=join" +
				pruned + "withheld-interface[name=lan]/reason=pruned",
			causes: []cause{prunedDownstream},
		},
		"one branch of two": {
			state: own + asm + joined + toHosts + "packets=9/s withheld-interface[name=other]/reason=not-dr", flows: true, causes: []cause{notDR},
		},
		"registering": {state: own + asm + "upstream=directly-connected register-state=join packets=9/s", flows: true, mention: "in Registers"},
		"not the source's DR": {
			state:  own + asm + "upstream=directly-connected incoming-interface=up register-state=not-dr",
			causes: []cause{noReceiver, notDR}, mention: "10.1.0.9",
		},
		"no route to register by": {
			state: own + asm + "upstream=directly-connected register-state=no-route", causes: []cause{noReceiver, noRoute}, mention: "10.9.0.1",
		},
		"no state and no RP": {causes: []cause{noReceiver, noRP}, mention: "only interfaces have dm"},
		"bidir, but not in the family": {
			state: mapped + " mode=ietf-pim-bidir:rp-bidir" +
				"\nIGMP/interfaces/interface[interface-name=lan]/group[group-address=239.0.0.1] filter-mode=exclude",
			causes: []cause{receiverWithoutPIM}, mention: "under pim/address-family",
		},
		"no state, dense":          {state: "\nPIM4 dm={}", causes: []cause{noReceiver}, mention: "Dense"},
		"another group's RP":       {state: "\nPIM4/rp/rp-mappings/ipv4-rp[group-range=238.0.0.0/8][rp-address=10.9.0.1] priority=1", causes: []cause{noReceiver, noRP}},
		"peer in another AS":       {state: atRP + rejected + "peer-as-mismatch", causes: []cause{saFailsRPF}, mention: "peer-as"},
		"cache full":               {state: atRP + rejected + "cache-full", causes: []cause{saOverLimit}},
		"join over a limit":        {state: shared + asm + ignored + "[source-address=any] reason=limit", causes: []cause{joinRefused}, mention: "limit"},
		"join with an old version": {state: shared + asm + ignored + "[source-address=10.0.0.1] reason=version", causes: []cause{joinRefused}},
		"join for another source":  {state: shared + asm + ignored + "[source-address=10.0.0.2] reason=version", causes: []cause{noReceiver}},
		"another RPF peer": {
			state:  atRP + rejected + "rpf-failure\nMSDP/peer-rpf/rp[address=10.8.0.1] rpf-peer=10.2.0.1 rule=closest-as",
			causes: []cause{saFailsRPF}, mention: "10.2.0.1 is, by the rule closest-as",
		},
		"dense, and nothing to flood": {
			state:  "\nPIM4 dm={}" + downstream,
			causes: []cause{noPackets},
		},
		"a silent source, which nobody can join": {
			state:  "\n/interfaces/interface[name=up]/ipv4/address[ip=10.0.0.9] prefix-length=24" + mapped,
			causes: []cause{noReceiver, noPackets},
		},
		"bidirectional, on the way up": {
			state: shared + joined + both + "packets=9/s" + election + "interface-state=ietf-pim-bidir:df-state-win" + downstream,
			flows: true, mention: "Routers on up",
		},
		"bidirectional, overheard upstream": {state: shared + joined + both + "packets=9/s" + downstream, causes: []cause{noReceiver}},
		"not the source's DF": {
			state: shared + joined + both + election + "interface-state=ietf-pim-bidir:df-state-lose df-address=10.0.0.8\nPIM4 bidir={}" +
				"\n/interfaces/interface[name=lan]/ipv4/address[ip=10.0.0.9] prefix-length=24",
			causes: []cause{noReceiver, notDF}, mention: "10.0.0.8",
		},
		"bidirectional, and idle": {state: shared + joined + both + "packets=9", causes: []cause{noReceiver}},
		"no DF yet": {
			state:  shared + joined + both + "withheld-interface[name=lan]/reason=not-df" + election + "interface-state=ietf-pim-bidir:df-state-offer",
			causes: []cause{notDF}, mention: "is not over",
		},
		"not the DF": {
			state:  shared + joined + both + "withheld-interface[name=lan]/reason=not-df",
			causes: []cause{notDF},
		},
	})
}

func TestALinkLocalGroupNeedsNoOtherCheck(t *testing.T) {
	output, _ := ctltest.Run(t, Command, "why 10.0.0.1 224.0.0.251 --insecure -a %s", ctltest.Daemon(t, links))
	ctltest.Expect(t, output, `
(10.0.0.1, 224.0.0.251) does not flow here.

STOP  router     224.0.0.251 is local to its link: no router forwards it. [link-local-group]
                 Use a group of wider scope, such as one in 239.0.0.0/8.
`)
}

func TestTheManualHasEveryCause(t *testing.T) {
	names := func(file, pattern string) (found []string) {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1) {
			found = append(found, match[1])
		}
		return slices.Sorted(slices.Values(found))
	}
	code, manual := names("answer.go", `cause = "(.*)"`), names("../../../../docs/troubleshooting.md", "(?m)^\\| `([a-z-]+)` \\|")
	if len(code) == 0 || !slices.Equal(code, manual) {
		t.Errorf("the code has %v, and the manual %v", code, manual)
	}
}
