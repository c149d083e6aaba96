package config

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"mcastd/models/rules"
	"mcastd/models/schema"
	"mcastd/protocols"
)

// mistake is a refusal, with the path of the node to point at.
type mistake struct {
	*schema.Error
	subject string
}

// mistakes returns why the daemon would refuse a tree, but for what only follows from the gaps in it.
// Stored has the keys for placeholders; if it is nil, they are taken on trust.
func mistakes(tree, stored *schema.Data, known gaps) (found []mistake) {
	violations := rules.CheckAll(tree.Model())
	for _, v := range violations {
		if !known.explain(v.Error) && len(found) <= mostFindings {
			found = append(found, mistake{v.Error, v.Subject})
		}
	}
	if len(found) > mostFindings {
		return found
	}
	// The protocols repeat some of the rules in other words.
	for _, m := range found {
		known.add(m.subject)
	}
	// They stop at their first refusal, so take away what they refuse and ask again.
	for range 2 * mostFindings {
		refusal := firstRefusal(tree, stored)
		if refusal == nil {
			break
		}
		if !known.explain(refusal) {
			found = append(found, mistake{refusal, refusal.Path})
		}
		var removed string
		if tree, removed = without(tree, refusal.Path); removed == "" {
			break
		}
		known.add(removed)
	}
	return found
}

func firstRefusal(tree, stored *schema.Data) *schema.Error {
	var err error
	if stored != nil {
		_, err = tree.KeepSecrets(stored)
	}
	if err == nil {
		err = protocols.Check(tree.Model())
	}
	if refusal, ok := errors.AsType[*schema.Error](err); ok || err == nil {
		return refusal
	}
	return &schema.Error{Path: "/", Reason: err.Error()}
}

// without deletes the node at a path, or else the nearest above it that can be deleted, and returns its path.
func without(tree *schema.Data, path string) (rest *schema.Data, removed string) {
	for ; len(path) > 1; path, _ = splitPath(path) {
		parsed, err := schema.ParsePath(path)
		if err != nil {
			continue
		}
		if edit, err := schema.NewDelete(nil, parsed); err == nil {
			if rest = edit.Apply(tree); !schema.Equal(rest, tree) {
				return rest, path
			}
		}
	}
	return tree, ""
}

var lastElement = regexp.MustCompile(`(?s)/[^/\[\]]+(\[(\\.|[^\\\]])*\])*$`)

// splitPath returns a path's parent and its last element. A key may hold slashes.
func splitPath(path string) (string, *gnmi.PathElem) {
	last := lastElement.FindString(path)
	parsed, err := schema.ParsePath(last)
	if err != nil || len(parsed.GetElem()) == 0 {
		return "", nil
	}
	return strings.TrimSuffix(path, last), parsed.GetElem()[0]
}

// gaps are the nodes that are already refused. A tree without them breaks more rules, and to report
// those would send the reader after mistakes that the file does not have.
type gaps []gap

// gap explains the errors at its path, and those within its scope that mention one of its words.
type gap struct {
	path, scope string
	words       []string
}

func (g *gaps) add(path string) {
	parent, last := splitPath(path)
	if last == nil {
		return
	}
	// A node matters to the nearest list entry around it, and an entry to whatever refers to it.
	next := gap{path: path, scope: parent[:strings.LastIndexByte(parent, ']')+1], words: []string{last.GetName()}}
	_, entry := splitPath(parent)
	switch key, isKey := entry.GetKey()[last.GetName()]; {
	case len(last.GetKey()) > 0:
		next.scope, next.words = "", nil
		for _, key := range last.GetKey() {
			next.words = append(next.words, key)
		}
	case isKey:
		next.words = []string{key}
	case strings.Contains(path, "/key-string") || last.GetName() == "authentication":
		next.words = append(next.words, "key")
	case isList(path):
		// One entry may be lost. That matters to references, and the others are still to be judged.
		next.path, next.words = "", []string{path, entry.GetName()}
	case next.scope == "":
		// Only a reference can miss a whole list, and it names the list by its path.
		next.words = []string{path}
	}
	*g = append(*g, next)
}

// isList reports whether the path ends at a list and gives no keys.
func isList(path string) bool {
	parsed, err := schema.ParsePath(path)
	if err != nil || strings.HasSuffix(path, "]") {
		return false
	}
	query, err := schema.Resolve(nil, parsed)
	return err == nil && query.Paths[0].Node().Kind == schema.List
}

func (g *gaps) explain(refusal *schema.Error) bool {
	return slices.ContainsFunc(*g, func(one gap) bool {
		if refusal.Path == one.path && !strings.HasSuffix(one.path, "]") {
			return true
		}
		return strings.HasPrefix(refusal.Path, one.scope) && slices.ContainsFunc(one.words, func(word string) bool { return mentions(refusal.Reason, word) })
	})
}

// mentions looks for a whole word, or for the start of a path.
func mentions(text, word string) bool {
	return slices.ContainsFunc(strings.Fields(text), func(field string) bool {
		field = strings.Trim(field, `":,`)
		return word != "" && field != "" && (strings.HasPrefix(field+"/", word+"/") || strings.HasPrefix(word, field+"/"))
	})
}
