package pim_test

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim/packet"
	"mcastd/protocols/pim/pimtest"
)

// sight is one thing that can be watched from outside the routers: a type of message, or one of these.
type sight string

const (
	// streams is the number of packets of each stream on each LAN.
	streams sight = "the streams"
	// sessions is what PIM asks of BFD.
	sessions sight = "the BFD sessions"
	// restart is what the last router forwards in each second of a restart.
	restart sight = "forwarding through a restart"
)

func messages(kind packet.Type) sight { return sight(kind.String()) }

// setup is the JSON members of the pim container, the address family and each interface, on every router.
// In them, $ip is the family, $self a router's loopback address, $rp and $last those of the
// triangle, and $member a second one of the RP. The ACLs "one" and "two" permit the groups 1 and 2.
type setup struct{ global, family, link string }

// change is two setups that differ in one node, and what that must change.
type change struct {
	sight    sight
	from, to setup
}

const (
	staticRP  = `"rp": {"static-rp": {"$ip-rp": [{"rp-address": "$rp", "sm": {}}]}}`
	bidirRP   = `"bidir": {}, "rp": {"static-rp": {"$ip-rp": [{"rp-address": "$rp", "bidir": {}}]}}`
	allModes  = `"sm": {}, "dm": {}, "bidir": {}`
	candidate = `"bsr-candidate": {"$ip-address": "$rp", "hash-mask-length": 8}`
	restarts  = `"graceful-restart": {"enabled": true}`
)

// with makes the changes of one place in the configuration, which %s stands for.
func with(template setup) func(seen sight, from, to string) change {
	fill := func(members string) setup {
		put := func(text string) string {
			return strings.ReplaceAll(strings.TrimSuffix(strings.ReplaceAll(text, "%s", members), ", "), ", }", "}")
		}
		return setup{put(template.global), put(template.family), put(template.link)}
	}
	return func(seen sight, from, to string) change { return change{seen, fill(from), fill(to)} }
}

