package ebpf

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/cilium/ebpf"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/core"
)

// ruleGrace is how long a rule outlives its last flow, for the packets that are still following it.
const ruleGrace = time.Second

type ruleID = uint64

type storedRule struct {
	id    ruleID
	pages int
}

type retiredRule struct {
	storedRule
	at time.Time
}

// ruleStore keeps rules in the map of pages.
type ruleStore struct {
	pages   *ebpf.Map
	stored  map[*core.Rule]storedRule
	retired []retiredRule
	lastID  ruleID
}

func (r *ruleStore) store(rule *core.Rule) (ruleID, error) {
	if stored, ok := r.stored[rule]; ok {
		return stored.id, nil
	}
	r.sweep()
	if max(len(rule.Out), len(rule.Accept)) > math.MaxUint16 {
		return 0, errors.New("the entry lists too many links")
	}
	r.lastID++
	stored := storedRule{id: r.lastID}
	for _, page := range paginate(rule.Entry) {
		if err := put(r.pages, bpfPageKey{Rule: stored.id, Number: uint64(stored.pages)}, page); err != nil {
			r.erase(stored)
			return 0, err
		}
		stored.pages++
	}
	r.stored[rule] = stored
	return stored.id, nil
}

func (r *ruleStore) retire(rule *core.Rule) {
	if stored, ok := r.stored[rule]; ok {
		delete(r.stored, rule)
		r.retired = append(r.retired, retiredRule{stored, time.Now()})
	}
	r.sweep()
}

func (r *ruleStore) sweep() {
	for ; len(r.retired) > 0 && time.Since(r.retired[0].at) > ruleGrace; r.retired = r.retired[1:] {
		r.erase(r.retired[0].storedRule)
	}
}

func (r *ruleStore) erase(rule storedRule) {
	for number := range rule.pages {
		_ = remove(r.pages, bpfPageKey{Rule: rule.id, Number: uint64(number)}) // Deleting from a hash map fails only for a missing key.
	}
}

func paginate(entry forward.Entry) []bpfPage {
	pages := appendPages(nil, entry.Out)
	if len(pages) == 0 {
		pages = []bpfPage{{}}
	}
	outPages := len(pages)
	pages = appendPages(pages, entry.Accept)
	first := &pages[0]
	first.In, first.Tap = uint32(entry.In), uint32(entry.Tap)
	first.OutPages, first.AcceptPages = uint16(outPages), uint16(len(pages)-outPages)
	if entry.Register {
		first.Registers = 1
	}
	return pages
}

func appendPages(pages []bpfPage, links []kernel.LinkIndex) []bpfPage {
	for some := range slices.Chunk(links, linksPerPage) {
		next := bpfPage{Count: uint16(len(some))}
		for i, link := range some {
			next.Links[i] = uint32(link)
		}
		pages = append(pages, next)
	}
	return pages
}

// assemble undoes paginate.
func assemble(pages []bpfPage) (entry forward.Entry) {
	for number, page := range pages {
		if number == 0 {
			entry.In, entry.Tap, entry.Register = kernel.LinkIndex(page.In), kernel.LinkIndex(page.Tap), page.Registers != 0
		}
		list := &entry.Accept
		if number < int(pages[0].OutPages) {
			list = &entry.Out
		}
		for _, link := range page.Links[:page.Count] {
			*list = append(*list, kernel.LinkIndex(link))
		}
	}
	return entry
}
