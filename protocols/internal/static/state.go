package static

import (
	"net/netip"
	"slices"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/kernel/forward"
	"mcastd/models"
	"mcastd/models/state"
	"mcastd/protocols/internal/mfib"
)

type tables struct {
	routes *state.Table[string, routeRow]
	flows  *state.Table[flowKey, flowRow]
	// published names the routes that have a row.
	published map[string]struct{}
}

type routeRow struct {
	up   bool
	down []downInterface
}

type downInterface struct {
	name  string
	fault fault
	err   string
}

type flowKey struct {
	route string
	forward.Flow
}

type flowRow struct {
	in        string
	out       []string
	ttlTooLow bool
	refusal   string
	// meter is nil while the flow has no entry.
	meter mfib.Meter
}

var faults = [...]models.E_McastdMulticast_InterfaceFault{
	noLink:      models.McastdMulticast_InterfaceFault_no_link,
	linkDown:    models.McastdMulticast_InterfaceFault_link_down,
	otherVRF:    models.McastdMulticast_InterfaceFault_other_vrf,
	kernelError: models.McastdMulticast_InterfaceFault_kernel_error,
}

func newTables(store *state.Store) tables {
	return tables{
		routes: state.NewTable(store, state.Spec[string, routeRow]{
			Path:      routesPath + "/route[name=*]",
			FormatKey: func(name string) []string { return []string{name} },
			ParseKey:  func(keys []string) (string, bool) { return keys[0], true },
			Render:    renderRoute,
		}),
		flows: state.NewTable(store, state.Spec[flowKey, flowRow]{
			Path: routesPath + "/route[name=*]/flow[group=*][source=*]", Polled: true,
			FormatKey: func(key flowKey) []string { return []string{key.route, key.Group.String(), key.Source.String()} },
			ParseKey:  parseFlowKey,
			Render:    renderFlow,
		}),
	}
}

func parseFlowKey(keys []string) (key flowKey, ok bool) {
	key.route = keys[0]
	key.Group, _ = netip.ParseAddr(keys[1])
	key.Source, _ = netip.ParseAddr(keys[2])
	return key, key.Group.IsValid() && key.Source.IsValid()
}

func (t *tables) close() {
	t.flows.Close()
	t.routes.Close()
}

func (t *tables) publishRoutes(routes []route, ports *ports) {
	gone := t.published
	t.published = make(map[string]struct{}, len(routes))
	for _, r := range routes {
		row := routeRow{up: ports.of(r, r.in).fault == noFault}
		for _, name := range r.interfaces() {
			if port := ports.of(r, name); port.fault != noFault {
				row.down = append(row.down, downInterface{name, port.fault, port.err})
			}
		}
		if last, found := t.routes.Get(r.name); !found || last.up != row.up || !slices.Equal(last.down, row.down) {
			t.routes.Put(r.name, row)
		}
		t.published[r.name] = struct{}{}
		delete(gone, r.name)
	}
	for name := range gone {
		t.routes.Delete(name)
	}
}

func (t *tables) publishFlow(f *flow) {
	client := f.worker.mfib
	entry := client.Merged(f.key)
	row := flowRow{ttlTooLow: f.ttl == ttlTooLow, refusal: f.route.Refusal(f.key)}
	row.in, _ = client.LinkName(entry.In)
	for _, link := range entry.Out {
		if name, attached := client.LinkName(link); attached && link != entry.In {
			row.out = append(row.out, name)
		}
	}
	slices.Sort(row.out)
	if f.route.Installed() {
		row.meter = client.Meter()
	}
	if f.publishedUnder != f.rule.name {
		t.unpublishFlow(f)
	}
	f.publishedUnder = f.rule.name
	key := flowKey{f.rule.name, f.key}
	if last, found := t.flows.Get(key); !found || !last.equal(row) {
		t.flows.Put(key, row)
	}
}

func (t *tables) unpublishFlow(f *flow) {
	if f.publishedUnder != "" {
		t.flows.Delete(flowKey{f.publishedUnder, f.key})
		f.publishedUnder = ""
	}
}

func (row flowRow) equal(other flowRow) bool {
	return row.in == other.in && slices.Equal(row.out, other.out) && row.ttlTooLow == other.ttlTooLow &&
		row.refusal == other.refusal && row.meter == other.meter
}

func renderRoute(_ string, row routeRow, _ time.Time) ygot.GoStruct {
	entry := &models.StaticRoutesRoute{OperStatus: models.StaticRoutesRouteOperStatusDown}
	if row.up {
		entry.OperStatus = models.StaticRoutesRouteOperStatusUp
	}
	for _, down := range row.down {
		link := entry.GetOrCreateDownInterface(down.name)
		if link.Reason = faults[down.fault]; down.err != "" {
			link.Error = &down.err
		}
	}
	return entry
}

func renderFlow(key flowKey, row flowRow, _ time.Time) ygot.GoStruct {
	entry := &models.StaticRoutesRouteFlow{IncomingInterface: &row.in, OutgoingInterface: row.out}
	if row.ttlTooLow {
		entry.TtlTooLow = &row.ttlTooLow
	}
	if row.refusal != "" {
		entry.ForwardingError = &row.refusal
	}
	if row.meter != nil {
		if counters, ok := row.meter.Counters(key.Flow); ok {
			entry.Packets, entry.Octets, entry.WrongInterfacePackets = &counters.Packets, &counters.Bytes, &counters.WrongLink
		}
	}
	return entry
}
