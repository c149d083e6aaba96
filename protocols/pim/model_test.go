package pim_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/openconfig/goyang/pkg/yang"
	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/models/state/statetest"
	"mcastd/protocols/exchange"
	"mcastd/protocols/pim"
	"mcastd/protocols/pim/pimtest"
)

// modelNodes lists the leaves and presence containers of PIM that are settings, or that are state.
func modelNodes(state bool) (paths []string) {
	var walk func(entry *yang.Entry, path string)
	walk = func(entry *yang.Entry, path string) {
		isKey := slices.Contains(strings.Fields(entry.Parent.Key), entry.Name)
		onlyKeys := entry.IsList() && len(entry.Dir) == len(strings.Fields(entry.Key))
		if (!entry.IsDir() && !isKey || onlyKeys || len(entry.Extra["presence"]) > 0) && entry.ReadOnly() == state && path != "" {
			paths = append(paths, path)
		}
		for name, child := range entry.Dir {
			if child.IsChoice() || child.IsCase() {
				walk(child, path)
			} else {
				walk(child, path+"/"+name)
			}
		}
	}
	walk(models.SchemaTree["Root"].Dir["routing"].Dir["control-plane-protocols"].Dir["pim"], "")
	slices.Sort(paths)
	return paths
}

// samples gives every setting a value other than its default. There are several because of the choices.
// The other tests show what each setting does.
func samples(n *pimtest.Network) []string {
	const sample = `{"graceful-restart": {"enabled": true, "duration": 9}, "address-family": [{"address-family": "ietf-routing:%[1]v", %[2]s}],
		"interfaces": {"interface": [{"name": "a", "address-family": [{"address-family": "ietf-routing:%[1]v", %[3]s}]}]}}`
	family := fmt.Sprintf(`"multicast-table": 7, "dm": {}, "bidir": {},
		"rp": {"static-rp": {"%[1]v-rp": [{"rp-address": "%[2]v",
			"sm": {"policy-name": "acl", "override": true}, "bidir": {"policy-name": "acl", "override": true}}]}},
		"sm": {"ssm": {"range-policy": "acl"}, "asm": {"register-source": "%[3]v", "spt-switch": {"infinity": {"policy-name": "acl"}},
			"anycast-rp": {"%[1]v-anycast-rp": [{"anycast-address": "%[2]v", "rp-address": "%[3]v"%[4]s}]}}}`,
		n.Family, n.Address(1, 1), n.Address(1, 2), map[kernel.Family]string{kernel.IPv4: `, "register-msdp-sources": true`}[n.Family])
	candidates := fmt.Sprintf(`"bidir": {}, "rp": {"bsr": {"bsr-candidate": {"%[1]v-address": "%[2]v", "hash-mask-length": 8, "priority": 9},
		"rp-candidate": {"interface": [{"name": "a", %[3]s}], "%[1]v-address": [{"address": "%[2]v", %[3]s}]},
		"timers": {"bootstrap-period": 7, "minimum-interval": 6, "advertisement-period": 5}}}`,
		n.Family, n.Address(1, 1), `"policy-name": "acl", "mode": "rp-bidir", "priority": 3`)
	return []string{
		fmt.Sprintf(sample, n.Family, candidates, `"bidir": {"df-election": {"offer-interval": 4, "backoff-interval": 5, "offer-multiplier": 6}}`),
		fmt.Sprintf(sample, n.Family, `"rp": {"bsr": {"bsr-candidate": {"interface": "a", "hash-mask-length": 8}}}`, `"sm": {}`),
		fmt.Sprintf(sample, n.Family, family, `"dr-priority": 2, "hello-interval": 3, "hello-holdtime": 50, "jp-interval": 4,
			"jp-holdtime": 70, "override-interval": 5, "propagation-delay": 6, "sm": {"passive": [null], "accept-remote-sources": true}, "dm": {}, "bidir": {},
			"bsr-border": true, "bfd": {"enabled": true, "multipoint": "head", "local-multiplier": 7, "min-interval": 8000}`),
		fmt.Sprintf(sample, n.Family, `"graceful-restart": {"enabled": false}`, `"hello-multiplier": 9, "jp-multiplier": 9,
			"bfd": {"enabled": true, "desired-min-tx-interval": 8000, "required-min-rx-interval": 9000}`),
		fmt.Sprintf(sample, n.Family, `"graceful-restart": {"duration": 5}`, `"sm": {}`),
	}
}

var keyNames = []string{"name", "address", "address-family", "rp-address", "anycast-address"}

// withoutEachMember calls try with each member of a JSON tree left out in turn, but for the keys.
func withoutEachMember(node any, path string, try func(path string)) {
	switch node := node.(type) {
	case []any:
		for _, element := range node {
			withoutEachMember(element, path, try)
		}
	case map[string]any:
		for _, name := range slices.Sorted(maps.Keys(node)) {
			value := node[name]
			if _, isText := value.(string); isText && slices.Contains(keyNames, name) {
				continue
			}
			delete(node, name)
			try(path + "/" + name)
			node[name] = value
			withoutEachMember(value, path+"/"+name, try)
		}
	}
}

