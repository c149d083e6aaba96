package interfaces_test

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"mcastd/internal/need"
	"mcastd/kernel/netlab"
	lab "mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
	"mcastd/models"
)

const numbered = "'ipv4':{'address':[{'ip':'10.0.1.1','prefix-length':24}]},'ipv6':{'address':[{'ip':'fd01::1','prefix-length':64}]}"

func TestDefaultsOfTheModelChangeNothing(t *testing.T) {
	r := newRouter(t)
	lab.Must(t, r.Forward(), r.SetDown("eth0"), r.Sysctl("net/ipv6/conf/eth0/disable_ipv6", "1"))
	r.apply("'name':'eth0','ipv4':{},'ipv6':{}")
	r.awaitKernel("eth0", "false 1500 [10.0.0.9/24]")
	if got := r.sysctl("net/ipv4/conf/eth0/forwarding") + r.sysctl("net/ipv6/conf/eth0/disable_ipv6"); got != "11" {
		t.Errorf("the sysctls are %s", got)
	}
}

func TestDeletingASettingUndoesIt(t *testing.T) {
	r := newRouter(t)
	sysctls := func() string {
		return r.sysctl("net/ipv4/conf/eth0/forwarding") + r.sysctl("net/ipv6/conf/eth0/disable_ipv6")
	}
	r.apply("'name':'eth0','ipv4':{'mtu':2000}")
	r.apply("'name':'eth0','enabled':false,'ipv4':{'mtu':1000,'forwarding':true},'ipv6':{'enabled':false}")
	r.awaitKernel("eth0", "false 1000 [10.0.0.9/24]")
	r.apply("'name':'eth0','enabled':false,'ipv4':{'mtu':9000,'forwarding':true},'ipv6':{'enabled':false}")
	r.awaitKernel("eth0", "false 9000 [10.0.0.9/24]")
	r.await("11", sysctls)
	r.apply()
	r.awaitKernel("eth0", "true 1500 [10.0.0.9/24]")
	r.await("00", sysctls)
}

func TestSettingsFollowTheNameFromLinkToLink(t *testing.T) {
	r := newRouter(t)
	const configured = "true 1500 [10.0.1.1/24 fd01::1/64]"
	r.apply("'name':'eth1','enabled':true," + numbered)
	for range 2 {
		r.awaitStatus("eth1", "up not-present")
		lab.Must(t, netlab.Connect(r.End("new"), r.peer.End("new")), r.SetDown("new"), r.Rename("new", "eth1"))
		r.awaitKernel("eth1", configured)
		r.awaitStatus("eth1", "up up")
		r.awaitStatus("new", "no entry")
		if got := r.state("eth1"); got.GetIfIndex() != int32(lab.Index(t, r.Namespace, "eth1")) || got.LastChange == nil {
			t.Errorf("the state is %+v", got)
		}
		lab.Must(t, r.SetDown("eth1"), r.Rename("eth1", "old"))
		r.awaitKernel("old", "false 1500 []")
		lab.Must(t, r.RemoveLink("old"))
	}
	r.apply()
	r.awaitStatus("eth1", "no entry")
}

func TestAddressesReturnButAnOperatorsShutdownStands(t *testing.T) {
	r := newRouter(t)
	lab.Must(t, r.Sysctl("net/ipv6/conf/all/keep_addr_on_down", "0"))
	r.apply("'name':'eth0','enabled':true," + numbered)
	lab.Must(t, r.SetDown("eth0"), r.RemoveAddress("eth0", "10.0.1.1/24"))
	r.awaitStatus("eth0", "down down")
	r.awaitKernel("eth0", "false 1500 [10.0.0.9/24 10.0.1.1/24 fd01::1/64]")
}

