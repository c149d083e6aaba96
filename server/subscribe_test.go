package server_test

import (
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc/codes"
)

var poll = &gpb.SubscribeRequest{Request: &gpb.SubscribeRequest_Poll{Poll: &gpb.Poll{}}}

func every(interval time.Duration, mode gpb.SubscriptionMode, at string) *gpb.SubscriptionList {
	list := stream(mode, at)
	list.Subscription[0].SampleInterval = uint64(interval)
	return list
}

func TestOnceSendsDataAndSyncAndEnds(t *testing.T) {
	run(t, func(d *target) {
		d.update(eth0, ethernet)
		s := d.subscribe(inMode(gpb.SubscriptionList_ONCE, "/interfaces", cache))
		s.expect(eth0, "/name eth0", "/type iana-if-type:ethernetCsmacd", "sync")
		if !errors.Is(s.end(), io.EOF) {
			d.Errorf("it ended with %v", s.err)
		}
	})
}

func TestPollSendsDataAtOnceAndOnEachPoll(t *testing.T) {
	run(t, func(d *target) {
		d.update(peer1+"/description", `"a"`)
		s := d.subscribe(inMode(gpb.SubscriptionList_POLL, peers+"/description"))
		s.expect(peer1, "/description a", "sync")
		d.update(peer1+"/description", `"b"`)
		s.expect(peer1)
		d.must(s.stream.Send(poll))
		d.must(s.stream.Send(poll))
		d.must(s.stream.CloseSend())
		s.expect(peer1, "/description b", "sync", "/description b", "sync")
		if !errors.Is(s.end(), io.EOF) {
			d.Errorf("it ended with %v", s.err)
		}
	})
}

func TestUpdatesOnlyBeginsWithSync(t *testing.T) {
	run(t, func(d *target) {
		d.update(peer1+"/description", `"a"`)
		begin := func(list *gpb.SubscriptionList) *subscriber {
			list.UpdatesOnly = true
			s := d.subscribe(list)
			s.expect("", "sync")
			return s
		}
		const at = peer1 + "/description"
		begin(inMode(gpb.SubscriptionList_ONCE, at))
		polled, changed := begin(inMode(gpb.SubscriptionList_POLL, at)), begin(onChange(msdp))
		sampled := begin(every(time.Second, gpb.SubscriptionMode_SAMPLE, at))
		d.update(at, `"b"`)
		d.must(polled.stream.Send(poll))
		time.Sleep(time.Second)
		polled.expect(at, " b", "sync")
		changed.expect(at, " b")
		sampled.expect(at, " b")
	})
}

func TestSampleRepeatsEverythingAndSendsDeletes(t *testing.T) {
	run(t, func(d *target) {
		p := newFakeWorkers(d.store)
		p.learn(2)
		const leaf = "/state-attributes/expire"
		first, second := flow(0).path()+leaf, flow(1).path()+leaf
		s := d.subscribe(every(10*time.Second, gpb.SubscriptionMode_SAMPLE, cache+"/entry"+leaf))
		s.expect("", first+" 60", second+" 60", "sync")
		p.sas.Delete(flow(0))
		time.Sleep(9 * time.Second)
		s.expect("")
		time.Sleep(11 * time.Second)
		s.expect("", "delete "+first, second+" 50", second+" 40")
	})
}

func TestSuppressRedundantSendsChangesAndHeartbeats(t *testing.T) {
	run(t, func(d *target) {
		p, octets := newFakeWorkers(d.store), new(atomic.Uint64)
		d.update(eth0, ethernet)
		p.traffic.Put("eth0", octets)
		list := every(time.Second, gpb.SubscriptionMode_SAMPLE, eth0)
		list.Subscription[0].SuppressRedundant, list.Subscription[0].HeartbeatInterval = true, uint64(10*time.Second)
		s := d.synced(list)
		octets.Store(7)
		d.update(eth0+"/description", `"a"`)
		time.Sleep(9 * time.Second)
		s.expect(eth0, "/description a", "/statistics/in-octets 7")
		time.Sleep(time.Second)
		s.expect(eth0, "/name eth0", "/description a", "/type iana-if-type:ethernetCsmacd", "/statistics/in-octets 7", "/statistics/out-octets 0")
	})
}

func TestTargetDefinedSamplesCountersAndTimersAndSendsTheRestOnChange(t *testing.T) {
	run(t, func(d *target) {
		p, start := newFakeWorkers(d.store), time.Now()
		p.peers.Put("192.0.2.1", peerRow{state: connecting, since: start})
		usual := d.synced(stream(gpb.SubscriptionMode_TARGET_DEFINED, peer1))
		slow := d.synced(every(15*time.Second, gpb.SubscriptionMode_TARGET_DEFINED, peer1))
		p.peers.Put("192.0.2.1", peerRow{state: established, since: start, keepalives: 1})
		time.Sleep(9 * time.Second)
		usual.expect(peer1, "/session-state established")
		time.Sleep(11 * time.Second)
		const counter = "/statistics/received/keepalive 1"
		usual.expect(peer1, "/elapsed-time 10", counter, "/elapsed-time 20", counter)
		slow.expect(peer1, "/session-state established", "/elapsed-time 15", counter)
	})
}

