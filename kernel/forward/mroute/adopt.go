package mroute

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/handover"
	"mcastd/kernel/internal/rtnl"
)

// vifsPath is the only place that lists the vifs of IPv6.
func vifsPath(family kernel.Family) string {
	return "/proc/thread-self/net/" + [...]string{kernel.IPv4: "ip_mr_vif", kernel.IPv6: "ip6_mr_vif"}[family]
}

// adopt takes over what an earlier process left with a keeper. It runs in the namespace.
func (b *backend) adopt() error {
	sockets, err := b.keeper.Adopt()
	for table, fd := range sockets {
		if table != handover.DefaultTable {
			b.log.Warn("removing the entries that a later release left in another multicast routing table",
				"family", b.family.String(), "table", table)
			err = errors.Join(err, b.keeper.Drop(table), unix.Close(fd))
		}
	}
	fd, found := sockets[handover.DefaultTable]
	if !found {
		return err
	}
	if err != nil {
		return errors.Join(err, b.keeper.Leave(), unix.Close(fd))
	}
	socket := wrapSocket(b.family, fd)
	socket.drain()
	if err := b.startOn(socket); err != nil {
		return errors.Join(err, b.keeper.Leave())
	}
	registerLink, err := b.adoptVifs()
	if err != nil {
		return err
	}
	routes, err := b.netlink.MulticastRoutes(b.family)
	if err != nil {
		return err
	}
	b.unseenVifs = true
	return b.adoptRoutes(routes, registerLink)
}

func (b *backend) adoptVifs() (registerLink kernel.LinkIndex, err error) {
	links, err := b.netlink.Links()
	if err != nil {
		return 0, err
	}
	table, err := os.ReadFile(vifsPath(b.family))
	if err != nil {
		return 0, err
	}
	for _, line := range slices.Backward(strings.Split(string(table), "\n")) {
		var v vif
		var name string
		if _, err := fmt.Sscan(line, &v, &name); err != nil || v >= maxVifs {
			continue // It is the heading.
		}
		at := slices.IndexFunc(links, func(link rtnl.Link) bool { return link.Name == name })
		if at < 0 {
			return 0, fmt.Errorf("the link %s is being renamed or removed", name)
		}
		if v == registerVif {
			registerLink = links[at].Index
		} else {
			b.adoptVif(v, links[at])
		}
	}
	return registerLink, nil
}

// adoptVif takes vifs from the highest down.
func (b *backend) adoptVif(v vif, found rtnl.Link) {
	b.vifs.links[v] = found.Index
	if b.vifs.of(found.Index) != 0 {
		b.vifs.twins |= v.set()
		return
	}
	b.vifs.mains |= v.set()
	link := &kernel.Link{Index: found.Index, Name: found.Name, MTU: found.MTU}
	if found.Hardware == unix.ARPHRD_ETHER {
		link.HardwareAddr = found.HardwareAddr
	}
	b.plane.InheritLink(link)
}

func (b *backend) adoptRoutes(routes []rtnl.MulticastRoute, registerLink kernel.LinkIndex) (err error) {
	groups := make(map[forward.Flow][]rtnl.MulticastRoute)
	for _, route := range routes {
		switch flow := flowOf(route); {
		case route.Unresolved:
			// Its upcall is lost, so let the next packet make another.
			b.socket.flush(forward.Flow{Source: route.Source, Group: route.Group}, registerVif, 0)
		case !kernel.IsRoutableGroup(flow.Group):
		case flow.Source.IsValid():
			b.plane.Inherit(flow, entryOf(route, registerLink))
		default:
			groups[flow] = append(groups[flow], route)
		}
	}
	for flow, routes := range groups {
		err = errors.Join(err, b.adoptShared(flow, routes, registerLink))
	}
	return err
}

func entryOf(route rtnl.MulticastRoute, registerLink kernel.LinkIndex) (entry forward.Entry) {
	if route.In != registerLink {
		entry.In = route.In
	}
	for _, link := range route.Out {
		if link == registerLink {
			entry.Register = true
		} else if link != route.In {
			entry.Out = append(entry.Out, link)
		}
	}
	return entry
}

// adoptShared undoes programShared.
func (b *backend) adoptShared(flow forward.Flow, routes []rtnl.MulticastRoute, registerLink kernel.LinkIndex) (err error) {
	shared := new(sharedEntry)
	var whole forward.Entry
	for _, route := range routes {
		if route.In == 0 {
			for parent := range b.vifs.vacant().all {
				err = errors.Join(err, b.socket.remove(flow, parent))
			}
			continue
		}
		shared.parents |= b.vifs.main(route.In).set()
		if route.In == registerLink || !slices.Contains(route.Out, route.In) {
			continue
		}
		part := entryOf(route, registerLink)
		whole.Out, whole.Register = append(whole.Out, part.Out...), part.Register
		if whole.In == 0 {
			whole.In = part.In
		} else {
			whole.Accept = append(whole.Accept, part.In)
		}
	}
	b.shared[flow] = shared
	b.plane.Inherit(flow, whole)
	return err
}
