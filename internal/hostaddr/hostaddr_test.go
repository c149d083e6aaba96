package hostaddr

import (
	"net/netip"
	"strings"
	"testing"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
)

// link takes addresses as ip(8) shows them: "169.254.7.7/16 link", "10.0.0.2/24 secondary".
func link(index kernel.LinkIndex, name string, addresses ...string) *kernel.Link {
	l := kerneltest.Ethernet(index, name)
	l.Loopback = name == "lo"
	for _, text := range addresses {
		text, flag, _ := strings.Cut(text, " ")
		prefix := netip.MustParsePrefix(text)
		l.Addresses = append(l.Addresses, kernel.Address{
			Local: prefix.Addr(), Subnet: prefix.Masked(), Secondary: flag == "secondary", Deprecated: flag == "deprecated",
			Scope: map[string]kernel.Scope{"link": kernel.LinkScope, "host": kernel.HostScope}[flag],
		})
	}
	return &l
}

func address(text string) netip.Addr {
	parsed, _ := netip.ParseAddr(text)
	return parsed
}

type scene struct {
	name          string
	own, loopback string
	routerID      string
	current, want string
	// These are for Source.
	near            string
	borrow, anycast bool
}

// build gives a host on which 10.255.0.1 is anycast and 10.255.0.2 is an RP's address.
func (s scene) build() (*Host, *kernel.Link, kernel.Family) {
	split := func(list string) []string { return strings.FieldsFunc(list, func(r rune) bool { return r == ',' }) }
	h := NewHost()
	h.Policy = Policy{RouterID: address(s.routerID), Anycast: []netip.Addr{address("10.255.0.1")}, RPs: []netip.Addr{address("10.255.0.2")}}
	h.Set(1, link(1, "lo", append([]string{"127.0.0.1/8 host"}, split(s.loopback)...)...))
	h.Set(2, link(2, "e1", split(s.own)...))
	if strings.Contains(s.own, ":") && !strings.Contains(s.want, ".") {
		return h, h.Link(2), kernel.IPv6
	}
	return h, h.Link(2), kernel.IPv4
}

func TestSourceOfHellos(t *testing.T) {
	for _, s := range []scene{
		{name: "the first of equals", own: "10.0.2.1/24,10.0.1.1/24", want: "10.0.2.1"},
		{name: "not host scope", own: "10.9.9.9/24 host,10.0.1.1/24", want: "10.0.1.1"},
		{name: "not link scope", own: "169.254.7.7/16 link,10.0.1.1/24", want: "10.0.1.1"},
		{name: "not self-assigned", own: "169.254.7.7/16,10.0.1.1/24", want: "10.0.1.1"},
		{name: "a link numbered from 169.254", own: "169.254.0.1/30,10.0.1.1/24", want: "169.254.0.1"},
		{name: "a subnet before a service address", own: "10.9.9.9/32,169.254.0.1/30 link", want: "169.254.0.1"},
		{name: "not anycast", own: "10.255.0.1/24,10.255.0.7/24 secondary", want: "10.255.0.7"},
		{name: "anycast rather than borrowed", own: "10.255.0.1/24", loopback: "10.1.1.1/32", want: "10.255.0.1"},
		{name: "the one in use stays", own: "10.0.1.1/24,10.9.9.9/32", current: "10.9.9.9", want: "10.9.9.9"},
		{name: "a new link-local is listed first", own: "fe80::2/64 link,fe80::1/64 link", current: "fe80::1", want: "fe80::1"},
		{name: "link-local in IPv6", own: "fd00::1/64,fe80::1/64 link", want: "fe80::1"},
		{name: "IPv6 borrows nothing", own: "fd00::1/64", loopback: "fd01::1/128"},
		{name: "borrowed", own: "fe80::1/64 link", loopback: "10.1.1.1/32", want: "10.1.1.1"},
		{name: "nothing to borrow", loopback: "10.9.9.9/32 host,169.254.1.1/32"},
		{name: "RP addresses are borrowed last", loopback: "10.255.0.1/32,10.255.0.2/32,10.1.1.1/32", want: "10.1.1.1"},
		{name: "the borrowed one stays", loopback: "10.1.1.1/32,10.1.1.2/32", current: "10.1.1.2", want: "10.1.1.2"},
		{name: "the router-id", loopback: "10.1.1.1/32,10.1.1.2/32", routerID: "10.1.1.2", current: "10.1.1.1", want: "10.1.1.2"},
		{name: "a router-id that is no address", loopback: "10.1.1.1/32", routerID: "0.0.0.7", want: "10.1.1.1"},
		{name: "its own before a borrowed one", own: "10.0.1.1/24", loopback: "10.1.1.1/32", current: "10.1.1.1", want: "10.0.1.1"},
	} {
		h, e1, family := s.build()
		if got := h.OnLink(e1, family, address(s.current)); got != address(s.want) {
			t.Errorf("%s: got %v, want %q", s.name, got, s.want)
		}
	}
}

