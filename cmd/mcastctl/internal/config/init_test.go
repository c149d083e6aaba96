package config

import (
	"net"
	"strings"
	"testing"
)

func TestStarterIsValidWithNoWarning(t *testing.T) {
	link := func(name string, flags net.Flags, addresses ...string) hostLink {
		l := hostLink{Interface: net.Interface{Name: name, Flags: flags}}
		for _, address := range addresses {
			l.addresses = append(l.addresses, &net.IPNet{IP: net.ParseIP(address)})
		}
		return l
	}
	const up = net.FlagUp | net.FlagMulticast
	lo, bare := link("lo", up|net.FlagLoopback, "10.255.0.1"), link("bare0", up, "fe80::1")
	text, err := starter([]hostLink{
		lo, bare, link("down0", net.FlagMulticast, "10.0.3.1"), link("eth1", up, "10.0.1.1", "2001:db8::2"),
		link("null", up, "2001:db8:1::1"), link(`a#,"}`, net.FlagUp|net.FlagPointToPoint, "10.0.2.1"),
	})
	if err != nil || strings.Contains(text, "bare0") || strings.Contains(text, "down0") || strings.Contains(text, `"lo"`) ||
		!strings.Contains(text, "{name: eth1, type: ethernetCsmacd, ipv4: {}, ipv6: {}}") || !strings.Contains(text, "type: tunnel, ipv4: {}}") {
		t.Errorf("got %v:\n%s", err, text)
	}
	unaddressed, _ := starter([]hostLink{lo, bare})
	for _, source := range []string{text, strings.ReplaceAll(text, "# rp:", "rp:"), unaddressed} {
		if v := verdictOf(t, source); len(v.Errors)+len(v.Warnings) > 0 {
			t.Errorf("%s\ngives %+v", source, v)
		}
	}
	if _, err := starter([]hostLink{lo}); err == nil {
		t.Error("a host with only lo got a starter")
	}
}

func TestInitOverwritesNothing(t *testing.T) {
	path := saved(t, "mine")
	if err := create(path, "other"); err == nil || contentOf(t, path) != "mine" {
		t.Errorf("got %v, and the file holds %q", err, contentOf(t, path))
	}
}