// settingChanges has a change for each setting, by its path.
func settingChanges() map[string]change {
	const link, family = "/interfaces/interface/address-family/", "/address-family/"
	const bsr, static = family + "rp/bsr/", family + "rp/static-rp/$ip-rp/"
	var (
		hellos, joins, registers = messages(packet.TypeHello), messages(packet.TypeJoinPrune), messages(packet.TypeRegister)
		bootstraps, elections    = messages(packet.TypeBootstrap), messages(packet.TypeDFElection)

		ofLink     = with(setup{family: staticRP, link: `"sm": {}, %s`})
		ofSparse   = with(setup{family: staticRP, link: `"sm": {%s}`})
		ofBFD      = with(setup{family: staticRP, link: `"sm": {}, "bfd": {"enabled": true, %s}`})
		ofElection = with(setup{family: bidirRP, link: `"bidir": {"df-election": {%s}}`})
		ofFamily   = with(setup{family: staticRP + ", %s"})
		ofASM      = with(setup{family: staticRP + `, "sm": {"asm": {%s}}`})
		ofBSR      = with(setup{family: `"bidir": {}, "rp": {"bsr": {%s}}`, link: allModes})
		ofTimers   = with(setup{family: `"rp": {"bsr": {` + candidate + `, "rp-candidate": {"interface": [{"name": "lo"}]}, "timers": {%s}}}`})
		ofStaticRP = with(setup{family: `"bidir": {}, "rp": {"static-rp": {"$ip-rp": [{"rp-address": "$rp", %s}]}}`, link: allModes})
		// The static RP competes with one that the BSR announces.
		ofRival = with(setup{link: allModes, family: `"bidir": {}, "rp": {"static-rp": {"$ip-rp": [{"rp-address": "$last", %s}]},
			"bsr": {` + candidate + `, "rp-candidate": {"$ip-address": [{"address": "$rp", "policy-name": "one"}]}}}`})
		// The RP shares its sources with the last router.
		anycast = `"anycast-rp": {"$ip-anycast-rp": [{"anycast-address": "$rp", "rp-address": "$member"},
			{"anycast-address": "$rp", "rp-address": "$last"%s}]}`
	)
	changes := map[string]change{
		"/graceful-restart/enabled":          with(setup{global: "%s", family: staticRP})(restart, "", restarts),
		"/graceful-restart/duration":         with(setup{global: `"graceful-restart": {"enabled": true, %s}`, family: staticRP})(restart, "", `"duration": 3`),
		family + "graceful-restart/enabled":  ofFamily(restart, "", restarts),
		family + "graceful-restart/duration": ofFamily(restart, restarts, `"graceful-restart": {"enabled": true, "duration": 3}`),

		link + "dr-priority":              ofLink(hellos, "", `"dr-priority": 2`),
		link + "hello-interval":           ofLink(hellos, `"hello-holdtime": 105`, `"hello-holdtime": 105, "hello-interval": 5`),
		link + "hello-holdtime":           ofLink(hellos, "", `"hello-holdtime": 50`),
		link + "hello-multiplier":         ofLink(hellos, "", `"hello-multiplier": 9`),
		link + "override-interval":        ofLink(hellos, "", `"override-interval": 900`),
		link + "propagation-delay":        ofLink(hellos, "", `"propagation-delay": 900`),
		link + "jp-interval":              ofLink(joins, `"jp-holdtime": 210`, `"jp-holdtime": 210, "jp-interval": 5`),
		link + "jp-holdtime":              ofLink(joins, "", `"jp-holdtime": 70`),
		link + "jp-multiplier":            ofLink(joins, "", `"jp-multiplier": 9`),
		link + "sm":                       with(setup{family: staticRP, link: `"dm": {}, %s`})(streams, "", `"sm": {}`),
		link + "sm/passive":               ofSparse(hellos, "", `"passive": [null]`),
		link + "sm/accept-remote-sources": ofSparse(registers, "", `"accept-remote-sources": true`),
		link + "dm":                       with(setup{family: `"dm": {}`, link: `"sm": {}, %s`})(streams, "", `"dm": {}`),
		link + "bidir":                    with(setup{family: bidirRP, link: `"sm": {}, %s`})(streams, "", `"bidir": {}`),
		link + "bsr-border":               with(setup{family: `"rp": {"bsr": {` + candidate + `}}`, link: `"sm": {}, %s`})(bootstraps, "", `"bsr-border": true`),

		link + "bidir/df-election/offer-interval":   ofElection(elections, "", `"offer-interval": 4000`),
		link + "bidir/df-election/offer-multiplier": ofElection(elections, "", `"offer-multiplier": 9`),
		link + "bidir/df-election/backoff-interval": ofElection(elections, "", `"backoff-interval": 500`),

		link + "bfd/enabled":                  ofLink(sessions, `"bfd": {}`, `"bfd": {"enabled": true}`),
		link + "bfd/local-multiplier":         ofBFD(sessions, "", `"local-multiplier": 7`),
		link + "bfd/min-interval":             ofBFD(sessions, "", `"min-interval": 8000`),
		link + "bfd/desired-min-tx-interval":  ofBFD(sessions, "", `"desired-min-tx-interval": 8000`),
		link + "bfd/required-min-rx-interval": ofBFD(sessions, "", `"required-min-rx-interval": 8000`),
		link + "bfd/multipoint":               ofBFD(sessions, `"multipoint": "tail"`, `"multipoint": "head"`),

		family + "multicast-table":     ofFamily(streams, "", `"multicast-table": 7`),
		family + "dm":                  with(setup{family: "%s", link: allModes})(streams, "", `"dm": {}`),
		family + "bidir":               with(setup{family: strings.Replace(bidirRP, `"bidir": {}, `, "", 1) + ", %s", link: allModes})(streams, "", `"bidir": {}`),
		family + "sm/ssm/range-policy": ofFamily(streams, `"sm": {"ssm": {"range-policy": "one"}}`, `"sm": {"ssm": {"range-policy": "two"}}`),

		family + "sm/asm/register-source":                 ofASM(registers, "", `"register-source": "$self"`),
		family + "sm/asm/spt-switch/infinity":             ofASM(streams, "", `"spt-switch": {"infinity": {}}`),
		family + "sm/asm/spt-switch/infinity/policy-name": ofASM(streams, `"spt-switch": {"infinity": {}}`, `"spt-switch": {"infinity": {"policy-name": "one"}}`),
		family + "sm/asm/anycast-rp":                      ofASM(registers, "", fmt.Sprintf(anycast, "")),
		family + "sm/asm/anycast-rp/ipv6-anycast-rp":      ofASM(registers, `"anycast-rp": {}`, fmt.Sprintf(anycast, "")),

		family + "sm/asm/anycast-rp/ipv4-anycast-rp/register-msdp-sources": ofASM(registers, fmt.Sprintf(anycast, ""), fmt.Sprintf(anycast, `, "register-msdp-sources": true`)),

		static + "sm":                ofStaticRP(streams, `"bidir": {"policy-name": "one"}`, `"bidir": {"policy-name": "one"}, "sm": {}`),
		static + "sm/policy-name":    ofStaticRP(streams, `"sm": {}`, `"sm": {"policy-name": "one"}`),
		static + "sm/override":       ofRival(registers, `"sm": {}`, `"sm": {"override": true}`),
		static + "bidir":             ofStaticRP(streams, `"sm": {"policy-name": "one"}`, `"sm": {"policy-name": "one"}, "bidir": {}`),
		static + "bidir/policy-name": ofStaticRP(streams, `"bidir": {}`, `"bidir": {"policy-name": "one"}`),
		static + "bidir/override":    ofRival(registers, `"bidir": {}`, `"bidir": {"override": true}`),

		bsr + "bsr-candidate":                  ofBSR(bootstraps, "", candidate),
		bsr + "bsr-candidate/$ip-address":      ofBSR(bootstraps, candidate, strings.Replace(candidate, "$rp", "$last", 1)),
		bsr + "bsr-candidate/hash-mask-length": ofBSR(bootstraps, candidate, strings.Replace(candidate, "8", "9", 1)),
		bsr + "bsr-candidate/priority":         ofBSR(bootstraps, candidate, strings.Replace(candidate, "8", `8, "priority": 9`, 1)),
		bsr + "bsr-candidate/interface": ofBSR(bootstraps,
			`"bsr-candidate": {"interface": "lo", "hash-mask-length": 8}`, `"bsr-candidate": {"interface": "side", "hash-mask-length": 8}`),
		bsr + "timers/bootstrap-period":     ofTimers(bootstraps, `"minimum-interval": 2`, `"minimum-interval": 2, "bootstrap-period": 4`),
		bsr + "timers/minimum-interval":     ofTimers(bootstraps, "", `"minimum-interval": 40`),
		bsr + "timers/advertisement-period": ofTimers(messages(packet.TypeCandidateRP), "", `"advertisement-period": 4`),
	}
	for list, key := range map[string]string{"interface": `"name": "lo"`, "$ip-address": `"address": "$rp"`} {
		ofCandidate := with(setup{link: allModes, family: `"bidir": {}, "rp": {"bsr": {` + candidate + `, "rp-candidate": {"` + list + `": [{` + key + `, %s}]}}}`})
		for leaf, value := range map[string]string{"policy-name": `"one"`, "mode": `"rp-bidir"`, "priority": "3"} {
			changes[bsr+"rp-candidate/"+list+"/"+leaf] = ofCandidate(bootstraps, "", `"`+leaf+`": `+value)
		}
	}
	return changes
}

