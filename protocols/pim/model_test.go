package pim_test

import (
	"errors"
	"net/netip"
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
		x.first.Driver = hinderedDriver{x.first.Plane}
		x.first.Start()
		collect(x.Network, x.first)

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
