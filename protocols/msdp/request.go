package msdp

import (
	"slices"

	"mcastd/protocols/msdp/packet"
)

// maxRequests bounds the SA-Requests that wait for one peer to read.
const maxRequests = 1024

func (s *session) receiveRequest(group packet.Addr) {
	switch {
	case s.w.sas.cache.groups[group] == none || slices.Contains(s.requests, group):
	case len(s.requests) >= maxRequests:
		s.peer.counters.requestsDropped++
	default:
		s.requests = append(s.requests, group)
		s.wantWrite()
	}
}

func (s *session) owesResponse() bool { return s.responding != none || len(s.requests) > 0 }

// packResponse packs a window of the requested groups' records, and returns how many it looked at.
func (s *session) packResponse() (records int) {
	next := s.responding
	s.endResponse()
	for ; records < window && (next != none || len(s.requests) > 0); records++ {
		if next == none {
			next, s.requests = s.w.sas.cache.groups[s.requests[0]], s.requests[1:]
			continue
		}
		r := s.w.sas.cache.at(next)
		if f := s.w.sas.feeds.at(r.feed); s.policy.permits(f, r.flow) {
			s.w.sessions.packer.add(f.rp, r.flow)
		}
		next = r.inGroup.older
	}
	if s.responding = next; next != none {
		s.w.sessions.responders = append(s.w.sessions.responders, s)
	}
	return records
}

func (s *session) endResponse() {
	s.responding = none
	s.w.sessions.responders = slices.DeleteFunc(s.w.sessions.responders, func(other *session) bool { return other == s })
}
