package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

const marksModule = "mcastd-marks"

// mark is the name of an extension of mcastd-marks that a leaf can carry.
type mark string

const (
	secret  mark = "secret"
	timer   mark = "timer"
	counter mark = "counter"
	plain   mark = "plain"
)

// marker gathers the marks of the leaves, and all that is wrong with them.
type marker struct {
	unsupported map[string]string
	// annotated holds the annotations that have not met their leaf yet.
	annotated map[string][]mark
	marks     map[string]mark
	problems  []string
}

// readMarks returns the mark of each leaf that is not plain, by its path. It fails on a leaf that looks like
// a secret, a timer or a counter and has no mark.
func readMarks(parsed *yang.Modules, unsupported map[string]string) (map[string]mark, error) {
	m := &marker{unsupported: unsupported, annotated: map[string][]mark{}, marks: map[string]mark{}}
	m.readAnnotations(parsed.Modules[marksModule])
	for name, module := range parsed.Modules {
		if name == module.Name { // It is also listed with its revision.
			m.visitChildren(yang.ToEntry(module))
		}
	}
	for path := range maps.Keys(m.annotated) {
		m.problem(path, "%s annotates it, but there is no such leaf", marksModule)
	}
	if len(m.problems) > 0 {
		slices.Sort(m.problems)
		return nil, errors.New("some leaves are not marked as they must be:\n" + strings.Join(m.problems, "\n"))
	}
	return m.marks, nil
}

func (m *marker) problem(path, format string, arguments ...any) {
	m.problems = append(m.problems, path+": "+fmt.Sprintf(format, arguments...))
}

func (m *marker) readAnnotations(module *yang.Module) {
	for _, annotate := range module.Extensions {
		for _, leaf := range annotate.SubStatements() {
			path := annotate.Argument + "/" + leaf.Argument
			m.annotated[path] = append(m.annotated[path], m.marksAmong(path, module, leaf.SubStatements())...)
		}
	}
}

// marksAmong picks the marks from statements that were written in a node.
func (m *marker) marksAmong(path string, node yang.Node, statements []*yang.Statement) (marks []mark) {
	for _, statement := range statements {
		prefix, name, _ := strings.Cut(statement.Keyword, ":")
		switch module := yang.FindModuleByPrefix(node, prefix); {
		case module == nil:
			m.problem(path, "%s needs an import, such as: import %s { prefix marks; }", statement.Keyword, marksModule)
		case module.Name != marksModule:
		case slices.Contains([]mark{secret, timer, counter, plain}, mark(name)):
			marks = append(marks, mark(name))
		default:
			m.problem(path, "%s is not a mark of a leaf: use secret, timer, counter or plain", statement.Keyword)
		}
	}
	return marks
}

func (m *marker) visitChildren(parent *yang.Entry) {
	for _, entry := range parent.Dir {
		path := dataPath(entry)
		if _, removed := m.unsupported[path]; removed {
			continue
		}
		marks := m.marksAmong(path, entry.Node, entry.Exts)
		if entry.Type != nil {
			m.visitLeaf(path, entry, append(marks, m.annotated[path]...))
			delete(m.annotated, path)
			continue
		}
		if len(marks) > 0 {
			m.problem(path, "only a leaf takes a mark: put it on each leaf")
		}
		m.visitChildren(entry)
	}
}

func (m *marker) visitLeaf(path string, entry *yang.Entry, marks []mark) {
	l := leaf{entry}
	switch marks = slices.Compact(marks); {
	case len(marks) > 1:
		m.problem(path, "it has more than one mark: %v", marks)
	case len(marks) == 0 && l.isMeasurement() && l.derivesFrom("counter32", "counter64"):
		m.marks[path] = counter
	case len(marks) == 0:
		if suspected := l.suspect(); suspected != plain {
			m.problem(path, "%s", advice(entry, suspected))
		}
	case marks[0] == plain:
	case marks[0] == secret && !l.canBeSecret():
		m.problem(path, "a secret must be a leaf of configuration, of a string type, with no default, and no key of a list")
	case marks[0] != secret && !l.isMeasurement():
		m.problem(path, "a %s must be state, and no key of a list", marks[0])
	default:
		m.marks[path] = marks[0]
	}
}

func advice(entry *yang.Entry, suspected mark) string {
	meaning := map[mark]string{
		secret:  "if it must never be read back",
		timer:   "if it changes as time passes",
		counter: "if it changes with traffic (the type yang:counter64 needs no mark)",
	}[suspected]
	where := fmt.Sprintf("in the leaf, with `import %s { prefix marks; }` in its module", marksModule)
	if !strings.HasPrefix(yang.RootNode(entry.Node).Name, "mcastd-") {
		where = fmt.Sprintf("under marks:annotate in yang/%s.yang", marksModule)
	}
	return fmt.Sprintf("it looks like a %s. Write `marks:%[1]s;` %s, or else `marks:plain;`, %s", suspected, meaning, where)
}
