package server_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
)

// withLink gives eth0 configuration, state and a 64-bit counter.
func withLink(d *target) {
	p, octets := newFakeWorkers(d.store), new(atomic.Uint64)
	octets.Store(1 << 60)
	d.update(eth0, `{"type": "ethernetCsmacd", "ipv4": {"mtu": 1400}}`)
	p.links.Put("eth0", linkRow{})
	p.traffic.Put("eth0", octets)
}

func (d *target) answers(request *gpb.GetRequest, base string, want ...string) {
	d.Helper()
	response, err := d.gnmi.Get(d.Context(), request)
	d.must(err)
	var got []string
	for _, notification := range response.GetNotification() {
		got = append(got, describe(notification, base)...)
	}
	if !slices.Equal(got, want) || len(response.GetNotification()) != max(len(request.GetPath()), 1) {
		d.Errorf("%v gave\n\t%s\nwant\n\t%s", request, strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
	}
}

func TestGetOfEachDataType(t *testing.T) {
	run(t, func(d *target) {
		withLink(d)
		const (
			kind     = `"type":"iana-if-type:ethernetCsmacd"`
			ip       = `"ipv4":{"mtu":1400}`
			counters = `"statistics":{"in-octets":1152921504606846976,"out-octets":0}`
		)
		for dataType, want := range map[gpb.GetRequest_DataType]string{
			gpb.GetRequest_ALL:         `"oper-status":"up",` + kind + "," + ip + "," + counters,
			gpb.GetRequest_CONFIG:      kind + "," + ip,
			gpb.GetRequest_STATE:       `"oper-status":"up",` + counters,
			gpb.GetRequest_OPERATIONAL: `"oper-status":"up",` + counters,
		} {
			d.answers(&gpb.GetRequest{Prefix: path(eth0), Type: dataType}, eth0, ` {"name":"eth0",`+want+"}")
		}
	})
}

func TestGetInEachEncoding(t *testing.T) {
	run(t, func(d *target) {
		withLink(d)
		d.holds(eth0, `{"ietf-interfaces:name":"eth0","ietf-interfaces:oper-status":"up","ietf-interfaces:type":"iana-if-type:ethernetCsmacd",`+
			`"ietf-ip:ipv4":{"mtu":1400},"ietf-interfaces:statistics":{"in-octets":"1152921504606846976","out-octets":"0"}}`)
		response, err := d.gnmi.Get(d.Context(), &gpb.GetRequest{Path: []*gpb.Path{path(eth0 + "/statistics")}, Encoding: gpb.Encoding_PROTO})
		d.must(err)
		notification := response.GetNotification()[0]
		if updates := notification.GetUpdate(); len(updates) != 2 || updates[0].GetVal().GetUintVal() != 1<<60 || notification.GetTimestamp() == 0 {
			d.Errorf("PROTO gave %v", response)
		}
	})
}

func TestGetWithWildcardsAndPartialKeys(t *testing.T) {
	run(t, func(d *target) {
		p := newFakeWorkers(d.store)
		for _, key := range []pair{{"239.0.0.1", "10.0.0.1"}, {"239.0.0.1", "10.0.0.2"}, {"239.0.0.2", "10.0.0.1"}} {
			p.sas.Put(key, saRow{rp: "198.51.100.1"})
		}
		for at, want := range map[string]int{
			cache + "/entry/group":                                        3,
			cache + "/entry[group=239.0.0.1]/group":                       2,
			cache + "/entry[group=*][source-addr=10.0.0.2]/group":         1,
			cache + "/entry[group=239.0.0.2][source-addr=10.0.0.1]/group": 1,
			cache + "/entry[group=239.0.0.2][source-addr=10.0.0.2]":       0,
			cache + "/*/*/expire":                                         3,
			"/.../is-local-rp":                                            3,
			"/routing/.../entry[source-addr=10.0.0.1]/.../rp-address":     2,
			cache + "/...": 3 * 6,
		} {
			got := d.get(at)
			if len(got) != want || strings.Contains(strings.Join(slices.Collect(maps.Keys(got)), ""), "*") {
				d.Errorf("%s gave %v, want %d leaves", at, got, want)
			}
		}
	})
}

func TestGetJoinsRowsOfNestedTablesInTheOrderOfTheirKeys(t *testing.T) {
	run(t, func(d *target) {
		p := newFakeWorkers(d.store)
		for _, key := range []pair{{"239.0.0.10", "10.0.0.2"}, {"239.0.0.9", "10.0.0.1"}, {"239.0.0.10", "10.0.0.1"}} {
			p.groups.Put(key.group, "10.0.1.1")
			p.sources.Put(key, 1)
		}
		const (
			first  = `{"source-address":"10.0.0.1","host-count":1,"static":false}`
			second = `{"source-address":"10.0.0.2","host-count":1,"static":false}`
		)
		d.answers(&gpb.GetRequest{Prefix: path(igmpEth0)}, igmpEth0, ` {"interface-name":"eth0","group":[`+
			`{"group-address":"239.0.0.9","last-reporter":"10.0.1.1","source":[`+first+`]},`+
			`{"group-address":"239.0.0.10","last-reporter":"10.0.1.1","source":[`+first+","+second+`]}]}`)
		d.holds(igmpEth0+"/group[group-address=239.0.0.9]/source",
			`{"ietf-igmp-mld:source-address":"10.0.0.1","ietf-igmp-mld:host-count":1,"mcastd-igmp-mld:static":false}`)
	})
}

func TestGetOfALargeTableListsEachEntryOnceInTheOrderOfItsKeys(t *testing.T) {
	run(t, func(d *target) {
		const groups, sources = 12, 150
		p := newFakeWorkers(d.store)
		for _, n := range rand.New(rand.NewPCG(1, 1)).Perm(groups * sources) {
			p.sources.Put(pair{fmt.Sprint("239.0.0.", n/sources), fmt.Sprint("10.0.0.", n%sources)}, uint32(n))
		}
		var want []string
		for group := range groups {
			var entries []string
			for source := range sources {
				entries = append(entries, fmt.Sprintf(`{"source-address":"10.0.0.%d","host-count":%d,"static":false}`, source, group*sources+source))
			}
			want = append(want, fmt.Sprintf(`{"group-address":"239.0.0.%d","source":[%s]}`, group, strings.Join(entries, ",")))
		}
		d.answers(&gpb.GetRequest{Prefix: path(igmpEth0)}, igmpEth0, ` {"interface-name":"eth0","group":[`+strings.Join(want, ",")+"]}")
	})
}

func TestGetShowsTheDefaultsInUse(t *testing.T) {
	run(t, func(d *target) {
		d.holds(peer1+"/timer/holdtime-interval", "")
		d.update(peer1, `{}`)
		d.holds(peer1+"/timer/holdtime-interval", "75")
		d.holds(instance+"/igmp", "")
		d.update(igmp, `{}`)
		d.holds(igmp+"/interfaces/query-interval", "125")
	})
}

func TestGetNarrowedByDepthAndModels(t *testing.T) {
	run(t, func(d *target) {
		withLink(d)
		at := []*gpb.Path{path("/interfaces")}
		d.answers(&gpb.GetRequest{Path: at, Extension: []*gnmi_ext.Extension{depth(2)}}, "/interfaces",
			` {"interface":[{"name":"eth0","oper-status":"up","type":"iana-if-type:ethernetCsmacd"}]}`)
		d.answers(&gpb.GetRequest{Path: at, UseModels: []*gpb.ModelData{{Name: "ietf-ip", Version: "2018-02-22"}}}, "/interfaces",
			` {"interface":[{"name":"eth0","ipv4":{"mtu":1400}}]}`)
		// The interface is there, with nothing at this depth.
		d.answers(&gpb.GetRequest{Path: at, Extension: []*gnmi_ext.Extension{depth(1)}}, "")
	})
}

func TestGetRefusalsHaveTheCodesOfTheSpecification(t *testing.T) {
	run(t, func(d *target) {
		get := func(request *gpb.GetRequest, paths ...string) error {
			for _, text := range paths {
				request.Path = append(request.Path, path(text))
			}
			_, err := d.gnmi.Get(d.Context(), request)
			return err
		}
		d.refused(get(&gpb.GetRequest{}, "/", eth0), codes.NotFound, eth0+": there is no data here")
		d.refused(get(&gpb.GetRequest{}, "/pim-rp-event"), codes.NotFound, "STREAM subscription")
		d.refused(get(&gpb.GetRequest{}, eth0, "/nacm"), codes.Unimplemented, "nacm is not supported")
		d.refused(get(&gpb.GetRequest{}, "/routing/sa-cache"), codes.Unimplemented, "did you mean control-plane-protocols/control-plane-protocol/msdp/sa-cache?")
		d.refused(get(&gpb.GetRequest{}, "/interfaces/interface[id=1]"), codes.InvalidArgument, "an entry is named by name")
		d.refused(get(&gpb.GetRequest{Encoding: gpb.Encoding_BYTES}), codes.Unimplemented, "BYTES is unsupported")
		d.refused(get(&gpb.GetRequest{Type: 9}), codes.InvalidArgument, "no data type 9")
		d.refused(get(&gpb.GetRequest{Prefix: &gpb.Path{Origin: "cli"}}), codes.Unimplemented, `no origin "cli"`)
		d.refused(get(&gpb.GetRequest{UseModels: []*gpb.ModelData{{Name: "openconfig-pim"}}}), codes.Unimplemented, "openconfig-pim")
		d.refused(get(&gpb.GetRequest{UseModels: []*gpb.ModelData{{Name: "ietf-ip", Version: "1"}}}), codes.Unimplemented, "2018-02-22")
	})
}

func TestGetTooLargeSaysToSubscribe(t *testing.T) {
	run(t, func(d *target) {
		newFakeWorkers(d.store).learn(200_001)
		_, err := d.gnmi.Get(d.Context(), &gpb.GetRequest{})
		d.refused(err, codes.ResourceExhausted, "use Subscribe in ONCE mode")
		d.holds(flow(77).path()+"/source-addr", `"10.0.0.77"`)
	})
}

func TestCapabilitiesListEveryModuleWithItsRevision(t *testing.T) {
	run(t, func(d *target) {
		response, err := d.gnmi.Capabilities(d.Context(), &gpb.CapabilityRequest{})
		d.must(err)
		versions := map[string]string{}
		for _, model := range response.GetSupportedModels() {
			if versions[model.GetName()] = model.GetVersion(); model.GetVersion() == "" || model.GetOrganization() == "" {
				d.Errorf("%v is incomplete", model)
			}
		}
		if versions["ietf-msdp"] != "2020-10-31" || versions["mcastd-deviations"] == "" || versions["mcastd-pim"] == "" {
			d.Errorf("the models are %v", versions)
		}
		if response.GetGNMIVersion() != "0.10.0" || len(response.GetSupportedEncodings()) != 3 {
			d.Errorf("got %s with %v", response.GetGNMIVersion(), response.GetSupportedEncodings())
		}
	})
}

func TestHealthAndReflection(t *testing.T) {
	run(t, func(d *target) {
		for _, service := range []string{"", "gnmi.gNMI"} {
			health, err := healthpb.NewHealthClient(d.conn).Check(d.Context(), &healthpb.HealthCheckRequest{Service: service})
			if d.must(err); health.GetStatus() != healthpb.HealthCheckResponse_SERVING {
				d.Errorf("%q is %v", service, health)
			}
		}
		stream, err := reflectionpb.NewServerReflectionClient(d.conn).ServerReflectionInfo(d.Context())
		d.must(err)
		d.must(stream.Send(&reflectionpb.ServerReflectionRequest{
			MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: "gnmi.gNMI"},
		}))
		response, err := stream.Recv()
		if d.must(err); len(response.GetFileDescriptorResponse().GetFileDescriptorProto()) == 0 {
			d.Errorf("reflection gave %v", response)
		}
	})
}