func TestEverySettingIsApplied(t *testing.T) {
	applied := map[string]bool{}
	for _, family := range kernel.Families {
		n := pimtest.New(t, family)
		r := n.Router("r")
		for _, sample := range samples(n) {
			var tree any
			if err := json.Unmarshal([]byte(sample), &tree); err != nil {
				t.Fatal(err)
			}
			parse := func() (pim.Config, error) {
				text, _ := json.Marshal(tree)
				return pim.ParseConfig(statetest.Config(t, fmt.Sprintf(
					`{"acls": {"acl": [%s]}, "routing": {"control-plane-protocols": {"pim": %s}}}`, n.ACL("acl", only(n.Group(1))), text)),
					family, r.Limits, r.Plane)
			}
			whole, err := parse()
			if err != nil {
				t.Fatal(err)
			}
			withoutEachMember(tree, "", func(path string) {
				without, _ := parse() // Leaving out a candidate BSR's address is refused, which shows that it is read.
				applied[path] = applied[path] || !reflect.DeepEqual(without, whole)
			})
		}
	}
	for _, path := range modelNodes(false) {
		if !applied[path] {
			t.Errorf("%s has no effect", path)
		}
	}
}

type noBFD struct{}

func (noBFD) SetBFDSession(exchange.BFDPeer, exchange.BFDRequest) {}

type brokenDriver struct{ forward.Driver }

func (brokenDriver) Open(kernel.Family, func(forward.Report)) (forward.Plane, error) {
	return nil, forward.ErrFull
}

func TestEveryStateLeafIsReported(t *testing.T) {
	reported, keys := map[string]bool{}, regexp.MustCompile(`\[[^]]*\]`)
	collect := func(n *pimtest.Network, r *pimtest.Router) {
		notifications, err := ygot.TogNMINotifications(statetest.Tree(t, r.Store, n.Clock.Now()), 0, ygot.GNMINotificationsConfig{UsePathElem: true})
		if err != nil {
			t.Fatal(err)
		}
		for _, update := range notifications[0].GetUpdate() {
			path, _ := ygot.PathToString(update.GetPath())
			path = strings.TrimPrefix(keys.ReplaceAllString(path, ""), schema.PIMPath)
			reported[path], reported[path[:strings.LastIndex(path, "/")]] = true, true // A list may have only keys.
		}
	}
	for _, family := range kernel.Families {
		x := newTriangle(pimtest.New(t, family))
		x.first.BFD, x.first.Plane.Capacity = noBFD{}, 2
		x.first.Default += `, "bfd": {"enabled": true}`
		x.Start()
		x.receivers.Join(x.group)
		x.up.Join(x.group)
		x.source.Stream(x.group.Group)
		x.source.Stream(x.Group(2)).TTL = 1
		x.source.Stream(x.Group(3))
		x.Advance(time.Second)
		collect(x.Network, x.first)

		x.first.SendError = syscall.EINVAL
		x.Advance(90 * time.Second) // A Hello and a Null-Register fail.
		collect(x.Network, x.first)

		x.first.SendError = errors.New("no Register arrives")
		x.source.Stream(x.Group(4))
		x.first.Plane.Capacity = 9
		x.Advance(10 * time.Second)
		collect(x.Network, x.first)
		x.first.SendError = nil

		x.first.Stop()
		x.first.Driver = brokenDriver{x.first.Plane}
		x.first.Start()
		collect(x.Network, x.first)

		n := pimtest.New(t, family)
		r := n.Router("r")
		n.LAN("a", r)
		r.Default, r.ACLs = `"bidir": {}`, n.ACL("acl", only(n.Group(1)))
		r.Family = `"bidir": {}, "rp": {"bsr": {"bsr-candidate": {"interface": "lo", "hash-mask-length": 8},
			"rp-candidate": {"interface": [{"name": "lo", "policy-name": "acl", "mode": "rp-bidir"}]}}}`
		n.Start()
		n.Advance(10 * time.Second)
		collect(n, r)

		lan := n.LAN("unnumbered", r)
		r.ChangeLink(lan, func(link *kernel.Link) { link.Addresses = link.Addresses[1:] })
		r.Apply()
		twin := lan.Peer(r.Number)
		twin.Address = [...]netip.Addr{kernel.IPv4: r.Loopback, kernel.IPv6: twin.Address}[family]
		twin.SayHello()
		collect(n, r)
	}
	for _, path := range modelNodes(true) {
		if !reported[path] {
			t.Errorf("%s is not reported", path)
		}
	}
}

func TestPlaneThatCannotBeOpenedIsReportedAndTriedAgain(t *testing.T) {
	x := newTriangle(pimtest.New(t, kernel.IPv4))
	x.last.Driver = brokenDriver{x.last.Plane}
	x.Start()
	x.receivers.Join(x.group)
	x.Require(x.last.Status(), "status/error="+forward.ErrFull.Error())
	x.Require(x.last.Interface(x.down), "down-reason=kernel-error")
	x.last.Driver = x.last.Plane
	x.Advance(2 * time.Second)
	x.Require(x.last.Status(), "status/error=")
	x.source.Stream(x.group.Group).RequireFlowing(x.receivers)
}
