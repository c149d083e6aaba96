package protocols_test

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/kernel/forward/memory"
	"mcastd/kernel/kerneltest"
	"mcastd/models"
	"mcastd/models/state"
	"mcastd/models/state/statetest"
	"mcastd/protocols"
	"mcastd/protocols/limits"
	"mcastd/protocols/loop/virtual"
)

// The rig's links. Link n is called en, and has the subnet 10.0.n.0/24 or 2001:db8:n::/64.
const e1, e2, e3, e4 kernel.LinkIndex = 1, 2, 3, 4

// rig is one whole router in virtual time, on the memory plane.
type rig struct {
	t      *testing.T
	family kernel.Family
	clock  *virtual.Clock
	host   *kerneltest.Host
	plane  *memory.Driver
	limits limits.Limits
	log    strings.Builder

	// routes, pim and members are the JSON of static routes, of PIM's container and of IGMP or MLD
	// interfaces. multicast holds further members of /routing/multicast.
	routes, members []string
	pim, multicast  string

	router *protocols.Router
	store  *state.Store
	opened []forward.Plane
	number uint32
	// copies has the links by which each numbered packet has left.
	copies map[uint32][]kernel.LinkIndex
}

func bothFamilies(t *testing.T, test func(*testing.T, *rig)) {
	t.Helper()
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) { test(t, newRig(t, family)) })
	}
}

func newRig(t *testing.T, family kernel.Family) *rig {
	t.Helper()
	r := &rig{
		t: t, family: family, clock: virtual.NewClock(1), host: kerneltest.NewHost(), limits: limits.Default(),
		copies: map[uint32][]kernel.LinkIndex{},
	}
	r.plane = memory.New(r.clock.Now)
	r.plane.Transmit = func(link kernel.LinkIndex, packet []byte) {
		number := binary.BigEndian.Uint32(packet[len(packet)-4:])
		r.copies[number] = append(r.copies[number], link)
	}
	for _, index := range []kernel.LinkIndex{e1, e2, e3, e4} {
		r.host.SetLink(ethernet(index))
	}
	return r
}

func ethernet(index kernel.LinkIndex) kernel.Link {
	return kerneltest.Ethernet(index, fmt.Sprint("e", index),
		fmt.Sprintf("10.0.%d.1/24", index), fmt.Sprintf("2001:db8:%d::1/64", index), "fe80::1/64")
}

func (r *rig) pick(ipv4, ipv6 string) string { return [...]string{ipv4, ipv6}[r.family] }

// flow is that of a host on a link to an any-source group.
func (r *rig) flow(link kernel.LinkIndex, host, group int) forward.Flow {
	return forward.Flow{
		Source: netip.MustParseAddr(fmt.Sprintf(r.pick("10.0.%d.%d", "2001:db8:%d::%d"), link, host)),
		Group:  netip.MustParseAddr(fmt.Sprintf(r.pick("239.1.1.%d", "ff0e::1:%d"), group)),
	}
}

// groups is a range that holds the groups of all flows.
func (r *rig) groups() string { return r.pick("239.1.0.0/16", "ff0e::/64") }

// route adds a static route. An empty source is any.
func (r *rig) route(name, source, group string, in kernel.LinkIndex, out ...kernel.LinkIndex) {
	names := []string{}
	for _, link := range out {
		names = append(names, fmt.Sprintf(`"e%d"`, link))
	}
	if source != "" {
		source = fmt.Sprintf(`"source": %q, `, source)
	}
	r.routes = append(r.routes, fmt.Sprintf(`{"name": %q, %s"group": %q, "incoming-interface": "e%d", "outgoing-interface": [%s]}`,
		name, source, group, in, strings.Join(names, ", ")))
}

// exact adds a static route for one flow.
func (r *rig) exact(name string, flow forward.Flow, in kernel.LinkIndex, out ...kernel.LinkIndex) {
	r.route(name, flow.Source.String(), flow.Group.String(), in, out...)
}

// runPIM enables a mode, sm, dm or bidir, on links. The router's address on e4 is the RP.
func (r *rig) runPIM(mode, global string, links ...kernel.LinkIndex) {
	container := fmt.Sprintf(`"ietf-pim-%[1]s:%[1]s": {}`, mode)
	key := fmt.Sprintf(`"address-family": "ietf-routing:%v"`, r.family)
	family := key + ", " + container
	if mode != "dm" {
		rp := r.flow(e4, map[string]int{"sm": 1, "bidir": 9}[mode], 0).Source
		family += fmt.Sprintf(`, "ietf-pim-rp:rp": {"static-rp": {"%v-rp": [{"rp-address": "%v", %s}]}}`, r.family, rp, container)
	}
	var interfaces []string
	for _, link := range links {
		interfaces = append(interfaces, fmt.Sprintf(`{"name": "e%d", "address-family": [{%s, %s}]}`, link, key, container))
	}
	r.pim = fmt.Sprintf(`%s "address-family": [{%s}], "interfaces": {"interface": [%s]}`, global, family, strings.Join(interfaces, ", "))
}

