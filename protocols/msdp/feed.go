package msdp

import (
	"cmp"
	"maps"
	"slices"

	"mcastd/protocols/loop"
	"mcastd/protocols/msdp/packet"
)

type feedID uint32

// feed is a list of records with one RP and one timer. Either they all came from one peer, and the
// timer expires the one heard longest ago, or they are one message's worth of local sources, and
// the timer advertises them.
type feed struct {
	id feedID
	rp packet.Addr
	// peer and origin are nil in a local feed.
	peer   *peer
	origin *origin
	// privileged means that the last SA was accepted only because of mesh-group or default-peer.
	privileged bool
	// firstAdvertised is when a local feed's timer first fires.
	firstAdvertised tick

	newest, oldest recordID
	len            int
	timer          loop.Timer
}

// feeds finds a feed by its ID.
type feeds struct {
	byID []*feed
	free []feedID
}

func (fs *feeds) at(id feedID) *feed { return fs.byID[id] }

func (fs *feeds) len() int { return len(fs.byID) - len(fs.free) }

func (fs *feeds) all() []*feed {
	return slices.DeleteFunc(slices.Clone(fs.byID), func(f *feed) bool { return f == nil })
}

func (fs *feeds) add(f *feed) {
	if last := len(fs.free) - 1; last >= 0 {
		f.id, fs.free = fs.free[last], fs.free[:last]
		fs.byID[f.id] = f
	} else {
		f.id, fs.byID = feedID(len(fs.byID)), append(fs.byID, f)
	}
}

func (fs *feeds) remove(f *feed) {
	if fs.byID[f.id], fs.free = nil, append(fs.free, f.id); fs.len() == 0 {
		*fs = feeds{}
	}
}

func (p *peer) orderedFeeds() []*feed {
	return slices.SortedFunc(maps.Values(p.feeds), func(a, b *feed) int { return cmp.Compare(a.rp, b.rp) })
}

func (c *cache) pushNewest(f *feed, id recordID, r *record) {
	r.feed, r.inFeed = f.id, links{older: f.newest}
	if f.newest == none {
		f.oldest = id
	} else {
		c.at(f.newest).inFeed.newer = id
	}
	f.newest = id
}

func (c *cache) unlink(f *feed, r *record) {
	newer, older := r.inFeed.newer, r.inFeed.older
	if newer == none {
		f.newest = older
	} else {
		c.at(newer).inFeed.older = older
	}
	if older == none {
		f.oldest = newer
	} else {
		c.at(older).inFeed.newer = newer
	}
}
