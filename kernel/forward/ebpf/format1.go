package ebpf

import (
	"errors"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"mcastd/kernel/forward"
)

// Format 1 is that of the first release, and so never changes. Its ring of events is still in use.
// Its cache of ports and its record of misses hold nothing that needs to be kept.
const flowsMap1, pagesMap1, linksMap1 = "mcastd_flows1", "mcastd_pages1", "mcastd_links1"

type flowKey1 struct{ Source, Group [4]uint32 }

type entry1 struct{ Rule, Packets, Bytes, WrongLink, QuietUntil uint64 }

type pageKey1 struct{ Rule, Number uint64 }

type page1 struct {
	In, Tap                                 uint32
	OutPages, AcceptPages, Registers, Count uint16
	Links                                   [16]uint32
}

type link1 struct {
	Index, MTU uint32
	Address    [8]byte
	SpentUntil [5]uint64
	// Framing has the numbers that format 2 has.
	Framing uint64
}

func (k flowKey1) migrated() bpfFlowKey {
	return bpfFlowKey{Flow: bpfFlow{Source: k.Source, Group: k.Group}}
}

// migration moves a family from format 1. The old programs forward by the old maps until each is
// replaced, and both sets of maps say the same meanwhile.
type migration struct {
	flows *ebpf.Map
	// copied has the counts that the new entries already include.
	copied map[bpfFlowKey]forward.Counters
}

// begin fills the new maps, which no link uses yet.
func (m *migration) begin(left namedMaps, to *objects) error {
	var failure error
	note := func(err error) {
		if err != nil {
			failure = err
		}
	}
	note(each(left[linksMap1], func(_ uint32, old link1) {
		note(to.putLink(bpfLink{Port: bpfPort{Index: old.Index, Mtu: old.MTU, Framing: bpfFraming(old.Framing), Address: old.Address}}))
	}))
	note(each(left[pagesMap1], func(key pageKey1, old page1) {
		note(put(to.McastdPages2, bpfPageKey{Rule: key.Rule, Number: key.Number}, bpfPage{
			In: old.In, Tap: old.Tap, OutPages: old.OutPages, AcceptPages: old.AcceptPages, Registers: old.Registers, Count: old.Count, Links: old.Links,
		}))
	}))
	m.copied = make(map[bpfFlowKey]forward.Counters)
	note(each(m.flows, func(key flowKey1, old entry1) {
		entry := bpfEntry{Rule: old.Rule, Packets: old.Packets, Bytes: old.Bytes, QuietUntil: old.QuietUntil}
		entry.Drops[bpfDropDROP_WRONG_LINK] = old.WrongLink
		m.copied[key.migrated()] = entry.counters()
		note(put(to.McastdFlows2, key.migrated(), entry))
	}))
	return failure
}

// resume goes on after a crash. What was copied is not known any more, so each counter ends as the
// higher of the two. That misses only what the old program counted on links that have the new one.
func (m *migration) resume(to *objects) error {
	m.copied = make(map[bpfFlowKey]forward.Counters)
	return each(to.McastdFlows2, func(key bpfFlowKey, entry bpfEntry) { m.copied[key] = entry.counters() })
}

// finish adds what the old programs counted after the copy, once no link has them.
func (m *migration) finish(to *objects) error {
	if m == nil {
		return nil
	}
	// This waits for the packets that are still in an old program. Without it, those go uncounted.
	const membarrierGlobal = 1
	_, _, _ = unix.Syscall(unix.SYS_MEMBARRIER, membarrierGlobal, 0, 0)

	since := func(now, then uint64) uint64 { return max(now, then) - then }
	var failure error
	err := each(m.flows, func(key flowKey1, old entry1) {
		copied := m.copied[key.migrated()]
		more := bpfRequest{
			Key: key.migrated(), Packets: since(old.Packets, copied.Packets), Bytes: since(old.Bytes, copied.Bytes), WrongLink: since(old.WrongLink, copied.WrongLink),
		}
		if more.Packets|more.Bytes|more.WrongLink != 0 && failure == nil {
			_, failure = to.count.request(&more)
		}
	})
	return errors.Join(err, failure)
}
