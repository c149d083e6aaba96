// Package modetest surrounds one router with scripted neighbours, so that a test can walk a mode's
// state tables in virtual time.
//
//	Far ── 1 ──┐ up            lan ┌── any peers
//	           └──── router (5) ───┤
//	                          stub └── any peers
//
// A router is named by its number, which is the last byte of its addresses.
package modetest

import (
	"bytes"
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
	"mcastd/models/state"
	"mcastd/protocols/exchange"
	"mcastd/protocols/limits"
	"mcastd/protocols/loop/virtual"
	"mcastd/protocols/pim/base"
)

// The router's links.
const (
	Up kernel.LinkIndex = 1 + iota
	LAN
	Stub
)

// Self is the router's number, and Cost that of its first route to Far.
const (
	Self = 5
	Cost = 20
)

const preference = 110

var names = [...]string{Up: "up", LAN: "lan", Stub: "stub"}

// Rig is the router and its world. Its methods return once the router is at rest.
type Rig struct {
	T      testing.TB
	Family kernel.Family
	Clock  *virtual.Clock
	Host   *kerneltest.Host
	Plane  *memory.Driver
	Store  *state.Store
	Router *base.Router
	Log    bytes.Buffer
	// Level is the least that reaches Log.
	Level  slog.LevelVar
	Events []state.Event
	// Config and Limits are used by Start, and Mapping for every group.
	Config  base.Config
	Limits  limits.Limits
	Mapping base.Mapping
	// Far is an address beyond router 1, for a source or an RP. Group is the group under test.
	Far, Group netip.Addr
	// OnSend, if set, sees each message at the moment at which it leaves.
	OnSend func(Sent)

	sent   []Sent
	script []scheduled
}

// New returns a rig whose links run dense mode and BIDIR, and whose router has yet to be started.
func New(t testing.TB, family kernel.Family, kind base.Kind) *Rig {
	t.Helper()
	r := &Rig{
		T: t, Family: family, Clock: virtual.NewClock(1), Host: kerneltest.NewHost(), Limits: limits.Default(),
		Config: base.Config{Enabled: true, Interfaces: map[string]base.LinkConfig{}},
		Group:  netip.MustParseAddr([...]string{"239.1.1.1", "ff0e::1"}[family]),
	}
	r.Far, r.Mapping.Kind, r.Plane = r.Address(9, 9), kind, memory.New(r.Clock.Now)
	if kind == base.Bidir {
		r.Mapping.RP = r.Far
	}
	r.Host.Transmit = r.record
	for link := Up; link <= Stub; link++ {
		r.SetLink(link, true)
		config := base.DefaultLinkConfig()
		config.Dense, config.Bidir = true, true
		r.Config.Interfaces[names[link]] = config
	}
	r.Route(Up, 1, Cost)
	return r
}

// Start makes a new router, as a new process would, and lets attach add its modes.
func (r *Rig) Start(attach func(*base.Router)) {
	r.Store = state.NewStore()
	r.Store.OnEvent(func(event state.Event) { r.Events = append(r.Events, event) })
	r.Router = base.New(r.Clock.NewLoop(), base.Env{
		Family: r.Family, Links: r.Host, Routes: r.Host, Sockets: r.Host, Driver: r.Plane,
		Store: r.Store, Log: slog.New(slog.NewTextHandler(&r.Log, &slog.HandlerOptions{Level: &r.Level})), Limits: r.Limits,
	}, func(netip.Addr) base.Mapping { return r.Mapping })
	attach(r.Router)
	r.Do(func() { r.Router.Apply(r.Config) })
}

// Do runs work in a turn of the router.
func (r *Rig) Do(work func()) {
	r.Router.Loop.Call(work)
	r.Clock.Settle()
}

// Configure changes the configuration of a link.
func (r *Rig) Configure(link kernel.LinkIndex, change func(*base.LinkConfig)) {
	config := r.Config.Interfaces[names[link]]
	change(&config)
	r.Config.Interfaces[names[link]] = config
	r.Do(func() { r.Router.Apply(r.Config) })
}

// Address is the routable address of a host or a router on a link.
func (r *Rig) Address(link kernel.LinkIndex, number int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf([...]string{"10.0.%d.%d", "2001:db8:%d::%x"}[r.Family], link, number))
}

