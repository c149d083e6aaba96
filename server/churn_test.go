package server_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"pgregory.net/rapid"

	"mcastd/models"
)

// step is one thing that happens to a router.
type step struct {
	Kind, Which, Value int
}

// churner carries out steps on a few entries of each table, so that they often meet.
type churner struct {
	*target
	*fakeWorkers
	octets atomic.Uint64
}

const stepKinds = 15

func (c *churner) do(s step) {
	peer, link, group := fmt.Sprint("192.0.2.", s.Which), fmt.Sprint("eth", s.Which), fmt.Sprint("239.0.0.", s.Which)
	address := []string{"", "10.0.0.1", "10.0.0.2"}[s.Value]
	row := peerRow{state: established, keepalives: uint64(s.Value), learned: uint32(s.Value)}
	switch s.Kind {
	case 0:
		c.peers.Put(peer, row)
	case 1:
		c.peers.Count(peer, row)
	case 2:
		c.peers.Delete(peer)
	case 3:
		c.commit(step{s.Value, s.Which, 1}, step{s.Which, s.Which, 2})
		c.replace(peers+"[address="+peer+"]", []string{`{"description": "a"}`, `{"timer": {"holdtime-interval": 99}}`, `{"enabled": false}`}[s.Value])
	case 4:
		c.commit(step{2, s.Which, 0}, step{s.Value, s.Value, 0})
		c.remove(peers + "[address=" + peer + "]")
	case 5:
		c.links.Put(link, linkRow{description: address, address: address})
		c.traffic.Put(link, &c.octets)
	case 6:
		c.links.Delete(link)
		c.traffic.Delete(link)
	case 7:
		// The link's row stays unless it has none, as with a real link.
		c.replace("/interfaces/interface[name="+link+"]", `{"type": "ethernetCsmacd"`+[]string{
			`}`, `, "ipv4": {}}`, `, "description": "b", "ipv4": {"address": [{"ip": "10.0.0.1", "prefix-length": 8}]}}`,
		}[s.Value])
	case 8:
		c.remove("/interfaces/interface[name=" + link + "]")
	case 9:
		c.sas.Put(flow(s.Which), saRow{rp: fmt.Sprint("198.51.100.", s.Value)})
	case 10:
		c.sas.Delete(flow(s.Which))
	case 11:
		c.sources.Put(pair{group, fmt.Sprint("10.0.0.", s.Value)}, uint32(s.Which))
		c.groups.Put(group, fmt.Sprint("10.0.1.", s.Value))
	case 12:
		c.groups.Delete(group)
		for source := range 3 {
			c.sources.Delete(pair{group, fmt.Sprint("10.0.0.", source)})
		}
	case 13:
		c.octets.Store(uint64(s.Value))
	default:
		time.Sleep(time.Duration(s.Value*s.Value) * time.Second)
	}
}

// commit has the next commit write rows, as a worker's would.
func (c *churner) commit(steps ...step) {
	c.worker = func(*models.Root) (func(), error) {
		return func() {
			for _, s := range steps {
				c.do(s)
			}
			steps = nil
		}, nil
	}
}

// stall fills the subscribers' windows, and leaves a backlog that makes the store merge what follows.
func (c *churner) stall() {
	for i := range 500 {
		c.sas.Put(flow(100), saRow{rp: fmt.Sprint("198.51.100.", i%2)})
	}
	synctest.Wait()
}

func TestSubscriberUnderChurnEndsWithWhatGetReturns(t *testing.T) {
	t.Parallel()
	steps := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) step {
		return step{rapid.IntRange(0, stepKinds-1).Draw(t, "kind"), rapid.IntRange(0, 2).Draw(t, "which"), rapid.IntRange(0, 2).Draw(t, "value")}
	}), 10, 30)
	paths := rapid.SampledFrom([]string{
		"/", "/routing", "/interfaces/interface[name=eth1]", "/interfaces/interface/name", "/interfaces/interface/ipv4",
		peers, peers + "/timer", cache + "/entry[source-addr=10.0.0.1]/origin-rp", igmpEth0 + "/group/source",
	})
	rapid.Check(t, func(r *rapid.T) {
		before, during, after := steps.Draw(r, "before"), steps.Draw(r, "during"), steps.Draw(r, "after")
		at, stalls := paths.Draw(r, "path"), rapid.IntRange(0, 9).Draw(r, "stalls") == 5
		var wrong string
		synctest.Test(t, func(t *testing.T) { wrong = churn(newTarget(t, inMemory), at, stalls, before, during, after) })
		if wrong != "" {
			r.Fatal(wrong)
		}
	})
}

// churn describes what the first subscriber that differs from Get has wrong, if any.
func churn(d *target, at string, stalls bool, before, during, after []step) string {
	c := &churner{target: d, fakeWorkers: newFakeWorkers(d.store)}
	for _, s := range before {
		c.do(s)
	}
	suppressed := every(3*time.Second, gpb.SubscriptionMode_SAMPLE, at)
	suppressed.Subscription[0].SuppressRedundant = true
	subscribers := map[string]*subscriber{
		"ON_CHANGE":      d.subscribe(onChange(at)),
		"TARGET_DEFINED": d.subscribe(every(3*time.Second, gpb.SubscriptionMode_TARGET_DEFINED, at)),
		"SAMPLE":         d.subscribe(suppressed),
	}
	for _, s := range during { // The subscriptions are starting meanwhile.
		c.do(s)
	}
	if stalls {
		c.stall()
	}
	for _, s := range after {
		c.do(s)
	}
	want := d.get(at)
	for mode, s := range subscribers {
		for range 2 {
			time.Sleep(3 * time.Second)
			s.responses()
		}
		if diff := cmp.Diff(want, s.leaves.tree()); diff != "" {
			return fmt.Sprintf("%s (-Get +subscriber):\n%s", mode, diff)
		}
	}
	return ""
}
