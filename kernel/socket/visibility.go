package socket

import (
	"bytes"
	"net/netip"
	"os"
	"slices"
	"sync"

	"mcastd/kernel"
)

// visibility tells which multicast packets Linux shows to the firewall's input hook and then to raw
// sockets. It remembers the kernel's answers until forget.
type visibility struct {
	*socket
	arrivals map[arrival]bool
	sysctls  map[string]string
	logOnce  sync.Once
}

type arrival struct {
	link   kernel.LinkIndex
	source netip.Addr
}

func newVisibility(c *socket) *visibility {
	return &visibility{socket: c, arrivals: map[arrival]bool{}, sysctls: map[string]string{}}
}

func (v *visibility) forget() {
	clear(v.arrivals)
	clear(v.sysctls)
}

// destinationVisible holds for the groups that the host has joined on every link. While the kernel routes
// IPv6 multicast it also holds for MLD to any routable group (ip6_mc_input). IGMP to such a group never
// reaches the input hook (ip_mr_input).
func (v *visibility) destinationVisible(packet kernel.Packet) bool {
	facts := kinds[v.kind]
	if slices.Contains(facts.groups, packet.Destination) || packet.Destination == facts.allHosts {
		return true
	}
	return v.kind == mld && packet.RouterAlert && kernel.IsRoutableGroup(packet.Destination) && v.kernelRoutesIPv6()
}

func (v *visibility) kernelRoutesIPv6() bool {
	value := v.sysctl("ipv6/conf/all/mc_forwarding")
	return value != "" && value != "0"
}

// sourceVisible is false for a source that Linux refuses before the input hook. That is so of an
// unnumbered neighbour under rp_filter, which must be heard all the same.
func (v *visibility) sourceVisible(packet kernel.Packet) bool {
	key := arrival{packet.Link, packet.Source}
	visible, known := v.arrivals[key]
	if known {
		return visible
	}
	// IPv6 has no check of sources.
	refused := v.family == kernel.IPv4 && v.routes.CheckInput(packet.Link, packet.Source, kinds[v.kind].groups[0]) != nil
	visible = !refused && !v.hiddenByVRF(packet.Link)
	v.arrivals[key] = visible
	if !visible {
		v.logOnce.Do(func() {
			v.owner.log.Info("taking packets that Linux discards before the firewall's input rules, as for rp_filter; only a netdev rule can drop them",
				"protocol", v.kind, "link", packet.Link, "source", packet.Source)
		})
	}
	return visible
}

// hiddenByVRF reports whether the link is in a VRF whose packets raw sockets outside it do not get.
func (v *visibility) hiddenByVRF(index kernel.LinkIndex) bool {
	if v.sysctl("ipv4/raw_l3mdev_accept") != "0" { // It holds for IPv6 too.
		return false
	}
	link, err := v.routes.Link(index)
	return err != nil || link.VRF != 0
}

// sysctl returns a setting below /proc/sys/net, or "" if the kernel lacks it.
func (v *visibility) sysctl(name string) string {
	value, known := v.sysctls[name]
	if !known {
		_ = v.owner.namespace.Do(func() error {
			contents, err := os.ReadFile("/proc/sys/net/" + name)
			value = string(bytes.TrimSpace(contents))
			return err
		})
		v.sysctls[name] = value
	}
	return value
}
