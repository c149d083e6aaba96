package interfaces

import (
	"cmp"
	"maps"
	"math"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel"
	"mcastd/kernel/linkconf"
	"mcastd/models"
	"mcastd/models/state"
)

// row is an interface. Its index is zero while the link is missing.
type row struct {
	linkconf.Status
	index      kernel.LinkIndex
	lastChange time.Time
}

type countersRow struct {
	index kernel.LinkIndex
	since time.Time
}

type tables struct {
	interfaces *state.Table[string, row]
	counters   *state.Table[string, countersRow]
	routing    *state.Table[struct{}, []string]
	// routed holds the names for /routing/interfaces, which flush writes if they have changed.
	routed        map[string]bool
	routedChanged bool
}

func newTables(store *state.Store, host Host) tables {
	formatKey := func(name string) []string { return []string{name} }
	parseKey := func(keys []string) (string, bool) { return keys[0], true }
	return tables{
		interfaces: state.NewTable(store, state.Spec[string, row]{
			Path: "/interfaces/interface[name=*]", FormatKey: formatKey, ParseKey: parseKey, Render: renderInterface,
		}),
		counters: state.NewTable(store, state.Spec[string, countersRow]{
			Path: "/interfaces/interface[name=*]/statistics", FormatKey: formatKey, ParseKey: parseKey, Polled: true,
			Render: func(_ string, r countersRow, _ time.Time) ygot.GoStruct { return renderCounters(host, r) },
		}),
		routing: state.NewTable(store, state.Spec[struct{}, []string]{
			Path: "/routing/interfaces",
			Render: func(_ struct{}, names []string, _ time.Time) ygot.GoStruct {
				return &models.IETFRouting_Routing_Interfaces{Interface: slices.Clone(names)}
			},
		}),
		routed: map[string]bool{},
	}
}

func (t *tables) flush() {
	if !t.routedChanged {
		return
	}
	t.routedChanged = false
	if len(t.routed) == 0 {
		t.routing.Delete(struct{}{})
		return
	}
	t.routing.Put(struct{}{}, slices.Sorted(maps.Keys(t.routed)))
}

func (t *tables) setRouted(name string, routed bool) {
	t.routedChanged = t.routedChanged || t.routed[name] != routed
	if routed {
		t.routed[name] = true
	} else {
		delete(t.routed, name)
	}
}

func (t *tables) close() {
	t.routedChanged = false
	t.routing.Close()
	t.counters.Close()
	t.interfaces.Close()
}

// publish writes the rows of a name, which the kernel, the configuration, both or neither may have.
func (w *Worker) publish(name string) {
	l, key := w.reportedAs(name), printable(name)
	wanted, configured := w.config[name]
	w.tables.setRouted(key, configured && l != nil && len(l.status.Addresses) > 0)
	switch {
	case l != nil:
		put(w.tables.interfaces, key, row{l.status, l.index, l.lastChange})
		put(w.tables.counters, key, countersRow{l.index, l.seen})
	case configured:
		w.search.Hasten(searchPause)
		missing := row{Status: linkconf.Status{Oper: linkconf.NotPresent, Enabled: !wanted.enabled.set || wanted.enabled.value}}
		if old, _ := w.tables.interfaces.Get(key); old.index != 0 {
			missing.lastChange = w.loop.Now()
		} else {
			missing.lastChange = old.lastChange
		}
		put(w.tables.interfaces, key, missing)
		put(w.tables.counters, key, countersRow{since: cmp.Or(missing.lastChange, w.started)})
	default:
		w.tables.counters.Delete(key)
		w.tables.interfaces.Delete(key)
	}
}

func put[R row | countersRow](table *state.Table[string, R], key string, r R) {
	if old, ok := table.Get(key); !ok || !reflect.DeepEqual(old, r) {
		table.Put(key, r)
	}
}

// printable escapes a name that Linux allows and a YANG string cannot hold. No link's name has a colon.
func printable(name string) string {
	if utf8.ValidString(name) && !strings.ContainsFunc(name, unicode.IsControl) {
		return name
	}
	return "escaped:" + url.PathEscape(name)
}