func TestOnlyOurAddressesAreRemovedAlsoAfterARestart(t *testing.T) {
	r := newRouter(t)
	lab.Must(t, r.Sysctl("net/ipv4/conf/all/promote_secondaries", "0"), r.Sysctl("net/ipv4/conf/eth0/promote_secondaries", "0"))
	r.apply("'name':'eth0','ipv4':{'address':[{'ip':'10.0.0.9','prefix-length':24},{'ip':'10.0.1.1','prefix-length':24}]}," +
		"'ipv6':{'address':[{'ip':'fd01::1','prefix-length':64}]}")
	lab.Must(t, r.AddAddress("eth0", "10.0.1.9/24")) // Linux ties it to ours.
	r.loop.Call(r.worker.Stop)
	if tree := r.tree(); tree.Interfaces != nil || tree.Routing != nil {
		t.Errorf("rows are left: %+v", tree)
	}
	r.start()
	r.awaitStatus("eth0", "up up")
	r.awaitKernel("eth0", "true 1500 [10.0.0.9/24 10.0.1.1/24 10.0.1.9/24 fd01::1/64]")
	r.apply()
	r.awaitKernel("eth0", "true 1500 [10.0.0.9/24 10.0.1.9/24]")
	if r.sysctl("net/ipv4/conf/eth0/promote_secondaries") != "0" {
		t.Error("promote_secondaries was left on")
	}
}

func TestRenumberingKeepsTheLinksRoutes(t *testing.T) {
	r := newRouter(t)
	r.apply("'name':'eth0'," + numbered)
	lab.Must(t, r.RemoveAddress("eth0", "10.0.0.9/24"), r.Route("10.9.0.0/16", "10.0.1.2"))
	r.apply("'name':'eth0'," + strings.NewReplacer("24", "25", "64", "80").Replace(numbered))
	r.awaitKernel("eth0", "true 1500 [10.0.1.1/25 fd01::1/80]")
	lab.Must(t, r.RemoveRoute(netlab.Route{To: "10.9.0.0/16"}))
}

func TestForwardingCarriesPacketsInBothFamilies(t *testing.T) {
	r := newRouter(t)
	far := lab.Namespace(t)
	lab.Must(t, netlab.Connect(r.End("eth1", "10.0.1.1/24", "fd01::1/64"), far.End("eth0", "10.0.1.2/24", "fd01::2/64")),
		r.AddAddress("eth0", "fd00::9/64"), r.peer.AddAddress("eth0", "10.0.0.2/24", "fd00::2/64"),
		far.Route("0.0.0.0/0", "10.0.1.1"), far.Route("::/0", "fd01::1"),
		r.peer.Route("0.0.0.0/0", "10.0.0.9"), r.peer.Route("::/0", "fd00::9"))
	const forwarding = "'ipv4':{'forwarding':true},'ipv6':{'forwarding':true}"
	r.apply("'name':'eth0',"+forwarding, "'name':'eth1',"+forwarding)
	for _, address := range []string{"10.0.1.2:80", "[fd01::2]:80"} {
		var listener net.Listener
		lab.Must(t, far.Do(func() (err error) { listener, err = net.Listen("tcp", address); return err }))
		conn, err := r.peer.Dial(lab.Context(t), "tcp", address)
		lab.Must(t, err)
		lab.Must(t, conn.Close(), listener.Close())
	}
	r.await("true true", func() string {
		node := r.state("eth1")
		return fmt.Sprint(node.GetIpv4().GetForwarding(), node.GetIpv6().GetForwarding())
	})
	if r.sysctl("net/ipv6/conf/lo/forwarding") != "0" {
		t.Error("another link became a router's")
	}
}

func TestRefusalIsLoggedOnceAndHoldsUpNothingElse(t *testing.T) {
	r := newRouter(t)
	r.apply("'name':'eth0','ipv6':{'mtu':70000,'address':[{'ip':'fd01::1','prefix-length':64}]}")
	r.awaitKernel("eth0", "true 1500 [10.0.0.9/24 fd01::1/64]")
	lab.Must(t, r.peer.SetDown("eth0"))
	r.await("inaccessible", func() string { return r.state("eth0").GetIpv6().GetAddress("fd01::1").GetStatus().String() })
	r.loop.Call(func() {
		if log := r.log.String(); strings.Count(log, "setting mtu to 70000") != 1 || !strings.Contains(log, "device maximum") {
			t.Errorf("the log is %q", log)
		}
	})
	r.loop.Call(func() {
		if r.worker.Stop(); r.loop.RunningTimers() != 0 {
			t.Error("a timer is left")
		}
	})
}