// sights counts how often each thing was seen, so that it does not depend on the routers' random delays.
type sights map[sight]map[string]int

func (s sights) add(seen sight, details ...any) {
	if s[seen] == nil {
		s[seen] = map[string]int{}
	}
	s[seen][fmt.Sprintln(details...)]++
}

func (s sights) SetBFDSession(peer exchange.BFDPeer, request exchange.BFDRequest) {
	request.HeadDiscriminator = min(request.HeadDiscriminator, 1) // It is random.
	s.add(sessions, peer, request)
}

// play runs one story on the triangle, and returns what could be seen of it.
func play(t *testing.T, family kernel.Family, config setup) sights {
	t.Helper()
	x, seen := newTriangle(pimtest.New(t, family)), sights{}
	member := x.Address(255, 9)
	x.rp.AddLoopback(member)
	for _, r := range []*pimtest.Router{x.first, x.rp, x.last} {
		words := map[string]any{"ip": family, "self": r.Loopback, "rp": x.rp.Loopback, "last": x.last.Loopback, "member": member}
		expand := func(text string) string {
			return os.Expand(text, func(word string) string { return fmt.Sprint(words[word]) })
		}
		r.Global, r.Family, r.Default = config.global, expand(config.family), cmp.Or(config.link, pimtest.Sparse)
		r.ACLs, r.BFD = x.ACL("one", only(x.Group(1)))+", "+x.ACL("two", only(x.Group(2))), seen
	}
	x.Start()
	x.last.Host.SetTableRoute(7, x.down.Peer(x.rp.Number).Via(x.Subnet(int(x.source.Index))))
	second := forward.Flow{Group: x.Group(2)}
	x.receivers.Join(x.group)
	x.receivers.Join(second)
	x.Advance(20 * time.Second)

	remote := forward.Flow{Source: x.Address(sourceLAN, 1), Group: x.group.Group}
	flows := []forward.Flow{x.source.Flow(x.group.Group), x.source.Flow(second.Group), remote}
	for _, flow := range flows {
		x.source.StreamOf(flow).Interval = time.Second / 2
	}
	x.rp.Worker.SetRemoteSource(forward.Flow{Source: x.Address(sourceLAN, 2), Group: second.Group}, exchange.Source{RP: x.Address(sourceLAN, 3)})
	x.Advance(5 * time.Second)
	for _, lan := range []*pimtest.LAN{x.up, x.down, x.direct, x.receivers} {
		for _, flow := range flows {
			seen.add(streams, lan.Name, flow, len(lan.Take(flow)))
		}
	}
	x.first.Host.SetRoute(x.up.Peer(x.rp.Number).Via(only(x.rp.Loopback))) // With this better metric it takes over as a DF.
	x.Advance(2 * time.Second)
	for _, sent := range x.Log {
		if hello, ok := sent.Message.(*packet.Hello); ok {
			hello.GenerationID = 0
		} else if bootstrap, ok := sent.Message.(*packet.Bootstrap); ok {
			bootstrap.FragmentTag = 0
		}
		seen.add(messages(sent.Message.Type()), sent.Packet.Source, sent.Packet.Destination, sent.Message)
	}

	x.last.Stop()
	x.receivers.Leave(second)
	x.last.Start()
	for second := range 8 {
		x.receivers.Take(flows[1])
		x.Advance(time.Second)
		seen.add(restart, second, len(x.receivers.Take(flows[1])))
	}
	return seen
}

