package server_test

// These tests follow the habits of gnmic, Telegraf and pygnmi.

import (
	"fmt"
	"strings"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/value"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
)

func plainJSON(text string) *gpb.TypedValue {
	return &gpb.TypedValue{Value: &gpb.TypedValue_JsonVal{JsonVal: []byte(text)}}
}

func scalar[T any](v T) *gpb.TypedValue {
	typed, err := value.FromScalar(v)
	if err != nil {
		panic(err)
	}
	return typed
}

func TestValuesFromClientsThatKnowNoSchema(t *testing.T) {
	run(t, func(d *target) {
		const (
			key    = "/key-chains/key-chain[name=a]/key[key-id=1]"
			always = key + "/lifetime/send-accept-lifetime/always"
			joins  = igmpEth0 + "/join-group"
		)
		d.update(eth0, `{"type": "ethernetCsmacd", "ipv4": {}}`)
		d.update(key, `{"crypto-algorithm": "md5"}`)
		for _, habit := range []struct {
			at    string
			value *gpb.TypedValue
			want  string
		}{
			{description, plainJSON(`42`), `"42"`},
			{description, scalar("text"), `"text"`},
			{key + "/key-id", plainJSON(`1`), `"1"`},
			{peer1 + "/peer-as", plainJSON(`"65001"`), `65001`},
			{peer1 + "/peer-as", plainJSON(`4.2e+09`), `4200000000`},
			{peer1 + "/peer-as", scalar(int64(7)), `7`},
			{peer1 + "/peer-as", scalar(uint64(8)), `8`},
			{peer1 + "/enabled", scalar(false), `false`},
			{peer1 + "/enabled", plainJSON(`"true"`), `true`},
			{eth0 + "/type", plainJSON(`"softwareLoopback"`), `"iana-if-type:softwareLoopback"`},
			{joins, plainJSON(`"239.1.1.1"`), `["239.1.1.1"]`},
			{joins, scalar([]string{"239.1.1.2", "239.1.1.3"}), `["239.1.1.2","239.1.1.3"]`},
			{always, plainJSON(`null`), `[null]`},
			{always, plainJSON(`[null]`), `[null]`},
			{always, plainJSON(`true`), `[null]`},
			{always, scalar(true), `[null]`},
			{pimEth0 + "/sm", plainJSON(`{}`), `{}`},
		} {
			if !strings.HasSuffix(habit.at, "key-id") {
				d.must(d.set(&gpb.SetRequest{Delete: []*gpb.Path{path(strings.Replace(habit.at, "/type", "/description", 1))}}))
			}
			d.must(d.set(&gpb.SetRequest{Update: []*gpb.Update{{Path: path(habit.at), Val: habit.value}}}))
			d.holds(habit.at, habit.want)
		}
		d.update(joins, `["239.1.1.3", "239.1.1.4"]`)
		if got := d.get(joins)[joins]; got != "[239.1.1.2 239.1.1.3 239.1.1.4]" {
			d.Errorf("in PROTO the leaf-list is %s", got)
		}
	})
}

func TestFileThatWasSentAsOneStringIsRefusedWithAHint(t *testing.T) {
	run(t, func(d *target) {
		err := d.set(&gpb.SetRequest{Update: []*gpb.Update{{Path: &gpb.Path{}, Val: plainJSON(`"{\"interfaces\": {,}}"`)}}})
		d.refused(err, codes.InvalidArgument, "when the file is not valid JSON")
	})
}

