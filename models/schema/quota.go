package schema

import (
	"fmt"
	"strings"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
)

// Quota bounds the entries that one Set may name in some lists. It counts them in the JSON text, so that a
// Set which is far too large is refused before it has cost time and memory. The zero Quota has no bounds.
type Quota struct {
	bounds map[*Node]bound
	// leads holds the lists and the nodes above them.
	leads map[*Node]bool
}

type bound struct {
	most   int
	advice string
}

// Limit bounds the list at a path, which has no prefixes or keys. The advice ends the error. Call it
// before the first Tally.
func (q *Quota) Limit(path string, most int, advice string) {
	if q.bounds == nil {
		q.bounds, q.leads = map[*Node]bound{}, map[*Node]bool{}
	}
	list := Root()
	for name := range strings.SplitSeq(strings.TrimPrefix(path, "/"), "/") {
		if list = list.Child(name); list == nil {
			panic("schema: there is no " + path)
		}
		q.leads[list] = true
	}
	q.bounds[list] = bound{most, advice}
}

// Tally counts the entries of one Set.
type Tally struct {
	quota *Quota
	// named holds the keys of the entries, as they were written.
	named map[*Node]map[string]bool
}

// Tally starts a Set. A nil Quota has no bounds.
func (q *Quota) Tally() *Tally {
	if q == nil {
		q = &Quota{}
	}
	return &Tally{quota: q, named: map[*Node]map[string]bool{}}
}

// NewWrite is the function of that name, within the quota.
func (t *Tally) NewWrite(operation gpb.UpdateResult_Operation, prefix *gpb.Path, update *gpb.Update) (Edit, error) {
	return newWrite(operation, prefix, update, t.countAt)
}

func (t *Tally) countAt(path Path, raw rawJSON) error {
	for _, step := range path {
		if _, bounded := t.quota.bounds[step.Node]; bounded && step.isExact() {
			return t.add(step.Node, strings.Join(step.KeyTexts, "]"))
		}
	}
	return t.count(path.Node(), raw)
}

// count passes over whatever has the wrong shape, which the decoder will explain.
func (t *Tally) count(node *Node, raw rawJSON) error {
	_, bounded := t.quota.bounds[node]
	switch {
	case len(t.quota.leads) == 0 || node.Parent != nil && !t.quota.leads[node]:
	case node.Kind == List && raw.isArray():
		for entry := range raw.items() {
			if err := t.count(node, entry); err != nil {
				return err
			}
		}
	case raw.isObject() && bounded:
		return t.add(node, keysOf(node, raw))
	case raw.isObject():
		for name, value := range raw.members() {
			if child := node.Child(name); child != nil {
				if err := t.count(child, value); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func keysOf(list *Node, entry rawJSON) string {
	keys := make([]string, len(list.Keys))
	for name, value := range entry.members() {
		if child := list.Child(name); child != nil && child.IsKey {
			keys[child.order] = value.text()
		}
	}
	return strings.Join(keys, "]")
}

func (t *Tally) add(list *Node, keys string) error {
	if t.named[list] == nil {
		t.named[list] = map[string]bool{}
	}
	t.named[list][keys] = true
	if b := t.quota.bounds[list]; len(t.named[list]) > b.most {
		return &Error{Path: list.String(), Reason: fmt.Sprintf("the Set has more than %d entries here: %s", b.most, b.advice)}
	}
	return nil
}