var (
	types = map[linkconf.Kind]models.E_IETFInterfaces_InterfaceType{
		linkconf.OtherKind:  models.IETFInterfaces_InterfaceType_other,
		linkconf.Ethernet:   models.IETFInterfaces_InterfaceType_ethernetCsmacd,
		linkconf.Loopback:   models.IETFInterfaces_InterfaceType_softwareLoopback,
		linkconf.Bridge:     models.IETFInterfaces_InterfaceType_bridge,
		linkconf.VLAN:       models.IETFInterfaces_InterfaceType_l2vlan,
		linkconf.Bond:       models.IETFInterfaces_InterfaceType_ieee8023adLag,
		linkconf.Tunnel:     models.IETFInterfaces_InterfaceType_tunnel,
		linkconf.PPP:        models.IETFInterfaces_InterfaceType_ppp,
		linkconf.InfiniBand: models.IETFInterfaces_InterfaceType_infiniband,
		linkconf.Virtual:    models.IETFInterfaces_InterfaceType_propVirtual,
	}
	operStatuses = map[linkconf.OperState]models.InterfaceOperStatus{
		linkconf.Unknown:        models.InterfaceOperStatusUnknown,
		linkconf.NotPresent:     models.InterfaceOperStatusNotPresent,
		linkconf.Down:           models.InterfaceOperStatusDown,
		linkconf.LowerLayerDown: models.InterfaceOperStatusLowerLayerDown,
		linkconf.Testing:        models.InterfaceOperStatusTesting,
		linkconf.Dormant:        models.InterfaceOperStatusDormant,
		linkconf.Up:             models.InterfaceOperStatusUp,
	}
	origins = map[linkconf.Origin]models.E_IETFIp_IpAddressOrigin{
		linkconf.OtherOrigin: models.IETFIp_IpAddressOrigin_other,
		linkconf.Ours:        models.IETFIp_IpAddressOrigin_static,
		linkconf.Static:      models.IETFIp_IpAddressOrigin_static,
		linkconf.Leased:      models.IETFIp_IpAddressOrigin_dhcp,
		linkconf.LinkLayer:   models.IETFIp_IpAddressOrigin_link_layer,
		linkconf.Random:      models.IETFIp_IpAddressOrigin_random,
	}
	addressStatuses = map[linkconf.AddressState]models.InterfaceIpv6AddressStatus{
		linkconf.Preferred:  models.InterfaceIpv6AddressStatusPreferred,
		linkconf.Deprecated: models.InterfaceIpv6AddressStatusDeprecated,
		linkconf.Tentative:  models.InterfaceIpv6AddressStatusTentative,
		linkconf.Optimistic: models.InterfaceIpv6AddressStatusOptimistic,
		linkconf.Duplicate:  models.InterfaceIpv6AddressStatusDuplicate,
	}
)

func renderInterface(_ string, r row, _ time.Time) ygot.GoStruct {
	node := &models.Interface{AdminStatus: models.InterfaceAdminStatusDown, OperStatus: operStatuses[r.Oper]}
	if r.Enabled {
		node.AdminStatus = models.InterfaceAdminStatusUp
	}
	if !r.lastChange.IsZero() {
		node.LastChange = new(state.DateAndTime(r.lastChange))
	}
	if r.index == 0 {
		return node
	}
	node.Type, node.IfIndex, node.Enabled = types[r.Kind], new(int32(r.index)), new(r.Enabled)
	if len(r.HardwareAddr) > 0 {
		node.PhysAddress = new(r.HardwareAddr.String())
	}
	const minIPv4MTU = 68 // RFC 791 §3.2
	if r.MTU >= minIPv4MTU {
		node.Ipv4 = &models.InterfaceIpv4{
			Enabled: new(true), Forwarding: new(r.Forwarding[kernel.IPv4]), Mtu: new(uint16(min(r.MTU, math.MaxUint16))),
		}
	}
	if r.IPv6MTU >= minIPv6MTU {
		node.Ipv6 = &models.InterfaceIpv6{Enabled: new(r.IPv6), Forwarding: new(r.Forwarding[kernel.IPv6]), Mtu: new(uint32(r.IPv6MTU))}
	}
	// Linux may hold an IPv4 address with two lengths, and the model with one: the first stands.
	for _, address := range slices.Backward(r.Addresses) {
		ip, length, origin := address.Prefix.Addr().String(), new(uint8(address.Prefix.Bits())), origins[address.Origin]
		if address.Prefix.Addr().Is4() {
			entry := node.GetOrCreateIpv4().GetOrCreateAddress(ip)
			entry.PrefixLength, entry.Origin = length, origin
			continue
		}
		entry := node.GetOrCreateIpv6().GetOrCreateAddress(ip)
		entry.PrefixLength, entry.Origin, entry.Status = length, origin, addressStatuses[address.State]
		if r.Oper != linkconf.Up && address.State != linkconf.Duplicate {
			entry.Status = models.InterfaceIpv6AddressStatusInaccessible
		}
	}
	return node
}

func renderCounters(host Host, r countersRow) *models.InterfaceStatistics {
	node := &models.InterfaceStatistics{DiscontinuityTime: new(state.DateAndTime(r.since))}
	if r.index == 0 {
		return node
	}
	if c, err := host.Counters(r.index); err == nil {
		node.InOctets, node.OutOctets = &c.InBytes, &c.OutBytes
		// A counter32 wraps.
		node.InErrors, node.OutErrors = new(uint32(c.InErrors)), new(uint32(c.OutErrors))
		node.InDiscards, node.OutDiscards = new(uint32(c.InDropped)), new(uint32(c.OutDropped))
		if c.InMulticast > 0 { // Zero may mean that the driver does not count them.
			node.InMulticastPkts = &c.InMulticast
		}
	}
	return node
}
