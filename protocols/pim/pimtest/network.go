// Package pimtest runs PIM routers against each other, or against scripted neighbours, in virtual time
// on the memory plane.
//
// Routers, LANs, hosts and scripted peers are numbered. Number n on LAN l has the address 10.0.l.n, or
// 2001:db8:l::n and fe80::n; a router's loopback is 10.255.0.n or 2001:db8:ff::n. A router's link has
// the name and the number of its LAN. Unicast routes are the shortest paths.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. It serves mcastd's own tests.
package pimtest

import (
	"fmt"
	"math"
	"net/netip"
	"testing"
	"time"

	"mcastd/kernel"
	"mcastd/protocols/loop"
	"mcastd/protocols/loop/virtual"
)

// Network is a set of routers and LANs of one family.
type Network struct {
	Family kernel.Family
	Clock  *virtual.Clock
	// Log holds every PIM message that a router has sent, until a test clears it.
	Log []Sent

	t       testing.TB
	routers []*Router
	lans    []*LAN
	events  *loop.Queue[struct{}, event]
}

type event struct {
	delay time.Duration
	run   func()
}

// New returns an empty network.
func New(t testing.TB, family kernel.Family) *Network {
	t.Helper()
	return NewSeeded(t, family, 1)
}

// NewSeeded is New with other random delays.
func NewSeeded(t testing.TB, family kernel.Family, seed uint64) *Network {
	t.Helper()
	n := &Network{Family: family, Clock: virtual.NewClock(seed), t: t}
	wire := n.Clock.NewLoop()
	n.events = loop.NewQueue[struct{}](wire, math.MaxInt32, func(e event) {
		timer := new(loop.Timer)
		timer.Init(wire, e.run)
		timer.Start(e.delay)
	})
	return n
}

// BothFamilies runs a test on a network of each family.
func BothFamilies(t *testing.T, test func(*testing.T, *Network)) {
	t.Helper()
	for _, family := range kernel.Families {
		t.Run(family.String(), func(t *testing.T) { test(t, New(t, family)) })
	}
}

// After runs a function later, outside any router's turn.
func (n *Network) After(delay time.Duration, run func()) {
	n.events.Post(struct{}{}, event{delay, run})
}

// Advance moves the time on.
func (n *Network) Advance(span time.Duration) { n.Clock.Advance(span) }

// Start works out the routes, starts every router, and gives them a second to meet.
func (n *Network) Start() {
	n.t.Helper()
	n.Reroute()
	for _, r := range n.routers {
		r.Start()
	}
	n.Advance(time.Second)
}

func (n *Network) pick(ipv4, ipv6 string) string {
	if n.Family == kernel.IPv4 {
		return ipv4
	}
	return ipv6
}

// Address returns the routable address of a number on any LAN, which need not exist.
func (n *Network) Address(lan, number int) netip.Addr {
	if lan == loopbackLAN {
		return netip.MustParseAddr(fmt.Sprintf(n.pick("10.255.0.%d", "2001:db8:ff::%x"), number))
	}
	return netip.MustParseAddr(fmt.Sprintf(n.pick("10.0.%d.%d", "2001:db8:%x::%x"), lan, number))
}

// Subnet returns the prefix of any LAN.
func (n *Network) Subnet(lan int) netip.Prefix {
	if n.Family == kernel.IPv4 {
		return netip.PrefixFrom(n.Address(lan, 0), 24)
	}
	return netip.PrefixFrom(n.Address(lan, 0), 64)
}

// Group returns an any-source group, 239.1.x.y or ff0e::1:x.
func (n *Network) Group(number int) netip.Addr {
	return n.group("239.1.%d.%d", "ff0e::1:%02x%02x", number)
}

// SSMGroup returns a group of the default SSM range.
func (n *Network) SSMGroup(number int) netip.Addr {
	return n.group("232.1.%d.%d", "ff3e::8000:%02x%02x", number)
}

func (n *Network) group(ipv4, ipv6 string, number int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf(n.pick(ipv4, ipv6), number>>8, number&0xff))
}

// StaticRP returns the JSON that makes an address the sparse-mode RP of all groups, for Router.Family.
func (n *Network) StaticRP(address netip.Addr) string {
	return fmt.Sprintf(`"ietf-pim-rp:rp": {"static-rp": {"%v-rp": [{"rp-address": "%v", "ietf-pim-sm:sm": {}}]}}`, n.Family, address)
}

// UseRP gives every router a static RP, and nothing else in Router.Family.
func (n *Network) UseRP(address netip.Addr) {
	for _, r := range n.routers {
		r.Family = n.StaticRP(address)
	}
}

// ACL returns the JSON of an ACL that permits the groups, for Router.ACLs.
func (n *Network) ACL(name string, groups netip.Prefix) string {
	return fmt.Sprintf(`{"name": %q, "type": "%[2]v-acl-type", "aces": {"ace": [{"name": "groups",
		"matches": {"%[2]v": {"destination-%[2]v-network": "%[3]v"}}, "actions": {"forwarding": "accept"}}]}}`, name, n.Family, groups)
}
