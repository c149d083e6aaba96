package msdp

import (
	"maps"
	"math/bits"
	"slices"
	"sync"
	"time"

	"mcastd/kernel/forward"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

const (
	// dataPeriod bounds the time for which a new source's packets are encapsulated (RFC 3618 §8).
	dataPeriod = 5 * time.Second
	// maxWaitingPackets bounds the packets that PIM has passed and the worker has yet to see.
	maxWaitingPackets = 4096
)

// localSources is what PIM has told of its domain.
type localSources struct {
	w *Worker
	// rps holds each active source with its RP. It outlives the instance, since PIM tells only once.
	rps  map[packet.Entry]packet.Addr
	news *loop.Mailbox[packet.Entry, packet.Addr]
	// backlog holds the sources whose SAs may not be in line with the configuration.
	backlog []packet.Entry
	// originatingRP stands in for every RP, unless it is zero.
	originatingRP packet.Addr
	// roomy holds the feeds that are not full, by RP.
	roomy map[packet.Addr][]*feed
	// begun counts the feeds that there have been.
	begun uint8

	// packets travel beside the mailbox, where later news of a source would replace them.
	mu      sync.Mutex
	packets map[packet.Entry][][]byte
	waiting int
}

func (l *localSources) init(w *Worker) {
	l.w = w
	l.rps, l.roomy = make(map[packet.Entry]packet.Addr), make(map[packet.Addr][]*feed)
	l.packets, l.news = make(map[packet.Entry][][]byte), loop.NewMailbox(l.w.loop, l.set)
}

// SetLocalSource implements exchange.SourceAnnouncer. It keeps the packet.
func (w *Worker) SetLocalSource(flow forward.Flow, source exchange.Source) {
	l, entry := &w.local, packet.Entry{Group: packet.AddrOf(flow.Group), Source: packet.AddrOf(flow.Source)}
	if !entry.Group.IsRoutableGroup() || !entry.Source.IsUnicast() {
		return
	}
	if source.Packet != nil {
		l.mu.Lock()
		if l.waiting < maxWaitingPackets {
			l.packets[entry] = append(l.packets[entry], source.Packet)
			l.waiting++
		}
		l.mu.Unlock()
	}
	l.news.Post(entry, packet.AddrOf(source.RP))
}

func (l *localSources) takePackets(flow packet.Entry) [][]byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	packets := l.packets[flow]
	delete(l.packets, flow)
	l.waiting -= len(packets)
	return packets
}

func (l *localSources) set(flow packet.Entry, rp packet.Addr) {
	if rp == 0 {
		delete(l.rps, flow)
	} else {
		l.rps[flow] = rp
	}
	packets := l.takePackets(flow)
	if l.w.tables == nil {
		return
	}
	l.w.followHost()
	id := l.originate(flow)
	if id == none || l.w.now().since(l.w.sas.cache.at(id).heard) >= dataPeriod {
		return
	}
	for _, bytes := range packets {
		if data := parseDatagram(bytes, flow); data != nil {
			l.w.sessions.floodData(id, data)
		}
	}
}

// originate brings a flow's local record into line, and returns it if there is one.
func (l *localSources) originate(flow packet.Entry) recordID {
	rp := l.rps[flow]
	if l.w.isSSM(flow.Group) {
		rp = 0
	} else if rp != 0 && l.originatingRP != 0 {
		rp = l.originatingRP
	}
	held := l.w.sas.lookup(flow, rp)
	if held.local == held.match && (held.local != none || rp == 0) {
		return held.local
	}
	// A match that is not ours came from another RP with the same anycast address.
	for _, old := range [...]recordID{held.local, held.match} {
		if old != none {
			l.w.sas.remove(old)
		}
	}
	if rp == 0 {
		return none
	}
	id, _ := l.w.sas.add(l.feedWithRoom(rp), flow, l.w.sas.cache.first(flow), l.w.now())
	l.w.rejections.remove(flow)
	l.w.sas.publishFlow(flow)
	return id
}

// feedWithRoom returns a feed that the caller must add one record to.
func (l *localSources) feedWithRoom(rp packet.Addr) *feed {
	if len(l.roomy[rp]) == 0 {
		// Reversed bits put each feed in the widest gap between the earlier ones, which spreads the
		// messages over the period however many there come to be (RFC 3618 §5.2).
		first := (advertisementPeriod - advertisementPeriod*time.Duration(bits.Reverse8(l.begun))/256).Truncate(tickLen)
		l.begun++
		f := &feed{rp: rp, firstAdvertised: l.w.now().add(first)}
		f.timer.Init(l.w.loop, func() { l.advertise(f) })
		f.timer.Start(first)
		l.w.sas.feeds.add(f)
		l.roomy[rp] = append(l.roomy[rp], f)
	}
	f := l.roomy[rp][0]
	if f.len+1 == packet.MaxEntries {
		l.setRoomy(rp, l.roomy[rp][1:])
	}
	return f
}

// madeRoom notes that a feed has lost a record.
func (l *localSources) madeRoom(f *feed) {
	switch f.len {
	case packet.MaxEntries - 1:
		l.roomy[f.rp] = append(l.roomy[f.rp], f)
	case 0:
		l.setRoomy(f.rp, slices.DeleteFunc(l.roomy[f.rp], func(other *feed) bool { return other == f }))
	}
}

func (l *localSources) setRoomy(rp packet.Addr, feeds []*feed) {
	if l.roomy[rp] = feeds; len(feeds) == 0 {
		delete(l.roomy, rp)
	}
}

// advertise is a feed's share of the SA-Advertisement-Timer (RFC 3618 §5.1).
func (l *localSources) advertise(f *feed) {
	l.w.sas.eachOfFeed(f, l.w.order.floodAgain)
	l.w.order.urgent = true
	// Counting from the first time keeps the timer from drifting away from what the rows report.
	f.timer.Start(advertisementPeriod - l.w.now().since(f.firstAdvertised)%advertisementPeriod)
}

// followOriginatingRP falls back on PIM's RP address while the link has none.
func (l *localSources) followOriginatingRP() {
	rp := packet.AddrOf(l.w.config.OriginatingAddress)
	if link := l.w.host.Named(l.w.config.OriginatingRP); link != nil {
		rp = packet.AddrOf(l.w.host.originatingAddress(link, l.originatingRP.Netip()))
	}
	if rp != l.originatingRP {
		l.originatingRP = rp
		l.reoriginate()
	}
}

func (l *localSources) reoriginate() {
	l.backlog = slices.SortedFunc(maps.Keys(l.rps), compareFlows)
}

func (l *localSources) originateBacklog() {
	for _, flow := range take(&l.backlog, share) {
		l.originate(flow)
	}
}
