//go:build guest

package forward_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/crypto/curve25519"
	"golang.org/x/sys/unix"

	"mcastd/internal/need"
	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/netlabtest"
	"mcastd/kernel/netlab/traffic"
)

// ipsec keys a tunnel for both families.
func ipsec(selector, near, far string) (commands []string) {
	for _, way := range []struct{ direction, from, to string }{{"out", near, far}, {"in", far, near}} {
		ends := "src " + way.from + " dst " + way.to + " proto esp"
		commands = append(commands, "xfrm state add "+ends+" spi 7 mode tunnel flag af-unspec enc cipher_null '' auth digest_null '' "+selector)
		for _, all := range []string{"0.0.0.0/0", "::/0"} {
			commands = append(commands, "xfrm policy add src "+all+" dst "+all+" dir "+way.direction+" "+selector+" tmpl "+ends+" mode tunnel")
		}
	}
	return commands
}

// The guest has the modules that these kinds of link need. Each rides on b, which forwards too.
// In the commands for ip(8), NEAR and FAR are the ends' addresses, and GROUP is that of the streams.
var virtualLinks = []struct {
	name string
	// never is for a tunnel that carries one family only.
	never    []kernel.Family
	commands []string
}{
	{name: "xfrm", commands: append(ipsec("if_id 7", "NEAR", "FAR"), "link add NAME type xfrm dev b if_id 7")},
	// A vti takes all ESP and IPIP between its ends, so it has addresses of its own.
	{name: "vti", commands: append(ipsec("mark 8", "NEAR0", "FAR0"), "address add NEAR0/24 dev b", "link add NAME type vti local NEAR0 remote FAR0 key 8")},
	{name: "gre-nbma", commands: []string{
		"link add NAME type gre local NEAR ttl 64 key 7", "link set dev NAME up", "neigh add GROUP lladdr FAR dev NAME",
	}},
	{name: "gre-group", commands: []string{"link add NAME type gre local NEAR remote 239.9.9.9 ttl 1 key 9 dev b"}},
	{name: "gre", commands: []string{"link add NAME type gre local NEAR remote FAR ttl 64"}},
	{name: "ip6gre", commands: []string{"link add NAME type ip6gre local NEAR6 remote FAR6 ttl 64 encaplimit none"}},
	{name: "ipip", never: []kernel.Family{kernel.IPv6}, commands: []string{"link add NAME type ipip local NEAR remote FAR ttl 64"}},
	{name: "sit", never: []kernel.Family{kernel.IPv4}, commands: []string{"link add NAME type sit local NEAR remote FAR ttl 64"}},
	{name: "ip6tnl", commands: []string{"link add NAME type ip6tnl mode any local NEAR6 remote FAR6 encaplimit none"}},
	{name: "vlan", commands: []string{"link add NAME link b type vlan id 7"}},
	{name: "vxlan", commands: []string{"link add NAME type vxlan id 7 local NEAR remote FAR dstport 4789"}},
	{name: wireGuard, commands: []string{"link add NAME type wireguard"}},
}

const wireGuard = "wireguard"

// virtualAddress is that of one end of a kind of link. The router's end is 1.
func virtualAddress(family kernel.Family, kind, end int) netip.Prefix {
	return netip.MustParsePrefix(fmt.Sprintf([...]string{kernel.IPv4: "10.7.%d.%d/24", kernel.IPv6: "2001:db8:7:%d::%d/64"}[family], kind, end))
}

// addVirtualLinks makes one end of all kinds at once, since the guest is slow to start a program.
func (r *rig) addVirtualLinks(h *linuxHost, namespace *netlab.Namespace, near, far int) {
	var commands strings.Builder
	for i, kind := range virtualLinks {
		names := strings.NewReplacer("NAME", "name "+kind.name, "dev NAME", "dev "+kind.name, "GROUP", r.flow.Group.String(),
			"NEAR6", fmt.Sprint("2001:db8:2::", near), "FAR6", fmt.Sprint("2001:db8:2::", far), "NEAR", fmt.Sprint("10.0.2.", near), "FAR", fmt.Sprint("10.0.2.", far))
		address := fmt.Sprint("address add ", virtualAddress(r.family, i, near), " dev NAME", [...]string{kernel.IPv6: " nodad"}[r.family])
		for _, command := range slices.Concat(kind.commands, []string{"link set dev NAME up multicast on", address}) {
			fmt.Fprintln(&commands, names.Replace(command))
		}
	}
	h.batch(namespace, commands.String())
	keyWireGuard(r, namespace, byte(near), byte(far))
}