func TestRepliesUseTheOriginTargetAndSpellingThatWereAskedFor(t *testing.T) {
	run(t, func(d *target) {
		const (
			address = "/interface[name=eth0]/ipv6/address[ip=2001:DB8:0::1]/prefix-length"
			bare    = "/control-plane-protocols/control-plane-protocol[type=msdp][name=main]/ietf-msdp:msdp/peers/peer[address=192.0.2.1]/peer-as"
		)
		d.update("/", `{"interfaces": {"interface": [{"name": "eth0", "type": "ethernetCsmacd"}]}}`)
		for _, asked := range []struct{ inPrefix, inPath, at string }{
			{"", "", "/ietf-interfaces:interfaces" + address},
			{"openconfig", "", "/interfaces" + address},
			{"", "rfc7951", "/ietf-routing:routing" + bare},
			{"", "ietf-routing", "/routing" + bare},
			{"openconfig", "openconfig", "/routing" + bare},
		} {
			prefix, at := &gpb.Path{Origin: asked.inPrefix, Target: "r1"}, path(asked.at)
			at.Origin = asked.inPath
			list := onChange("/")
			list.Prefix, list.Subscription[0].Path = prefix, at
			s := d.synced(list)

			set, err := d.gnmi.Set(d.Context(), &gpb.SetRequest{Prefix: prefix, Update: []*gpb.Update{{Path: at, Val: plainJSON(`64`)}}})
			if d.must(err); !proto.Equal(set.GetPrefix(), prefix) || !proto.Equal(set.GetResponse()[0].GetPath(), at) {
				d.Errorf("Set answered %v", set)
			}
			get, err := d.gnmi.Get(d.Context(), &gpb.GetRequest{Prefix: prefix, Path: []*gpb.Path{at}})
			d.must(err)
			d.remove(eth0 + "/ipv6")
			d.remove("/routing")

			var got []string
			streamed := s.responses()
			for _, n := range []*gpb.Notification{get.GetNotification()[0], streamed[0].GetUpdate(), streamed[1].GetUpdate()} {
				got = append(got, fmt.Sprint(n.GetPrefix().GetTarget(), " ", n.GetPrefix().GetOrigin(), describe(n, asked.at)))
			}
			if want := fmt.Sprintf("[%[1]s[ 64] %[1]s[ 64] %[1]s[delete ]]", "r1 "+max(asked.inPrefix, asked.inPath)); fmt.Sprint(got) != want {
				d.Errorf("%v gave %s", asked, got)
			}
			s.cancel()
		}
	})
}

func TestUpdatesHaveOneLeafEachUnderTheirEntry(t *testing.T) {
	run(t, func(d *target) {
		newFakeWorkers(d.store).learn(1)
		list := onChange(cache)
		list.Encoding = gpb.Encoding_JSON
		for _, response := range d.subscribe(list).responses()[:2] {
			prefix := response.GetUpdate().GetPrefix()
			if at := pathText(prefix); !strings.HasPrefix(at, flow(0).path()) || !strings.HasSuffix(at, "]") || prefix.GetTarget() != "" {
				d.Errorf("the prefix is %v", prefix)
			}
			for _, update := range response.GetUpdate().GetUpdate() {
				if text := string(update.GetVal().GetJsonVal()); text == "" || text[0] == '{' || strings.Contains(pathText(update.GetPath()), "[") {
					d.Errorf("an update is %v", update)
				}
			}
		}
	})
}

func TestMessagesStayWellUnderTheLimitOfCollectors(t *testing.T) {
	run(t, func(d *target) {
		long := `"` + strings.Repeat("x", 64<<10) + `"`
		d.update(peer1, `{"description": `+long+`, "mesh-group": `+long+`}`)
		d.refused(d.set(&gpb.SetRequest{Update: jsonAt(description, `"x`+long[1:])}), codes.InvalidArgument, "limit of 65536 bytes")
		newFakeWorkers(d.store).learn(300)
		s := d.subscribe(inMode(gpb.SubscriptionList_ONCE, "/"))
		for _, response := range s.responses() {
			if size := proto.Size(response); size > 1<<20 {
				d.Errorf("a message has %d bytes", size)
			}
		}
		if len(s.leaves[description]) != 64<<10 {
			d.Error("the long leaf did not come")
		}
	})
}

func TestSubscriptionOptionsThatClientsSendByHabit(t *testing.T) {
	run(t, func(d *target) {
		d.update(description, `"a"`)
		list := every(time.Nanosecond, gpb.SubscriptionMode_ON_CHANGE, description)
		list.Qos, list.UseModels, list.AllowAggregation = &gpb.QOSMarking{Marking: 20}, []*gpb.ModelData{{Name: "ietf-msdp"}}, true
		changed, sampled := d.synced(list), d.synced(every(0, gpb.SubscriptionMode_SAMPLE, description))
		d.must(changed.stream.CloseSend())
		d.update(description, `"b"`)
		time.Sleep(200 * time.Millisecond)
		changed.expect(description, " b")
		sampled.expect(description, " b", " b")
	})
}

func TestQuietStreamWithGzipAndPingsStaysOpen(t *testing.T) {
	run(t, func(d *target) {
		s := d.synced(onChange(description))
		time.Sleep(5 * time.Minute)
		login := metadata.AppendToOutgoingContext(d.Context(), "username", "admin", "password", "unneeded")
		_, err := d.gnmi.Set(login, &gpb.SetRequest{Update: jsonAt(description, `"a"`)})
		d.must(err)
		s.expect(description, " a")
	}, func(d *target) {
		d.dial = []grpc.DialOption{
			grpc.WithDefaultCallOptions(grpc.UseCompressor("gzip")),
			grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, PermitWithoutStream: true}),
		}
	})
}
