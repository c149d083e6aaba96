package rtnl

import (
	"errors"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

// rtaNextHopID is RTA_NH_ID.
const rtaNextHopID = 30

// Route is what the kernel says of a route.
type Route struct {
	Prefix   netip.Prefix
	Type     uint8 // RTN_*
	Protocol uint8 // RTPROT_*
	Metric   uint32
	// Paths leaves out those that are dead or have no carrier.
	Paths []kernel.NextHop
	// Object is the next-hop object that holds the paths, where the kernel has not spelt them out.
	Object uint32
	// Table is where the route is, and HasObject means that it has a next-hop object, spelt out or not.
	Table     kernel.TableID
	HasObject bool
	// Expires is when the route ends, with no event at that time. It is zero for one that stays.
	Expires time.Time
}

// ParseDestination reads only where a route is: its prefix and its table.
func ParseDestination(m Message) (prefix netip.Prefix, table kernel.TableID, ok bool) {
	family, ok := m.Family()
	if !ok || len(m.Body) < unix.SizeofRtMsg {
		return prefix, 0, false
	}
	destination, table := family.Unspecified(), kernel.TableID(m.Body[4])
	for kind, value := range attributes(m.Body[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_DST:
			destination, _ = netip.AddrFromSlice(value)
		case unix.RTA_TABLE:
			table = kernel.TableID(number(value, 0))
		}
	}
	prefix = netip.PrefixFrom(destination, int(m.Body[1])).Masked()
	return prefix, table, prefix.IsValid()
}

func parseRoute(m Message) (Route, bool) {
	prefix, table, ok := ParseDestination(m)
	if !ok {
		return Route{}, false
	}
	route := Route{Prefix: prefix, Protocol: m.Body[5], Type: m.Body[7], Table: table}
	details := m.Body[unix.SizeofRtMsg:]
	route.HasObject = find(details, rtaNextHopID) != nil
	route.Metric = number(find(details, unix.RTA_PRIORITY), 0)
	const expires, tick = 2, 10 * time.Millisecond // rta_expires of struct rta_cacheinfo, and its unit.
	if left := int32(number(find(details, unix.RTA_CACHEINFO), expires)); left != 0 {
		route.Expires = time.Now().Add(time.Duration(left) * tick)
	}
	if link := find(details, unix.RTA_OIF); link != nil {
		route.addPath(number(link, 0), uint8(number(m.Body, 2)), 1, details)
		return route, true
	}
	paths := find(details, unix.RTA_MULTIPATH)
	if paths == nil {
		route.Object = number(find(details, rtaNextHopID), 0)
	}
	for len(paths) >= unix.SizeofRtNexthop {
		length := int(native.Uint16(paths))
		if length < unix.SizeofRtNexthop || length > len(paths) {
			return Route{}, false
		}
		route.addPath(number(paths, 1), paths[2], int(paths[3])+1, paths[unix.SizeofRtNexthop:length])
		paths = after(paths, length)
	}
	return route, true
}

func (r *Route) addPath(link uint32, flags uint8, weight int, details []byte) {
	if flags&(unix.RTNH_F_DEAD|unix.RTNH_F_LINKDOWN) != 0 {
		return
	}
	gateway, _ := netip.AddrFromSlice(find(details, unix.RTA_GATEWAY))
	if via := find(details, unix.RTA_VIA); len(via) > 2 {
		gateway, _ = netip.AddrFromSlice(via[2:])
	}
	r.Paths = append(r.Paths, kernel.NextHop{Link: kernel.LinkIndex(link), Gateway: gateway.Unmap(), Weight: weight})
}

// Lookup returns the route that the host's own packets to the address take. No route is a Refusal.
func (c *Conn) Lookup(address netip.Addr) (Route, error) {
	route, err := c.lookup(address, unix.RTM_F_FIB_MATCH)
	if errors.Is(err, unix.EMSGSIZE) { // The route has more paths than fit in a page.
		return c.PickPath(address)
	}
	return route, err
}

// PickPath is Lookup with only the path that the kernel picks, and the address as its prefix.
func (c *Conn) PickPath(address netip.Addr) (Route, error) { return c.lookup(address, 0) }

func (c *Conn) lookup(address netip.Addr, flags uint32) (Route, error) {
	body := make([]byte, unix.SizeofRtMsg, 32)
	body[0], body[1] = addressFamilies[kernel.FamilyOf(address)], uint8(address.BitLen())
	native.PutUint32(body[8:], flags)
	return get(c, unix.RTM_GETROUTE, appendAttribute(body, unix.RTA_DST, address.AsSlice()), parseRoute)
}

// Table returns the routes of a table, but for those that depend on a packet's source or TOS.
func (c *Conn) Table(family kernel.Family, table kernel.TableID) ([]Route, error) {
	body := make([]byte, unix.SizeofRtMsg)
	body[0] = addressFamilies[family]
	routes, err := dump(c, unix.RTM_GETROUTE, appendNumber(body, unix.RTA_TABLE, uint32(table)), func(m Message) (Route, bool) {
		route, ok := parseRoute(m)
		return route, ok && m.Body[0] == body[0] && m.Body[2] == 0 && m.Body[3] == 0
	})
	if errors.Is(err, unix.ENOENT) { // A table exists from its first route on.
		return nil, nil
	}
	return routes, err
}

// nextHopObject is a single path, a group, or with neither a blackhole.
type nextHopObject struct {
	path    kernel.NextHop
	members []groupMember
}

type groupMember struct {
	id     uint32
	weight int
}

func parseNextHop(m Message) (object nextHopObject, ok bool) {
	const header, memberSize = 8, 8
	details := after(m.Body, header)
	object.path = kernel.NextHop{Link: kernel.LinkIndex(number(find(details, unix.NHA_OIF), 0)), Weight: 1}
	gateway, _ := netip.AddrFromSlice(find(details, unix.NHA_GATEWAY))
	object.path.Gateway = gateway.Unmap()
	for group := find(details, unix.NHA_GROUP); len(group) >= memberSize; group = group[memberSize:] {
		object.members = append(object.members, groupMember{number(group, 0), int(group[5])<<8 + int(group[4]) + 1})
	}
	return object, len(m.Body) >= header
}

// Paths returns the paths of a next-hop object or group. One that is gone has none.
func (c *Conn) Paths(id uint32) (paths []kernel.NextHop, err error) {
	object, err := get(c, unix.RTM_GETNEXTHOP, appendNumber(make([]byte, 8), unix.NHA_ID, id), parseNextHop)
	if errors.Is(err, unix.ENOENT) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if object.path.Link != 0 {
		return []kernel.NextHop{object.path}, nil
	}
	for _, member := range object.members {
		single, err := c.Paths(member.id) // Groups do not nest.
		if err != nil {
			return nil, err
		}
		for _, path := range single {
			path.Weight = member.weight
			paths = append(paths, path)
		}
	}
	return paths, nil
}