func TestSubscribeTakesDepthAndModels(t *testing.T) {
	run(t, func(d *target) {
		p := newFakeWorkers(d.store)
		d.update(eth0, ethernet)
		list := onChange(eth0)
		list.UseModels = []*gpb.ModelData{{Name: "ietf-ip"}}
		shallow, ip := d.subscribe(onChange(eth0), depth(1)), d.subscribe(list)
		shallow.expect(eth0, "/name eth0", "/type iana-if-type:ethernetCsmacd", "sync")
		ip.expect(eth0, "sync")
		p.links.Put("eth0", linkRow{address: "10.0.0.1"})
		p.traffic.Put("eth0", new(atomic.Uint64))
		shallow.expect(eth0, "/oper-status up")
		ip.expect(eth0+"/ipv4/address[ip=10.0.0.1]", "/ip 10.0.0.1", "/prefix-length 24")
	})
}

func TestSubscribeRefusesBadRequests(t *testing.T) {
	run(t, func(d *target) {
		ascii, heartbeat := onChange("/"), onChange("/")
		ascii.Encoding, heartbeat.Subscription[0].HeartbeatInterval = gpb.Encoding_ASCII, 30
		d.refused(d.open(poll).end(), codes.InvalidArgument, "no subscription yet")
		d.refused(d.subscribe(onChange()).end(), codes.InvalidArgument, "no path")
		d.refused(d.subscribe(ascii).end(), codes.Unimplemented, "ASCII is unsupported")
		d.refused(d.subscribe(heartbeat).end(), codes.InvalidArgument, "heartbeat interval 30ns", "nanoseconds")
		d.refused(d.subscribe(every(10, gpb.SubscriptionMode_SAMPLE, "/")).end(), codes.InvalidArgument, "sample interval 10ns")
		d.refused(d.subscribe(stream(7, "/")).end(), codes.InvalidArgument, "no mode 7")
		d.refused(d.subscribe(inMode(7, "/")).end(), codes.InvalidArgument, "no mode 7")
		d.refused(d.subscribe(onChange("/interfaces", "/rooting")).end(), codes.Unimplemented, "did you mean routing?")
		d.refused(d.subscribe(onChange(peers+"[address=x]")).end(), codes.InvalidArgument, "an IPv4 address")
		d.refused(d.subscribe(onChange(strings.Fields(strings.Repeat("/acls ", 4097))...)).end(), codes.ResourceExhausted, "4096 paths")
		d.refused(d.subscribe(onChange(strings.Fields(strings.Repeat("/acls/* ", 257))...)).end(), codes.ResourceExhausted, "256 paths")

		bystander, polled, changed := d.synced(onChange("/")), d.synced(onChange("/")), d.synced(onChange("/"))
		d.must(polled.stream.Send(poll))
		d.refused(polled.end(), codes.InvalidArgument, "cannot be polled")
		d.must(changed.stream.Send(&gpb.SubscribeRequest{Request: &gpb.SubscribeRequest_Subscribe{Subscribe: onChange("/acls")}}))
		d.refused(changed.end(), codes.InvalidArgument, "cannot be changed")
		d.must(bystander.end())
	})
}

func TestHugeIntervalIsNeverDue(t *testing.T) {
	run(t, func(d *target) {
		d.update(eth0, ethernet)
		s := d.synced(every(-1, gpb.SubscriptionMode_SAMPLE, "/"))
		time.Sleep(time.Minute)
		s.expect("")
	})
}

func TestSubscriptionsPastTheLimitAreRefusedAndLoggedOnce(t *testing.T) {
	run(t, func(d *target) {
		first, _ := d.synced(onChange("/")), d.synced(onChange("/"))
		for range 3 {
			d.refused(d.subscribe(onChange("/")).end(), codes.ResourceExhausted, "limit of 2 subscriptions")
		}
		if lines := strings.Count(d.log.String(), "refusing subscriptions"); lines != 1 {
			d.Errorf("the limit was logged %d times", lines)
		}
		first.cancel()
		first.responses()
		d.synced(onChange("/"))
	}, func(d *target) { d.limit = 2 })
}

func TestStopEndsSubscriptionsEvenIfTheyHaveStalled(t *testing.T) {
	run(t, func(d *target) {
		idle, stalled := d.synced(onChange("/acls")), d.synced(onChange(cache))
		newFakeWorkers(d.store).learn(600)
		idle.expect("")
		d.stop()
		d.refused(idle.end(), codes.Unavailable, "stopping")
		d.refused(stalled.end(), codes.Unavailable)
	})
}

func TestRowThatCannotBeRenderedFailsOnlyItsReaders(t *testing.T) {
	run(t, func(d *target) {
		broken := byName(d.store, peers+"[address=*]", false, func(int, time.Time) ygot.GoStruct { panic("broken") })
		s := d.synced(onChange("/"))
		broken.Put("192.0.2.1", 0)
		d.refused(s.end(), codes.Internal)
		_, err := d.gnmi.Get(d.Context(), &gpb.GetRequest{})
		d.refused(err, codes.Internal)
		d.update(eth0, ethernet)
		d.subscribe(onChange(eth0+"/name")).expect(eth0, "/name eth0", "sync")
	})
}