// member gives a link a permanent receiver of a flow, or with an invalid source of a group.
func (r *rig) member(link kernel.LinkIndex, flow forward.Flow) {
	source := "*"
	if flow.Source.IsValid() {
		source = flow.Source.String()
	}
	r.members = append(r.members, fmt.Sprintf(`{"interface-name": "e%d", "version": %s, "static-group": [{"group-addr": "%v", "source-addr": %q}]}`,
		link, r.pick("3", "2"), flow.Group, source))
}

func (r *rig) config() *models.Root {
	r.t.Helper()
	others := fmt.Sprintf(`"control-plane-protocol": [{"type": "ietf-igmp-mld:%[1]s", "name": "main", "ietf-igmp-mld:%[1]s":
		{"interfaces": {"interface": [%s]}}}]`, r.pick("igmp", "mld"), strings.Join(r.members, ", "))
	if r.pim != "" {
		others += `, "ietf-pim-base:pim": {` + r.pim + `}`
	}
	return statetest.Config(r.t, fmt.Sprintf(`{"ietf-routing:routing": {"control-plane-protocols": {%s},
		"mcastd-multicast:multicast": {%s "static-routes": {"route": [%s]}}}}`, others, r.multicast, strings.Join(r.routes, ", ")))
}

// Open implements forward.Driver, and records what the kernel would free at the death of the process.
func (r *rig) Open(family kernel.Family, report func(forward.Report)) (forward.Plane, error) {
	plane, err := r.plane.Open(family, report)
	if err == nil {
		r.opened = append(r.opened, plane)
	}
	return plane, err
}

func (r *rig) CheckLinks(count int) error { return r.plane.CheckLinks(count) }

func (r *rig) launch() {
	r.store = state.NewStore()
	r.router = protocols.New(protocols.Env{
		Links: r.host, Routes: r.host, Sockets: r.host, Plane: r, Store: r.store,
		Log: slog.New(slog.NewTextHandler(&r.log, nil)), Limits: r.limits, NewLoop: r.clock.NewLoop,
	})
}

// apply puts the configuration into effect, in a new process if there is none.
func (r *rig) apply() {
	r.t.Helper()
	if r.router == nil {
		r.launch()
	}
	commit, err := r.router.Prepare(r.config())
	if err != nil {
		r.t.Fatal(err)
	}
	commit()
	r.clock.Settle()
}

func (r *rig) stop() {
	r.router.Stop()
	r.kill()
}

func (r *rig) kill() {
	for _, l := range r.router.Loops() {
		r.clock.Remove(l.Loop)
	}
	for _, plane := range r.opened {
		if err := plane.Release(); err != nil {
			r.t.Fatal(err)
		}
	}
	r.router, r.opened = nil, nil
}

// expect sends one packet, and fails unless it leaves once by each of the links and by no other.
func (r *rig) expect(flow forward.Flow, in kernel.LinkIndex, out ...kernel.LinkIndex) {
	r.t.Helper()
	if got := r.send(flow, in, 64); !slices.Equal(got, out) {
		r.t.Fatalf("packet %d of %v came by e%d and left by %v, want %v", r.number, flow, in, got, out)
	}
}

func (r *rig) send(flow forward.Flow, in kernel.LinkIndex, ttl uint8) []kernel.LinkIndex {
	r.number++
	r.plane.Inject(in, datagram.UDP(flow, ttl, binary.BigEndian.AppendUint32(nil, r.number)))
	r.clock.Settle()
	return slices.Sorted(slices.Values(r.copies[r.number]))
}

// keepSending is expect every half second for a time.
func (r *rig) keepSending(span time.Duration, flow forward.Flow, in kernel.LinkIndex, out ...kernel.LinkIndex) {
	r.t.Helper()
	const pause = 500 * time.Millisecond
	for range span / pause {
		r.expect(flow, in, out...)
		r.clock.Advance(pause)
	}
}

func (r *rig) entries() int { return len(r.plane.Entries(r.family)) }

// row returns the state that has the keys and the type T, or nil.
func row[T any](r *rig, keys ...string) *T {
	for rendered := range r.store.All(r.clock.Now()) {
		if node, ok := any(rendered.Node).(*T); ok && slices.Equal(rendered.Keys, keys) {
			return node
		}
	}
	return nil
}

func (r *rig) flowRow(route string, flow forward.Flow) *models.StaticRoutesRouteFlow {
	return row[models.StaticRoutesRouteFlow](r, route, flow.Group.String(), flow.Source.String())
}