// Primary is the address that a router's messages come from.
func (r *Rig) Primary(link kernel.LinkIndex, number int) netip.Addr {
	if r.Family == kernel.IPv4 {
		return r.Address(link, number)
	}
	return netip.MustParseAddr(fmt.Sprintf("fe80::%x", number))
}

// Subnet is the prefix around an address.
func Subnet(address netip.Addr) netip.Prefix {
	return netip.PrefixFrom(address, min(64, address.BitLen()-8)).Masked()
}

// SetLink brings a link up or down.
func (r *Rig) SetLink(index kernel.LinkIndex, up bool) {
	own := r.Address(index, Self)
	link := kerneltest.Ethernet(index, names[index], fmt.Sprintf("%v/%d", own, Subnet(own).Bits()), "fe80::5/64")
	link.Up = up
	r.Host.SetLink(link)
	r.Clock.Settle()
}

// Route leads to Far through a router, or with the number 0 puts Far on the link itself.
func (r *Rig) Route(link kernel.LinkIndex, via int, cost uint32) {
	hop := kernel.NextHop{Link: link, Weight: 1}
	if via != 0 {
		hop.Gateway = r.Primary(link, via)
	}
	r.Host.SetRoute(kernel.Route{Prefix: Subnet(r.Far), Preference: preference, Metric: cost, NextHops: []kernel.NextHop{hop}})
	r.Clock.Settle()
}

// Unroute removes the route to Far.
func (r *Rig) Unroute() {
	r.Host.RemoveRoute(Subnet(r.Far))
	r.Clock.Settle()
}

// Member tells what the hosts of a link want of a source, or with an invalid one of the group.
func (r *Rig) Member(link kernel.LinkIndex, source netip.Addr, interest exchange.Interest) {
	r.Router.SetMembership(exchange.Membership{Link: link, Flow: forward.Flow{Source: source, Group: r.Group}}, interest)
	r.Clock.Settle()
}

// Join makes a link's hosts members of the group.
func (r *Rig) Join(link kernel.LinkIndex) { r.Member(link, netip.Addr{}, exchange.Include) }

// Leave undoes Join.
func (r *Rig) Leave(link kernel.LinkIndex) { r.Member(link, netip.Addr{}, exchange.NoInterest) }

// Data lets a packet from Far arrive, and returns the names of the links by which it leaves.
func (r *Rig) Data(link kernel.LinkIndex) string { return r.DataFrom(link, r.Far, 64) }

// DataFrom is Data with any source and TTL.
func (r *Rig) DataFrom(link kernel.LinkIndex, source netip.Addr, ttl uint8) string {
	copies := r.Plane.Inject(link, datagram.UDP(forward.Flow{Source: source, Group: r.Group}, ttl, nil))
	r.Clock.Settle()
	var out []string
	for _, left := range append(copies, r.Plane.TakeSent()...) {
		out = append(out, names[left.Link])
	}
	return strings.Join(out, " ")
}

// Forwards checks by which links a packet leaves.
func (r *Rig) Forwards(link kernel.LinkIndex, want string) {
	r.T.Helper()
	if got := r.Data(link); got != want {
		r.T.Fatalf("a packet from %s left by %q, want %q", names[link], got, want)
	}
}

// Wait lets time pass.
func (r *Rig) Wait(span time.Duration) { r.Clock.Advance(span) }

// ExpectNoRoutes checks that neither the store nor the plane has any.
func (r *Rig) ExpectNoRoutes() {
	r.T.Helper()
	rows := slices.Collect(r.Store.All(r.Clock.Now()))
	published := slices.ContainsFunc(rows, func(row state.Rendered) bool { return strings.Contains(row.Path, "topology-tree-info") })
	if entries := r.Plane.Entries(r.Family); published || len(entries) > 0 {
		r.T.Fatalf("routes are left: in the store %v, in the plane %v", published, entries)
	}
}

// ExpectStopLeavesNothing stops the router, and checks that no timer or tracked route outlives it.
func (r *Rig) ExpectStopLeavesNothing() {
	r.T.Helper()
	r.Do(r.Router.Stop)
	r.ExpectNoRoutes()
	if timers, tracked := r.Router.Loop.RunningTimers(), r.Host.Tracked(); timers+tracked > 0 {
		r.T.Fatalf("%d timers and %d tracked routes are left", timers, tracked)
	}
}
