package server_test

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"mcastd/models"
	"mcastd/models/state"
)

func TestOnChangeSendsOnlyTheLeavesThatChanged(t *testing.T) {
	run(t, func(d *target) {
		p, expiry := newFakeWorkers(d.store), time.Now().Add(time.Minute)
		p.sas.Put(flow(1), saRow{"198.51.100.1", expiry})
		s := d.subscribe(onChange(cache))
		s.expect(flow(1).path(), "/group 239.1.1.1", "/source-addr 10.0.0.1",
			"/state-attributes/expire 60", "/state-attributes/peer-learned-from 192.0.2.1",
			"/origin-rp[rp-address=198.51.100.1]/rp-address 198.51.100.1", "/origin-rp[rp-address=198.51.100.1]/is-local-rp false", "sync")

		time.Sleep(10 * time.Second)
		p.sas.Put(flow(1), saRow{"198.51.100.2", expiry})
		s.expect(flow(1).path(), "delete /origin-rp[rp-address=198.51.100.1]",
			"/origin-rp[rp-address=198.51.100.2]/rp-address 198.51.100.2", "/origin-rp[rp-address=198.51.100.2]/is-local-rp false")

		p.sas.Refresh(flow(1), saRow{"198.51.100.2", expiry.Add(time.Minute)})
		time.Sleep(10 * time.Second)
		s.expect("")

		p.sas.Delete(flow(1))
		s.expect("", "delete "+flow(1).path())
	})
}

func TestSubscriberThatKeepsUpSeesEveryTransition(t *testing.T) {
	run(t, func(d *target) {
		p, s := newFakeWorkers(d.store), d.synced(onChange(peers+"/session-state"))
		var want []string
		for range 100 {
			p.peers.Put("192.0.2.1", peerRow{state: connecting})
			p.peers.Put("192.0.2.1", peerRow{state: established})
			want = append(want, " connecting", " established")
		}
		p.peers.Delete("192.0.2.1")
		s.expect(peer1+"/session-state", append(want, "delete ")...)
	})
}

func TestRemovedEntryAndItsStateGoInOneDelete(t *testing.T) {
	run(t, func(d *target) {
		p := newFakeWorkers(d.store)
		d.update(peer1, `{"description": "a"}`)
		p.peers.Put("192.0.2.1", peerRow{state: established})
		s := d.synced(onChange("/"))
		d.worker = func(*models.Root) (func(), error) {
			return func() {
				p.peers.Put("192.0.2.1", peerRow{state: connecting})
				p.peers.Delete("192.0.2.1")
			}, nil
		}
		d.remove(peer1)
		s.expect(peer1, "/session-state connecting", "delete ")
	})
}

func TestRowOverridesTheConfigurationUntilItGoes(t *testing.T) {
	run(t, func(d *target) {
		p := newFakeWorkers(d.store)
		d.update(eth0, `{"type": "ethernetCsmacd", "description": "wanted", "ipv4": {}}`)
		s := d.synced(onChange(eth0))
		p.links.Put("eth0", linkRow{description: "actual", address: "10.0.0.1"})
		s.expect(eth0, "/description actual", "/oper-status up", "/ipv4/address[ip=10.0.0.1]/ip 10.0.0.1", "/ipv4/address[ip=10.0.0.1]/prefix-length 24")
		d.update(eth0+"/description", `"hidden"`)
		s.expect(eth0)
		p.links.Delete("eth0")
		s.expect(eth0, "delete /oper-status", "delete /ipv4/address[ip=10.0.0.1]", "/description hidden", "/ipv4 {}")
	})
}

func TestLeafThatReturnsToItsDefaultIsUpdatedNotDeleted(t *testing.T) {
	run(t, func(d *target) {
		d.update(peer1, `{"description": "a", "timer": {"holdtime-interval": 90}}`)
		s := d.synced(onChange(msdp))
		d.replace(peer1, `{"address": "192.0.2.1"}`)
		s.expect(peer1, "delete /description", "/timer/holdtime-interval 75")
	})
}

func TestRefusedSetIsNotSeenBySubscribers(t *testing.T) {
	run(t, func(d *target) {
		s := d.synced(onChange("/"))
		if d.set(&gpb.SetRequest{Update: slices.Concat(jsonAt(eth0, ethernet), jsonAt(peer1+"/tcp-connection-source", `"eth9"`))}) == nil {
			d.Fatal("a reference to no interface was accepted")
		}
		s.expect("")
	})
}

func TestSubscriberCanFollowTheOrderOfACLEntries(t *testing.T) {
	run(t, func(d *target) {
		const aces = "/acls/acl[name=a]/aces/ace"
		d.update("/acls/acl[name=a]", `{"type": "ipv4-acl-type"}`)
		d.replace(aces, aceList("z", "a", "m"))
		s := d.subscribe(onChange(aces + "/name"))
		s.expect(aces, "[name=z]/name z", "[name=a]/name a", "[name=m]/name m", "sync")
		d.replace(aces, aceList("a", "m", "z"))
		s.expect(aces, "delete [name=z]/name", "[name=z]/name z")
	})
}

