package igmpmld_test

import (
	"testing"

	"mcastd/kernel"
	"mcastd/kernel/kerneltest"
)

func TestUnnumberedLinkQueriesFromTheLoopbacksAddress(t *testing.T) {
	r := newRouter(t, kernel.IPv4)
	r.setLink(kerneltest.Ethernet(eth0, "eth0"))
	r.start()
	r.expect(onEth0, "down-reason=no-address")
	lo := kerneltest.Ethernet(1, "lo", "127.0.0.1/8", "10.0.0.9/32")
	lo.Loopback = true
	r.setLink(lo)
	r.expect(onEth0, "oper-status=up querier=higher")
	if sent := r.host.TakeSent(); len(sent) != 1 || sent[0].Source != r.address("higher") {
		t.Errorf("sent %v, want one query from the loopback's address", sent)
	}
	r.hear("h1", "TO_EX G")

	r.onTell = func() { r.Error("the stream is disturbed") }
	r.setLink(r.link(eth0, "eth0", "self"))
	r.expect(onEth0, "querier=self groups-count=1")
}

func TestAddressThatIsListedFirstDoesNotReplaceTheOneInUse(t *testing.T) {
	inBoth(t, func(r *router) {
		r.start()
		r.host.TakeSent()
		r.setLink(kerneltest.Ethernet(eth0, "eth0", r.expand("$lower/$subnet"), r.expand("$self/$subnet")))
		r.expect(onEth0, "querier=self")
		r.expectQueries("")
	})
}

func TestLinkIsFoundByAnAlternativeNameAndServedOnce(t *testing.T) {
	inBoth(t, func(r *router) {
		link := r.link(eth0, "enp1s0", "self")
		link.AltNames = []string{"eth0"}
		r.setLink(link)
		r.start()
		r.hear("h1", "TO_EX G")
		r.expect(onEth0, "oper-status=up groups-count=1")

		r.host.RemoveLink(eth1)
		link.Name = "eth1"
		r.setLink(link)
		r.hear("h1", "TO_EX G")
		r.expect("interfaces/", "interface[eth0]/down-reason=duplicate-link interface[eth1]/groups-count=1")
	})
}