func TestSourceForDistantRouters(t *testing.T) {
	for _, s := range []scene{
		{name: "the first of equals", own: "10.0.2.1/24,10.0.1.1/24", routerID: "10.0.1.1", want: "10.0.2.1"},
		{name: "the source's subnet", own: "10.0.2.1/24,10.0.1.1/24", near: "10.0.1.9", want: "10.0.1.1"},
		{name: "not link scope", own: "169.254.7.7/16 link,10.0.1.1/24", want: "10.0.1.1"},
		{name: "borrowed before link scope", own: "169.254.0.1/30", loopback: "10.1.1.1/32", borrow: true, want: "10.1.1.1"},
		{name: "link scope for a peer on the link", own: "169.254.0.1/30", near: "169.254.0.2", loopback: "10.1.1.1/32", borrow: true, want: "169.254.0.1"},
		{name: "not anycast", own: "10.255.0.1/32,10.1.1.1/32,10.1.1.2/32", routerID: "10.1.1.2", current: "10.255.0.1", want: "10.1.1.2"},
		{name: "anycast for an RP", own: "10.255.0.1/32 deprecated,10.1.1.1/32", anycast: true, want: "10.255.0.1"},
		{name: "an RP address that is not known to be anycast", own: "10.255.0.2/32,10.1.1.1/32", want: "10.255.0.2"},
		{name: "borrowed before anycast", own: "10.255.0.1/24", loopback: "10.1.1.1/32", borrow: true, want: "10.1.1.1"},
		{name: "not temporary or deprecated", own: "fd00::3/64 secondary,fd00::2/64 deprecated,fd00::1/64", want: "fd00::1"},
		{name: "a new IPv6 address is listed first", own: "fd00::2/64,fd00::1/64", current: "fd00::1", want: "fd00::1"},
		{name: "never IPv6 link-local", own: "fe80::1/64 link", loopback: "fd01::1/128"},
		{name: "IPv6 borrows", own: "fe80::1/64 link", loopback: "fd01::1/128", borrow: true, want: "fd01::1"},
	} {
		h, e1, family := s.build()
		got := h.Source(Request{
			Family: family, Links: []*kernel.Link{nil, e1}, Near: address(s.near), Borrow: s.borrow, Anycast: s.anycast, Current: address(s.current),
		})
		if got != address(s.want) {
			t.Errorf("%s: got %v, want %q", s.name, got, s.want)
		}
	}
}

func TestNothingIsBorrowedFromAnotherVRF(t *testing.T) {
	h, _, _ := scene{loopback: "10.1.1.1/32", routerID: "10.1.1.1"}.build()
	inside, device := link(3, "e2"), link(4, "red", "10.2.2.2/32")
	inside.VRF, device.VRF, device.Kind = 10, 10, kernel.VRFDevice
	h.Set(3, inside)
	if got := h.OnLink(inside, kernel.IPv4, netip.Addr{}); got.IsValid() {
		t.Errorf("borrowed %v from the default VRF", got)
	}
	h.Set(4, device)
	if got := h.OnLink(inside, kernel.IPv4, netip.Addr{}); got != address("10.2.2.2") {
		t.Errorf("got %v, want the VRF device's address", got)
	}
}

func TestNameGoesToTheLinkThatTookIt(t *testing.T) {
	h, first, second := NewHost(), link(2, "e1"), link(3, "e2")
	first.AltNames, second.AltNames = []string{"viewers"}, []string{"viewers"}
	h.Set(2, first)
	h.Set(3, second) // A mailbox may deliver the two changes in this order.
	h.Set(2, link(2, "e1"))
	if got := h.Named("viewers"); got != second {
		t.Errorf("got %+v, want e2", got)
	}
}