func TestCountersGoOutAtMostOnceASecond(t *testing.T) {
	run(t, func(d *target) {
		p := newFakeWorkers(d.store)
		p.peers.Put("192.0.2.1", peerRow{state: established})
		s := d.synced(onChange(peer1))
		for count := range uint64(5) {
			p.peers.Put("192.0.2.1", peerRow{state: established, keepalives: count})
			time.Sleep(100 * time.Millisecond)
		}
		p.peers.Count("192.0.2.1", peerRow{state: established, keepalives: 9, learned: 3})
		s.expect(peer1)
		time.Sleep(500 * time.Millisecond)
		s.expect(peer1, "/learned-sas 3", "/statistics/received/keepalive 9")
		time.Sleep(time.Minute)
		s.expect(peer1)
	})
}

func TestPolledCountersAreSentWhenTheyMove(t *testing.T) {
	run(t, func(d *target) {
		p, octets := newFakeWorkers(d.store), new(atomic.Uint64)
		p.traffic.Put("eth0", octets)
		list := onChange("/interfaces")
		list.UpdatesOnly = true
		s := d.subscribe(list)
		time.Sleep(3 * time.Second)
		s.expect(eth0, "sync")
		octets.Store(1500)
		time.Sleep(3 * time.Second)
		s.expect(eth0, "/statistics/in-octets 1500")
		octets.Store(noCounters)
		time.Sleep(3 * time.Second)
		s.expect(eth0, "delete /statistics/in-octets", "delete /statistics/out-octets")
	})
}

func TestHeartbeatRepeatsEverythingWithTheCurrentTime(t *testing.T) {
	run(t, func(d *target) {
		p, start := newFakeWorkers(d.store), time.Now()
		p.peers.Put("192.0.2.1", peerRow{state: established, since: start})
		list := onChange(peer1)
		list.Subscription[0].HeartbeatInterval = uint64(30 * time.Second)
		s := d.synced(list)
		time.Sleep(30 * time.Second)
		responses := s.responses()
		if len(responses) != 1 || responses[0].GetUpdate().GetTimestamp() != time.Now().UnixNano() {
			d.Fatalf("got %v at %d", responses, time.Now().UnixNano())
		}
		want := []string{"/address 192.0.2.1", "/elapsed-time 30", "/learned-sas 0", "/session-state established", "/statistics/received/keepalive 0"}
		if got := describe(responses[0].GetUpdate(), peer1); !slices.Equal(got, want) {
			d.Errorf("got %q", got)
		}
	})
}

func TestStalledSubscriberGetsTheLatestWithDuplicates(t *testing.T) {
	run(t, func(d *target) {
		const flaps = 2000
		p := newFakeWorkers(d.store)
		stalled, other := d.synced(onChange(msdp)), d.synced(onChange(peer1+"/session-state"))
		p.learn(600) // That fills the windows of HTTP/2.
		other.expect("")
		for range flaps {
			p.peers.Put("192.0.2.1", peerRow{state: connecting})
			p.peers.Put("192.0.2.1", peerRow{state: established})
		}
		if seen := len(other.lines("")); seen != 2*flaps {
			d.Errorf("beside a stalled subscriber, another saw %d of %d transitions", seen, 2*flaps)
		}
		time.Sleep(10 * time.Second)
		var states []*gpb.Update
		for _, response := range stalled.responses() {
			for _, update := range response.GetUpdate().GetUpdate() {
				if pathText(update.GetPath()) == "/session-state" {
					states = append(states, update)
				}
			}
		}
		if len(states) != 1 || states[0].GetVal().GetStringVal() != "established" || states[0].GetDuplicates() != 2*flaps-1 {
			d.Errorf("the stalled subscriber got %d states, ending with %v", len(states), states[len(states)-1:])
		}
	})
}

func TestNotificationsStreamAtTheirOwnPaths(t *testing.T) {
	run(t, func(d *target) {
		list := stream(gpb.SubscriptionMode_SAMPLE, "/pim-neighbor-event")
		list.Encoding = gpb.Encoding_JSON_IETF
		s, root, others := d.synced(list), d.synced(onChange("/")), d.synced(onChange("/pim-rp-event"))
		event := state.Event{Module: "ietf-pim-base", Name: "pim-neighbor-event", Leaves: []state.EventLeaf{
			{Path: "event-type", Text: new("up")}, {Path: "up-time", Number: new(uint32(7))},
		}}
		d.store.Notify(event)
		d.store.Notify(event)
		responses := s.responses()
		if len(responses) != 2 {
			d.Fatalf("two events came as %v", responses)
		}
		got := responses[1].GetUpdate()
		if text := strings.Join(describe(got, pathText(got.GetPrefix())), ", "); text != `/event-type "up", /up-time "7"` || !got.GetAtomic() {
			d.Errorf("got %v", got)
		}
		root.expect("")
		others.expect("")
	})
}
