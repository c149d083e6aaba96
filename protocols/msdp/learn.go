package msdp

import (
	"time"

	"mcastd/protocols/msdp/packet"
)

const (
	// advertisementPeriod is SA-Advertisement-Period (RFC 3618 §5.1).
	advertisementPeriod = 60 * time.Second
	// statePeriod is SG-State-Period (§5.3), long enough to outlast one lost advertisement.
	statePeriod = 2*advertisementPeriod + holdDown
	// overdue is when a peer has plainly missed an advertisement, so that another may take its place.
	overdue = advertisementPeriod + holdDown/2
)

// admission decides which of the peers' SAs are in the cache.
type admission struct {
	w *Worker
	// logged holds the limits whose being reached has been logged.
	logged map[limit]bool
}

// offer is the part of an SA that its entries share.
type offer struct {
	peer   *peer
	origin *origin
	now    tick
	// verdict is that of peer-RPF and peer-as.
	verdict    verdict
	privileged bool
	// feed is nil until the peer has a record with this RP.
	feed *feed
}

func (a *admission) newOffer(p *peer, o *origin) offer {
	verdict, privileged := a.w.rpf.check(p, o)
	if f := p.feeds[o.address]; f != nil && verdict == accepted {
		f.privileged = privileged
	}
	return offer{peer: p, origin: o, now: a.w.now(), verdict: verdict, privileged: privileged, feed: p.feeds[o.address]}
}

func (a *admission) receiveSA(p *peer, message *packet.Message) {
	entries := message.Entries()
	if !message.RP.IsUnicast() && message.RP.Netip() != p.address || entries == 0 {
		p.counters.invalid += uint64(entries)
		return
	}
	o := a.w.rpf.originOf(message.RP)
	offer := a.newOffer(p, o)
	a.w.sas.cache.warm(message)
	for i := range entries {
		flow, valid := message.Entry(i)
		if !valid {
			p.counters.invalid++
			continue
		}
		var data datagram
		if i == entries-1 && len(message.Data) > 0 {
			if data = parseDatagram(message.Data, flow); data == nil {
				p.counters.dataInvalid++
			}
		}
		p.counters.add(a.learn(&offer, flow, data))
	}
	a.w.rpf.limitIdleOrigins(o)
}

// learn judges one entry, and caches it or lists it as rejected.
func (a *admission) learn(offer *offer, flow packet.Entry, data datagram) verdict {
	held := a.w.sas.lookup(flow, offer.origin.address)
	verdict := offer.verdict
	if verdict == accepted {
		verdict = a.checkFilters(offer.peer, flow)
	}
	if verdict == accepted && held.match != none {
		return a.hearAgain(offer, held, data)
	}
	if verdict == accepted {
		verdict = a.checkLimits(offer, &held)
	}
	if verdict != accepted {
		if held.any == none {
			a.w.rejections.add(flow, offer.peer, offer.origin, verdict, offer.now)
		}
		return verdict
	}
	id, r := a.w.sas.add(a.w.sas.feedFor(offer), flow, held.any, offer.now)
	r.rpfPeer = offer.origin.peerAddress()
	a.w.rejections.remove(flow)
	a.w.sas.publishFlow(flow)
	a.w.wanted.tellPIM(flow, data)
	if data != nil {
		a.w.sessions.floodData(id, data)
	}
	return accepted
}

// hearAgain handles an acceptable SA that is in the cache. A record keeps to one peer while that
// peer is good, so copies from others change nothing, and no data packet can go round a loop.
func (a *admission) hearAgain(offer *offer, held holding, data datagram) verdict {
	id := held.match
	r := a.w.sas.cache.at(id)
	f := a.w.sas.feeds.at(r.feed)
	moved := f != offer.feed
	switch {
	case !moved:
		a.w.sas.cache.unlink(f, r)
		a.w.sas.cache.pushNewest(f, id, r)
	case f.peer == nil || a.stillFeeds(f) && offer.now.since(r.heard) < overdue:
		return accepted
	default:
		if verdict := a.checkPeerLimits(offer); verdict != accepted {
			return verdict
		}
		a.w.sas.leaveFeed(r)
		a.w.sas.joinFeed(a.w.sas.feedFor(offer), id, r)
	}
	r.heard = offer.now
	a.w.held.forward(id, r)
	if rpfPeer := offer.origin.peerAddress(); moved || rpfPeer != r.rpfPeer {
		r.rpfPeer = rpfPeer
		a.w.sas.publishFlow(r.flow)
	} else {
		a.w.tables.cache.Refresh(r.flow, a.w.sas.flowRow(held))
	}
	if data != nil {
		a.w.wanted.tellPIM(r.flow, data)
		a.w.sessions.floodData(id, data)
	}
	return accepted
}

func (a *admission) stillFeeds(f *feed) bool {
	verdict, _ := a.w.rpf.check(f.peer, f.origin)
	return f.peer.session != nil && verdict == accepted
}
