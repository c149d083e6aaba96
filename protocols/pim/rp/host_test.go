package rp_test

import (
	"testing"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
	"mcastd/protocols/pim/rp"
)

func TestCandidateKeepsItsAddressWhenANewOneIsListedFirst(t *testing.T) {
	w := newWorld(t, kernel.IPv6, rp.Config{})
	w.announce()
	w.apply(rp.Config{Candidates: []rp.CandidateRP{{Identity: rp.Identity{Link: "lo"}, Mode: rp.Sparse}}})
	w.expect(w.advertised(), "to 2001:db8:9::1: {2001:db8:ff::5 150 0} ff00::/8")
	w.setLink(kerneltest.Ethernet(loopback, "lo", "2001:db8:ff::6/128", "2001:db8:ff::5/128"))
	w.expect(w.advertised())
}

func TestCandidateOnAnUnnumberedLinkBorrowsAndSkipsALinkLocalAddress(t *testing.T) {
	w := newWorld(t, kernel.IPv4, rp.Config{})
	lo, core := kerneltest.Ethernet(loopback, "lo", "10.255.0.5/32"), kerneltest.Ethernet(upstream, "up", "169.254.7.7/16")
	lo.Loopback, core.AltNames = true, []string{"core"}
	w.setLink(lo)
	w.setLink(core)
	w.announce()
	w.apply(rp.Config{Candidates: []rp.CandidateRP{{Identity: rp.Identity{Link: "core"}, Mode: rp.Sparse}}})
	w.expect(w.advertised(), "to 10.9.0.1: {10.255.0.5 150 0} 224.0.0.0/4")
}