func TestStateShowsWhatTheKernelHas(t *testing.T) {
	r := newRouter(t)
	r.apply("'name':'eth0'", "'name':'missing'")
	if r.state("eth0").LastChange != nil {
		t.Error("a state from before the start has a last-change")
	}
	lab.Must(t, r.AddBridge("br\xff", netlab.Flood), r.SetMTU("eth0", 1400), r.peer.AddAddress("eth0", "fd00::9/64"),
		r.Sysctl("net/ipv6/conf/eth0/accept_dad", "1"), r.Sysctl("net/ipv6/conf/eth0/router_solicitation_delay", "0"),
		r.Sysctl("net/ipv4/conf/eth0/forwarding", "1"))
	r.apply("'name':'eth0','ipv6':{'address':[{'ip':'fd00::9','prefix-length':64}]}", "'name':'missing'")
	link, err := r.Netlink().LinkByName("eth0")
	lab.Must(t, err)
	mac := link.Attrs().HardwareAddr
	linkLocal := netip.AddrFrom16([16]byte{0xfe, 0x80, 8: mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]})
	r.await(fmt.Sprintf("ethernetCsmacd %v 1400 1400 true false 24 static link-layer preferred duplicate", mac), func() string {
		node := r.state("eth0")
		ipv4, ipv6 := node.GetIpv4(), node.GetIpv6()
		own, automatic := ipv4.GetAddress("10.0.0.9"), ipv6.GetAddress(linkLocal.String())
		return strings.TrimSpace(fmt.Sprintln(node.Type, node.GetPhysAddress(), ipv4.GetMtu(), ipv6.GetMtu(), ipv4.GetForwarding(), ipv6.GetForwarding(),
			own.GetPrefixLength(), own.GetOrigin(), automatic.GetOrigin(), automatic.GetStatus(), ipv6.GetAddress("fd00::9").GetStatus()))
	})
	r.await("bridge", func() string { return r.state("escaped:br%FF").GetType().String() })
	if lo := r.state("lo"); lo.Type.String() != "softwareLoopback" || lo.OperStatus != models.InterfaceOperStatusUp || lo.Ipv4.GetMtu() != 65535 {
		t.Errorf("the loopback is %+v", lo)
	}
	if got := fmt.Sprint(r.tree().Routing.Interfaces.Interface); got != "[eth0]" {
		t.Errorf("the routing interfaces are %s", got)
	}
}

func TestCountersAreReadWhenAskedFor(t *testing.T) {
	r := newRouter(t)
	r.awaitStatus("eth0", "up up")
	sender, err := r.NewSender(traffic.Stream{Group: netip.MustParseAddr("239.1.1.1"), Link: "eth0", Size: 60_000})
	lab.Must(t, err)
	lab.Must(t, sender.Send(), sender.Close())
	if got := r.state("eth0").Statistics; got.GetOutOctets() < 60_000 || got.GetOutOctets() > 70_000 || got.GetInOctets() > 10_000 {
		t.Errorf("%d octets out and %d in", got.GetOutOctets(), got.GetInOctets())
	}
}

func TestEntryMayUseAnAlternativeName(t *testing.T) {
	const name = "viewers-on-the-second-floor"
	r := newRouter(t)
	property := func(verb string) {
		command := exec.Command(need.Tool(t, "ip"), "link", "property", verb, "dev", "eth0", "altname", name)
		lab.Must(t, r.Start(command))
		lab.Must(t, command.Wait())
	}
	lab.Must(t, r.SetDown("eth0")) // Linux then announces no new name.
	r.awaitStatus("eth0", "down down")
	entry := "'name':'" + name + "','enabled':true,'ipv4':{'address':[{'ip':'10.0.1.1','prefix-length':24}]}"
	r.apply(entry)
	r.awaitStatus(name, "up not-present")
	property("add")
	r.awaitKernel("eth0", "true 1500 [10.0.0.9/24 10.0.1.1/24]")
	r.awaitStatus(name, "up up")
	r.awaitStatus("eth0", "no entry")

	r.apply(entry, "'name':'eth0','enabled':true,'ipv4':{'mtu':1400}")
	r.awaitKernel("eth0", "true 1400 [10.0.0.9/24 10.0.1.1/24]")
	r.awaitStatus("eth0", "up up")
	property("del")
	r.awaitStatus(name, "up not-present")
	r.awaitKernel("eth0", "true 1400 [10.0.0.9/24]")
}
