//go:build release

package release_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcastd/kernel/netlab/netlabtest"
)

var (
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)(?: (\S+))?  .*?(\(default .*\))?$`)
	commandLine = regexp.MustCompile(`(?m)^  ([a-z][\w-]*) +[A-Z]`)
)

// help is what the help of a command offers.
type help struct {
	// promises are its aliases, and its flags with their short forms, choices and defaults.
	promises []string
	commands []string
}

func (v version) help(t *testing.T, command []string) (h help) {
	t.Helper()
	text, err := output(exec.CommandContext(t.Context(), v.program(t, command[0]), slices.Concat(command[1:], []string{"--help"})...))
	netlabtest.Must(t, err)
	for section := range strings.SplitSeq(string(text), "\n\n") {
		switch title, body, _ := strings.Cut(section, ":\n"); title {
		case "Usage", "Examples":
		case "Aliases":
			for alias := range strings.FieldsSeq(body) {
				h.promises = append(h.promises, "the name "+strings.TrimSuffix(alias, ","))
			}
		case "Flags", "Global Flags":
			for _, match := range flagLine.FindAllStringSubmatch(body, -1) {
				h.promises = append(h.promises, flagPromises(match[1], match[2], match[3], match[4])...)
			}
		default:
			for _, match := range commandLine.FindAllStringSubmatch(body, -1) {
				h.commands = append(h.commands, match[1])
			}
		}
	}
	return h
}

func flagPromises(short, name, value, standard string) []string {
	promises := []string{name + " with a value"}
	if value == "" {
		promises = []string{name + " with no value"}
	}
	for _, detail := range []string{short, standard} {
		if detail != "" {
			promises = append(promises, name+" "+detail)
		}
	}
	if choices := strings.Split(value, "|"); len(choices) > 1 {
		for _, choice := range choices {
			promises = append(promises, name+"="+choice)
		}
	}
	return promises
}

func TestCommandsAndFlagsRemain(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		for pending := [][]string{{"mcastd"}, {"mcastctl"}}; len(pending) > 0; pending = pending[1:] {
			command := pending[0]
			before, now := release.help(t, command), current.help(t, command)
			if len(before.promises) == 0 {
				t.Errorf("found no flag in the release's help of %v", command)
			}
			for _, promise := range missing(before.promises, now.promises) {
				t.Errorf("%v has lost %s", command, promise)
			}
			for _, name := range before.commands {
				if slices.Contains(now.commands, name) {
					pending = append(pending, slices.Concat(command, []string{name}))
				} else {
					t.Errorf("%v has lost the command %s", command, name)
				}
			}
		}
	})
}

// missing returns the elements of before that now lacks.
func missing(before, now []string) []string {
	return slices.DeleteFunc(slices.Clone(before), func(s string) bool { return slices.Contains(now, s) })
}

// This covers the fields that appear only after a fault, which TestMcastctlKeepsItsOutput does not provoke.
func TestJSONFieldsRemain(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		before, now := release.jsonObjects(t), current.jsonObjects(t)
		if len(before) == 0 {
			t.Fatal("found no JSON field in the release")
		}
		for _, old := range before {
			if !slices.ContainsFunc(now, func(fields []string) bool { return len(missing(old, fields)) == 0 }) {
				t.Errorf("no struct has the JSON fields %v any more", old)
			}
		}
	})
}

// jsonObjects returns the JSON names of the fields of each struct in the commands.
func (v version) jsonObjects(t *testing.T) (objects [][]string) {
	t.Helper()
	collect := func(node ast.Node) bool {
		if object, ok := node.(*ast.StructType); ok {
			if names := jsonNames(object); len(names) > 0 {
				objects = append(objects, names)
			}
		}
		return true
	}
	for _, folder := range []string{"cmd", "internal"} {
		netlabtest.Must(t, filepath.WalkDir(filepath.Join(v.source, folder), func(path string, _ fs.DirEntry, err error) error {
			// What the release had in internal/ was no output. A later tree may move the commands' parts there.
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") || folder == "internal" && v != current {
				return err
			}
			file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
			if err == nil {
				ast.Inspect(file, collect)
			}
			return err
		}))
	}
	return objects
}

func jsonNames(object *ast.StructType) (names []string) {
	for _, field := range object.Fields.List {
		if field.Tag == nil {
			continue
		}
		if name, _, _ := strings.Cut(reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Get("json"), ","); name != "" {
			names = append(names, name)
		}
	}
	return names
}
