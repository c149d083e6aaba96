package igmpmld_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"

	"mcastd/kernel"
	"mcastd/protocols/igmpmld/packet"
)

// sight is something that can be watched from outside the worker.
type sight uint8

const (
	queries sight = iota
	// streams is what PIM has been told to forward, after each step of the story.
	streams
	// ownJoins is whether the host's own stack is a member.
	ownJoins
	sights
)

// effects holds, by name, a value for each settable leaf or list and what that value must change.
var effects = map[string]struct {
	value string
	sight sight
}{
	"enabled":                    {"false", queries},
	"version":                    {"$old", queries},
	"query-interval":             {"60", queries},
	"query-max-response-time":    {"5", queries},
	"robustness-variable":        {"3", queries},
	"last-member-query-interval": {"2", queries},
	"max-entries":                {"1", streams},
	"max-groups":                 {"1", streams},
	"max-groups-per-interface":   {"1", streams},
	"max-group-sources":          {"1", streams},
	"require-router-alert":       {"false", streams},
	"verify-source-subnet":       {"[null]", streams},
	"group-policy":               {`"only-G"`, streams},
	"source-policy":              {`"only-a"`, streams},
	"immediate-leave":            {"[null]", streams},
	"explicit-tracking":          {"[null]", streams},
	"lite-exclude-filter":        {"[null]", streams},
	"static-group":               {`[{"group-addr": "$G", "source-addr": "*"}]`, streams},
	"ssm-map":                    {`[{"ssm-map-source-addr": "$a", "ssm-map-group-policy": "only-G"}]`, streams},
	"join-group":                 {`["$G"]`, ownJoins},
}

// play runs one story under a configuration, and returns what could be seen of it.
func play(t testing.TB, family kernel.Family, instance string) (seen [sights]string) {
	t.Helper()
	r := newRouter(t, family)
	r.apply(r.parse(instance))
	bare := r.report("TO_EX K").Packets(r.address("h2"), 1500)[0]
	bare.RouterAlert = false
	for _, step := range []func(){
		func() { r.wait(200) },
		func() { r.hear("h1", "TO_EX G", "TO_EX H c", "ALLOW SSM a b") },
		func() { r.post(eth0, bare) },
		func() { r.hear("stranger", "ALLOW SSM d") },
		func() { r.hear("h1", "TO_IN G") },
		func() { r.wait(10) },
	} {
		step()
		r.wait(0)
		for _, group := range []string{"G", "H", "K", "SSM"} {
			for source := range strings.SplitSeq("abcd", "") {
				seen[streams] += fmt.Sprint(r.forwards(r.address(source), r.address(group)))
			}
		}
	}
	for _, p := range r.host.TakeSent() {
		query, _ := packet.Parse(p, packet.IGMPv3)
		seen[queries] += fmt.Sprint(query)
	}
	seen[ownJoins] = fmt.Sprint(r.host.Joined(eth0, r.address("G")))
	return seen
}

// instanceWith runs the newest version on eth0, with one more member in one container.
func instanceWith(container, member string) string {
	members := map[string][]string{"interface": {`"interface-name": "eth0"`}}
	if !strings.HasPrefix(member, `"version"`) || container != "interfaces" {
		members["interfaces"] = []string{`"version": $new`}
	}
	members[container] = append(members[container], member)
	in := func(name string) string { return strings.Join(members[name], ", ") }
	return fmt.Sprintf(`"global": {%s}, "interfaces": {%s, "interface": [{%s}]}`, in("global"), in("interfaces"), in("interface"))
}

func TestEverySettingChangesTheQueriesOrTheStreams(t *testing.T) {
	inBoth(t, func(r *router) {
		plain, untried := play(r, r.family, instanceWith("", "")), maps.Clone(effects)
		if play(r, r.family, instanceWith("", "")) != plain {
			r.Fatal("the story does not repeat")
		}
		walk(r.schema(), "", func(path string, entry *yang.Entry) {
			if entry.ReadOnly() {
				return
			}
			effect, known := effects[entry.Name]
			if delete(untried, entry.Name); !known {
				r.Fatalf("%s needs an entry in effects", path)
			}
			if play(r, r.family, instanceWith(entry.Parent.Name, `"`+entry.Name+`": `+effect.value))[effect.sight] == plain[effect.sight] {
				r.Errorf("%s has no effect", path)
			}
		})
		if len(untried) > 0 {
			r.Errorf("the model lacks %v", slices.Sorted(maps.Keys(untried)))
		}
	})
}