func TestStreamsCrossVirtualLinksBothWays(t *testing.T) {
	onLinux(t, func(r *rig, h *linuxHost) {
		host, outward := r.addSender(h)
		must(r, h.far.AddAddress(b, "10.0.2.2/24", "2001:db8:2::2/64"))
		r.addVirtualLinks(h, h.router, 1, 2)
		r.addVirtualLinks(h, h.far, 2, 1)
		for i, kind := range virtualLinks {
			if slices.Contains(kind.never, r.family) {
				continue
			}
			from := func(end int) forward.Flow {
				return forward.Flow{Source: virtualAddress(r.family, i, end).Addr(), Group: outward.Group}
			}
			r.attachNew(kind.name)
			whole := r.T
			whole.Run(kind.name, func(t *testing.T) {
				r.T = t
				r.cross(outward, host, lan, h.far, kind.name)
				r.cross(from(2), h.far, kind.name, host, lan)
				r.cross(from(1), h.router, kind.name, host, lan)
			})
			r.T = whole
			r.Detach(r.index(kind.name))
		}
	})
}

func (h *linuxHost) batch(namespace *netlab.Namespace, commands string) {
	h.t.Helper()
	command := exec.Command(need.Tool(h.t, "ip"), "-batch", "-")
	command.Stdin, command.Stderr = strings.NewReader(commands), h.t.Output()
	must(h.t, namespace.Start(command))
	must(h.t, command.Wait())
}

// keyWireGuard does what wg(8) would, with the attributes of linux/wireguard.h.
func keyWireGuard(t testing.TB, end *netlab.Namespace, near, far byte) {
	t.Helper()
	const setDevice, port = 1, 51820
	const deviceName, privateKey, listenPort, peers = 2, 3, 6, 8
	const publicKey, endpoint, allowed = 1, 4, 9
	secret := func(host byte) []byte { return fmt.Appendf(nil, "%16d%16d", host, host) }
	public, err := curve25519.X25519(secret(far), curve25519.Basepoint)
	must(t, err)
	list := nl.NewRtAttr(peers|unix.NLA_F_NESTED, nil)
	peer := list.AddRtAttr(unix.NLA_F_NESTED, nil)
	peer.AddRtAttr(publicKey, public)
	peer.AddRtAttr(endpoint, append(binary.BigEndian.AppendUint16(nl.Uint16Attr(unix.AF_INET), port), 10, 0, 2, far, 0, 0, 0, 0, 0, 0, 0, 0))
	networks := peer.AddRtAttr(allowed|unix.NLA_F_NESTED, nil)
	for family, size := range map[uint16]int{unix.AF_INET: 4, unix.AF_INET6: 16} {
		network := networks.AddRtAttr(unix.NLA_F_NESTED, nil)
		for kind, value := range [][]byte{nl.Uint16Attr(family), make([]byte, size), {0}} {
			network.AddRtAttr(1+kind, value)
		}
	}
	must(t, end.Do(func() error {
		family, err := netlink.GenlFamilyGet("wireguard")
		if err != nil {
			return err
		}
		request := nl.NewNetlinkRequest(int(family.ID), unix.NLM_F_ACK)
		request.AddRawData([]byte{setDevice, 1, 0, 0})
		for _, attribute := range []*nl.RtAttr{
			nl.NewRtAttr(deviceName, nl.ZeroTerminated(wireGuard)), nl.NewRtAttr(privateKey, secret(near)), nl.NewRtAttr(listenPort, nl.Uint16Attr(port)), list,
		} {
			request.AddRawData(attribute.Serialize())
		}
		_, err = request.Execute(unix.NETLINK_GENERIC, 0)
		return err
	}))
}

// cross sends one packet that has to wait for its entry, and then two that do not.
func (r *rig) cross(flow forward.Flow, from *netlab.Namespace, in string, to *netlab.Namespace, out string) {
	r.Helper()
	receiver := netlabtest.Join(r, to, traffic.Membership{Group: flow.Group, Link: out})
	sender, err := from.NewSender(traffic.Stream{Group: flow.Group, Source: flow.Source, Link: in})
	must(r, err)
	must(r, sender.Send())
	r.awaitMiss(in, flow)
	r.set(flow, r.entry(in, out))
	defer func() { must(r, r.Delete(flow)) }()
	must(r, sender.Send(), sender.Send(), sender.Close())
	r.expectReceived(receiver, flow.Source, 3)
	if counters, _ := r.Counters(flow); counters.Packets != 3 || counters.WrongLink != 0 {
		r.Errorf("from %s to %s: %+v", in, out, counters)
	}
	must(r, receiver.Close())
}

func (r *rig) awaitMiss(link string, flow forward.Flow) {
	r.Helper()
	eventually(r, func() error {
		if !slices.Contains(r.happened(), missed(link, flow)) {
			return fmt.Errorf("%v was not reported on %s", flow, link)
		}
		return nil
	})
}
