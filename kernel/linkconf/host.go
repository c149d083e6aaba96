// Package linkconf reads and changes the settings and addresses of Linux links.
package linkconf

import (
	"errors"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/netns"
	"mcastd/kernel/internal/rtnl"
	"mcastd/kernel/monitor"
)

// ourMark is the protocol of the addresses that we add, by which a later process knows them. It is
// PIM's IP protocol number, and must never change.
const ourMark = 103

// ErrGone matches the error for a link that no longer exists.
var ErrGone error = unix.ENODEV

// Host is the links of the namespace in which it was made. It is safe for concurrent use.
type Host struct {
	monitor   *monitor.Monitor
	namespace *netns.Handle
	conn      *rtnl.Conn
}

// New returns the host whose links the monitor follows. Call it in the monitor's namespace.
func New(links *monitor.Monitor) (*Host, error) {
	conn, err := rtnl.Dial()
	if err != nil {
		return nil, err
	}
	host := &Host{monitor: links, conn: conn}
	if host.namespace, err = netns.Current(); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return host, nil
}

// Close changes nothing on the links.
func (h *Host) Close() error { return errors.Join(h.conn.Close(), h.namespace.Close()) }

// Watch calls touched for every link before it returns, and then whenever a link's Status may have
// changed. Touched runs on any goroutine, and must not block.
func (h *Host) Watch(touched func(kernel.LinkIndex)) (stop func()) {
	return h.monitor.WatchLinkEvents(func(index kernel.LinkIndex, _ *kernel.Link) { touched(index) })
}

// Status reads a link afresh.
func (h *Host) Status(index kernel.LinkIndex) (Status, error) {
	link, err := h.conn.Link(index)
	if err != nil {
		return Status{}, err
	}
	addresses, err := h.conn.Addresses(index)
	if err != nil {
		return Status{}, err
	}
	status := Status{
		Name: link.Name, Kind: kindOf(link), Enabled: link.Flags&unix.IFF_UP != 0, Oper: operStateOf(link),
		MTU: link.MTU, IPv6: link.IPv6, IPv6MTU: link.IPv6MTU, AltNames: link.AltNames,
		Forwarding: [...]bool{kernel.IPv4: link.Forwarding[kernel.IPv4], kernel.IPv6: h.forwardsIPv6(link.Name)},
	}
	if link.Hardware == unix.ARPHRD_ETHER || link.Hardware == unix.ARPHRD_INFINIBAND {
		status.HardwareAddr = link.HardwareAddr
	}
	for _, address := range addresses {
		status.Addresses = append(status.Addresses, addressOf(address))
	}
	return status, nil
}

// Counters reads a link's counters.
func (h *Host) Counters(index kernel.LinkIndex) (Counters, error) {
	link, err := h.conn.Link(index)
	switch link.Kind {
	case "", "bridge", "vlan", "bond", "team":
	default:
		// A macvlan or an ipvlan counts broadcasts there too, and a tunnel goes by the outer address.
		link.Counters.InMulticast = 0
	}
	return Counters(link.Counters), err
}

// SetEnabled sets a link up or down.
func (h *Host) SetEnabled(index kernel.LinkIndex, enabled bool) error {
	return h.conn.SetEnabled(index, enabled)
}

// SetMTU sets the MTU of a link, for both families.
func (h *Host) SetMTU(index kernel.LinkIndex, mtu int) error { return h.conn.SetMTU(index, mtu) }

// SetIPv6 turns IPv6 on or off. Turning it off removes every IPv6 address of the link.
func (h *Host) SetIPv6(index kernel.LinkIndex, enabled bool) error {
	return h.withLink(index, func(link rtnl.Link) error { return sysctl(kernel.IPv6, link.Name, "disable_ipv6").set(!enabled) })
}

// AddAddress adds an address whose origin is Ours, where the kernel can keep that mark (Linux 5.18).
func (h *Host) AddAddress(index kernel.LinkIndex, address netip.Prefix) error {
	return h.conn.AddAddress(index, address, ourMark)
}

// RemoveAddress removes one address. Left alone, Linux would remove the other IPv4 addresses of the
// subnet along with the first.
func (h *Host) RemoveAddress(index kernel.LinkIndex, address netip.Prefix) error {
	addresses, err := h.conn.Addresses(index)
	if err != nil {
		return err
	}
	shared := slices.ContainsFunc(addresses, func(other rtnl.Address) bool {
		return other.Subnet == address.Masked() && other.Local != address.Addr()
	})
	if address.Addr().Is6() || !shared {
		return h.conn.RemoveAddress(index, address)
	}
	return h.withLink(index, func(link rtnl.Link) error {
		promote := sysctl(kernel.IPv4, link.Name, "promote_secondaries")
		before := promote.on()
		if err := promote.set(true); err != nil {
			return err
		}
		return errors.Join(h.conn.RemoveAddress(index, address), promote.set(before))
	})
}

// withLink runs a function where it can reach the link's sysctls.
func (h *Host) withLink(index kernel.LinkIndex, f func(rtnl.Link) error) error {
	link, err := h.conn.Link(index)
	if err != nil {
		return err
	}
	return h.namespace.Do(func() error { return f(link) })
}
