package main

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/openconfig/goyang/pkg/yang"
)

const (
	unsupportedFile = "unsupported.go"
	deviationModule = "mcastd-deviations"
)

// unsupportedNodes returns the reason for each path that our deviations remove. The bindings keep no trace
// of those nodes.
func unsupportedNodes(parsed *yang.Modules) (map[string]string, error) {
	reasons := make(map[string]string)
	module := parsed.Modules[deviationModule]
	for _, deviation := range module.Deviation {
		if deviation.Deviate[0].Name != "not-supported" {
			continue
		}
		target := yang.ToEntry(module).Find(deviation.Name)
		if target == nil || deviation.Description == nil {
			return nil, fmt.Errorf("the deviation %s lacks its target or a description", deviation.Name)
		}
		for _, node := range dataNodes(target) {
			reasons[dataPath(node)] = deviation.Description.Name
		}
	}
	return reasons, nil
}

func unsupportedSource(reasons map[string]string) []byte {
	out := bytes.NewBufferString(`package models

// Unsupported maps the path of each node that mcastd-deviations removes, without prefixes or keys,
// to a sentence that says why.
var Unsupported = map[string]string{
`)
	for _, path := range slices.Sorted(maps.Keys(reasons)) {
		fmt.Fprintf(out, "%q: %q,\n", path, reasons[path])
	}
	out.WriteString("}\n")
	return out.Bytes()
}

// dataNodes returns the entry itself, or for a choice or a case the nodes that it holds.
func dataNodes(entry *yang.Entry) []*yang.Entry {
	if !entry.IsChoice() && !entry.IsCase() {
		return []*yang.Entry{entry}
	}
	var nodes []*yang.Entry
	for _, child := range entry.Dir {
		nodes = append(nodes, dataNodes(child)...)
	}
	return nodes
}

func dataPath(entry *yang.Entry) string {
	switch {
	case entry.Parent == nil:
		return ""
	case entry.IsChoice() || entry.IsCase():
		return dataPath(entry.Parent)
	default:
		return dataPath(entry.Parent) + "/" + entry.Name
	}
}
