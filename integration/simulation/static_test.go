package simulation_test

import (
	"fmt"
	"testing"

	"mcastd/kernel"
)

// The recorder is a link of every router in the seeds with static routes. It has no address and runs no protocol.
const (
	recorderIndex kernel.LinkIndex = 100_000
	recorderName                   = "recorder"
)

// recording is how a static route names a stream that its first-hop router copies to the recorder.
type recording uint8

const (
	notRecorded recording = iota
	bySourceAndGroup
	bySource
	byGroup
)

// chooseRecordings leaves out the LANs of several routers, where a static route would overrule PIM's elections.
func (n *network) chooseRecordings() {
	n.records = true
	for _, s := range n.streams {
		if len(s.host.link.ports) == 1 {
			s.recording = pick(n, []recording{bySourceAndGroup, bySource, byGroup})
		}
		if s.recording == bySourceAndGroup && s.group.mode == ssm {
			s.recording = bySource // Its entry would stand for good, and the last check allows none.
		}
	}
}

func (r *router) staticRoutes() (routes members) {
	for _, s := range r.network.streams {
		if s.recording == notRecorded || s.host.link.ports[0].router != r {
			continue
		}
		flow := s.flow()
		match := map[recording]string{
			bySourceAndGroup: fmt.Sprintf(`"source": "%v", "group": "%v"`, flow.Source, flow.Group),
			bySource:         fmt.Sprintf(`"source": "%v", "group": "%v"`, flow.Source, s.group.family().Multicast()),
			byGroup:          fmt.Sprintf(`"group": "%v"`, flow.Group),
		}[s.recording]
		routes.add(`{"name": "%d", %s, "incoming-interface": "%v", "outgoing-interface": [%q]}`, s.index, match, s.host.link, recorderName)
	}
	return routes
}

func (n *network) record(r *router, data []byte) {
	id := idOf(data)
	if s := n.streams[id.stream]; s.host.link.ports[0].router != r {
		n.fail("%v recorded %v, which no static route of its own matches", r, s)
	}
	if p := n.probes[id]; p != nil {
		p.recorded++
	}
}

func (n *network) requireRecorded(p *probe) {
	if p.stream.recording != notRecorded && p.recorded != 1 {
		n.fail("the recorder got %d copies of %v", p.recorded, p.stream)
	}
}

func recordingNetwork(n *network) size {
	s := smallNetwork(n)
	s.recorded = true
	return s
}

func TestStaticRouteSeeds(t *testing.T) { simulateSeeds(t, 1, 6, recordingNetwork) }

// A static route once cost PIM its tap, so that a source which had come back to its link was never registered.
func TestStaticRouteHidesNoSourceFromItsDR(t *testing.T) { simulate(t, 27, recordingNetwork) }

// A BIDIR source beside a static route was once taken from a link on which it was only overheard.
func TestStaticRouteKeepsBidirOnItsTree(t *testing.T) { simulate(t, 5, recordingNetwork) }