func TestEverySettingChangesWhatTheNetworkSees(t *testing.T) {
	t.Parallel()
	// With nothing in it, the container ssm stands for the default range, which holds without it too.
	covered := map[string]bool{"/address-family/sm/ssm": true}
	for _, family := range kernel.Families {
		played := map[setup]sights{}
		story := func(config setup) sights {
			if played[config] == nil {
				played[config] = play(t, family, config)
			}
			return played[config]
		}
		plain := setup{family: staticRP}
		if !maps.EqualFunc(story(plain), play(t, family, plain), maps.Equal) {
			t.Fatal("the story does not repeat")
		}
		for path, c := range settingChanges() {
			if path = strings.ReplaceAll(path, "$ip", family.String()); strings.Contains(path, kernel.Families[1-family].String()) {
				continue
			}
			if covered[path] = true; maps.Equal(story(c.from)[c.sight], story(c.to)[c.sight]) {
				t.Errorf("in %v, %s does not change %s: %v", family, path, c.sight, story(c.to)[c.sight])
			}
		}
	}
	settings := modelNodes(false)
	for _, path := range settings {
		if !covered[path] {
			t.Errorf("%s needs an entry in settingChanges", path)
		}
	}
	for path := range covered {
		if !slices.Contains(settings, path) {
			t.Errorf("%s is no setting", path)
		}
	}
}
